"""Assesses a fit: by its residuals, and on held-out values."""

from ._held_out_error import calibration, validated
from ._holdout import Cells, Holdout, hold_out, hold_out_runs
from ._noise import (
    SIGMAS_PER_MEDIAN,
    fitted_share,
    flag_level,
    inlier_noise,
    noise_floor,
    significant_rank,
)
from ._residuals import Residuals
from ._score import log_loss_gain, squared_loss_gain

__all__ = [
    "SIGMAS_PER_MEDIAN",
    "Cells",
    "Holdout",
    "Residuals",
    "calibration",
    "fitted_share",
    "flag_level",
    "hold_out",
    "hold_out_runs",
    "inlier_noise",
    "log_loss_gain",
    "noise_floor",
    "significant_rank",
    "squared_loss_gain",
    "validated",
]
