"""What was built, and which copy of the library is running."""

from .. import _core


def build_info() -> dict[str, str | int]:
    """Describe the compiled library in use.

    Returns
    -------
    dict
        ``version``; ``cpu_level``, which is ``"x86-64-v3"`` (AVX2 and FMA) or ``"baseline"``;
        ``threads``, the number that a large job would use now; ``eigen``, Eigen's version; and
        ``openmp``, which is False if the compiler had none, so that every job runs on one thread.
    """
    return _core.build_info()


def threads() -> int:
    """How many a large job would use now. Each has a workspace of its own."""
    return int(build_info()["threads"])


__version__ = str(build_info()["version"])
