"""What LM-GN, VarPro and PARSuMi share."""

from . import _penalties
from ._penalties import Penalty
from ._steps import MOST_FACTORED, MOST_OBSERVATIONS, SecondOrder

__all__ = ["MOST_FACTORED", "MOST_OBSERVATIONS", "Penalty", "SecondOrder", "_penalties"]
