"""Alternating least squares, plain and reweighted, and the search for its rank."""

from ._rank_search import tuned_als
from ._reweighted import reweighted_split
from ._run import AlsRun, initial, is_whole
from ._shrinkage import Shrinkage

__all__ = ["AlsRun", "Shrinkage", "initial", "is_whole", "reweighted_split", "tuned_als"]
