"""Variational Bayesian factor analysis, and what is built on it."""

from ._answer import factor_estimate
from ._fitting import NEGLIGIBLE, fitted_model
from ._model import FactorModel
from ._series import Series, fitted_series
from ._units import Scaling, Units, own_units, scaling_of

__all__ = [
    "NEGLIGIBLE",
    "FactorModel",
    "Scaling",
    "Series",
    "Units",
    "factor_estimate",
    "fitted_model",
    "fitted_series",
    "own_units",
    "scaling_of",
]
