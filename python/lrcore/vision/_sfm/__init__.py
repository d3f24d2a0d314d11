"""Structure from motion: point tracks to cameras and shapes."""

from ._affine import affine_sfm
from ._lens import distorted, undistorted
from ._nonrigid import nonrigid_sfm
from ._projective import distortion_free_metric, projective_sfm

__all__ = [
    "affine_sfm",
    "distorted",
    "distortion_free_metric",
    "nonrigid_sfm",
    "projective_sfm",
    "undistorted",
]
