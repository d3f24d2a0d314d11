"""ProGrAMMe's proximal steps."""

from ._inertia import Inertia
from ._loop import Proximal

__all__ = ["Inertia", "Proximal"]
