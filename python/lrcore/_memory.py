"""Refuses a job that cannot fit in memory, before anything is allocated."""

import contextlib
import os
from pathlib import Path

_ALWAYS_FITS = 1 << 26
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """Both, since it is bad input and it is also what running out of memory would raise."""


def memory_limit() -> int:
    """The bytes that this process can have: the machine's, or less under a limit."""
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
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
