"""Refuses a job that cannot fit in memory, before anything is allocated."""

import contextlib
import os
import re
from pathlib import Path

LIMIT_VARIABLE = "LRCORE_MEMORY_LIMIT"
_ALWAYS_FITS = 1 << 26
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """Both, since it is bad input and it is also what running out of memory would raise."""


def parse_size(name: str, text: str) -> int:
    """The bytes in a size such as "500MB" or "4 GiB"."""
    found = re.fullmatch(r"\s*(\d{1,18}\.?\d*)\s*(?:([kmgt])(i?))?b?\s*", text.lower())
    if found is None or not float(found[1]):
        raise ValueError(f"{name} must be a size above zero, such as 500MB or 4GiB, got {text!r}")
    power = "_kmgt".index(found[2] or "_")
    return max(int(float(found[1]) * (1024 if found[3] else 1000) ** power), 1)


def memory_limit() -> int:
    """The bytes that this process can have: the machine's, or less under a limit."""
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    if given := os.environ.get(LIMIT_VARIABLE):
        limits.append(parse_size(LIMIT_VARIABLE, given))
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space)
    return min(limits)


def require_memory(size: float, what: str, advice: str) -> None:
    """Raise if `what`, which takes `size` bytes, cannot fit."""
    if size > _ALWAYS_FITS and size > (limit := memory_limit()):
        raise TooLargeError(
            f"{what} needs {size / 2**30:,.1f} GiB of memory, and {limit / 2**30:,.1f} GiB "
            f"is all there is; {advice}"
        )
