"""Refuses a job that cannot fit in memory, before anything is allocated."""

import contextlib
import os
import re
from pathlib import Path, PurePosixPath

from .build import threads

LIMIT_VARIABLE = "LRCORE_MEMORY_LIMIT"
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


class TooLargeError(MemoryError, ValueError):
    """Both, since it is bad input and it is also what running out of memory would raise."""


def parse_size(name: str, text: str) -> int:
    """The bytes in a size such as "500MB" or "4 GiB"."""
    found = re.fullmatch(r"\s*(\d{1,18}\.?\d*)\s*(?:([kmgt])(i?))?b?\s*", text.lower())
    if found is None or not float(found[1]):
        raise ValueError(f"{name} must be a size above zero, such as 500MB or 4GiB, got {text!r}")
    power = "_kmgt".index(found[2] or "_")
    return max(int(float(found[1]) * (1024 if found[3] else 1000) ** power), 1)


def _cgroup_limit_files() -> list[Path]:
    """Where the process's cgroups and their ancestors would state a limit, in either version."""
    groups = {"": "/", "memory": "/"}  # By controller. Version 2 names none.
    with contextlib.suppress(OSError, ValueError):
        for line in os.fsdecode(_OWN_CGROUPS.read_bytes()).splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    files = []
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups[controller].lstrip("/"))
        files += [_CGROUP_ROOT / controller / level / name for level in (own, *own.parents)]
    return files


def memory_limit() -> int:
    """The bytes that this process can have: the machine's, or less under a limit."""
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    if given := os.environ.get(LIMIT_VARIABLE):
        limits.append(parse_size(LIMIT_VARIABLE, given))
    for path in _cgroup_limit_files():
        with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
            limits.append(int(path.read_text()))
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space)
    return min(limits)


def factor_bytes(shape: tuple[int, int], rank: int) -> int:
    """The room for a first-order solver's factors: eight float64 copies, and each thread's sums."""
    return 8 * (8 + threads()) * sum(shape) * rank


_ALWAYS_FITS = 1 << 26  # Solvers ask in every iteration, and finding the limit reads files.


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise if `what`, which takes `size` bytes, cannot fit."""
    if size > _ALWAYS_FITS and size > (limit := memory_limit()):
        raise TooLargeError(
            f"{what} needs {size / 2**30:,.1f} GiB of memory, and {limit / 2**30:,.1f} GiB "
            f"is all there is; {advice}"
        )
