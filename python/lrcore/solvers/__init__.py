"""The papers' algorithms by name, each with its own options."""

from ._als import als
from ._fradm import fradm
from ._frnys import frnys
from ._pcp import pcp, psvt
from ._programme import programme

__all__ = ["als", "fradm", "frnys", "pcp", "programme", "psvt"]
