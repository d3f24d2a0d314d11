"""Judges a fit: by its residuals, and on held-out values."""

from ._held_out_error import calibration, validated
from ._holdout import Holdout, has_shaped_gaps, hold_out, hold_out_like_gaps, hold_out_runs
from ._noise import (
    INLIER_SIGMAS,
    SIGMAS_PER_MEDIAN,
    RankTest,
    fitted_share,
    flag_level,
    inlier_noise,
    noise_floor,
    significant_rank,
)
from ._residuals import EXACT, Residuals

__all__ = [
    "EXACT",
    "INLIER_SIGMAS",
    "SIGMAS_PER_MEDIAN",
    "Holdout",
    "RankTest",
    "Residuals",
    "calibration",
    "fitted_share",
    "flag_level",
    "has_shaped_gaps",
    "hold_out",
    "hold_out_like_gaps",
    "hold_out_runs",
    "inlier_noise",
    "noise_floor",
    "significant_rank",
    "validated",
]
