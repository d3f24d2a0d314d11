"""The papers' applications: images and tracks in, pictures and shapes out."""

from ._background import background

__all__ = ["background"]
