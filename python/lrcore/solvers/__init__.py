"""The papers' algorithms by name, each with its own options."""

from ._fradm import fradm
from ._frnys import frnys
from ._pcp import pcp, psvt

__all__ = ["fradm", "frnys", "pcp", "psvt"]
