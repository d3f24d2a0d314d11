"""The papers' algorithms by name, each with its own options."""

from ._als import als
from ._apg import apg
from ._factor import factor
from ._fradm import fradm
from ._frnys import frnys
from ._lmgn import lmgn
from ._lrr import lrr
from ._parsumi import parsumi
from ._pcp import pcp, psvt
from ._programme import programme
from ._varpro import varpro

__all__ = [
    "als",
    "apg",
    "factor",
    "fradm",
    "frnys",
    "lmgn",
    "lrr",
    "parsumi",
    "pcp",
    "programme",
    "psvt",
    "varpro",
]
