"""ProGrAMMe's proximal steps, and the search for their penalty."""

from ._inertia import Inertia
from ._loop import Proximal
from ._penalty_search import tuned_programme

__all__ = ["Inertia", "Proximal", "tuned_programme"]
