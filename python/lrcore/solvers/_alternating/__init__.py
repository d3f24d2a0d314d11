"""Alternating least squares, plain and reweighted, and the searches for its rank and penalty."""

from ._penalty_search import penalised, search_penalty
from ._rank_search import least_exact_rank, search_rank
from ._reweighted import reweighted_split
from ._run import EXACT_TOLERANCES, AlsRun, initial, is_full_and_unweighted

__all__ = [
    "EXACT_TOLERANCES",
    "AlsRun",
    "initial",
    "is_full_and_unweighted",
    "least_exact_rank",
    "penalised",
    "reweighted_split",
    "search_penalty",
    "search_rank",
]
