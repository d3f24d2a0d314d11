"""Files that appear whole or not at all."""

import contextlib
import errno
import fcntl
import io
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)  # The file system has no such call.


class _WithoutDescriptor(io.BufferedWriter):
    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def open_output(path: Path) -> io.BufferedWriter:
    """Open a file for a library to write bytes to, so that every failed write raises.

    Given a descriptor, NumPy writes through a C buffer of its own and ignores the last flush.
    """
    return _WithoutDescriptor(io.FileIO(path, "w"))


def check_writable(path: Path) -> None:
    """Raise if `replacing` would."""
    _temporary_for(path, ()).unlink()


def _is_stream_in_use(path: Path) -> bool:
    """Whether an existing path leads to a descriptor whose file has content, or is appended to."""
    while not (path.name.isdigit() and path.parent.resolve() == Path("/dev/fd").resolve()):
        if not path.is_symlink():
            return False
        path = path.parent / path.readlink()
    return bool(path.stat().st_size or fcntl.fcntl(int(path.name), fcntl.F_GETFL) & os.O_APPEND)


def _sync(path: Path) -> None:
    with path.open("rb") as written:
        try:
            os.fsync(written.fileno())
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                raise


def _temporary_for(path: Path, inputs: Iterable[Path]) -> Path:
    target = path.resolve()
    if target.exists():
        if not target.is_file():
            raise ValueError(f"the output {path} exists and is not a regular file")
        if _is_stream_in_use(path):
            raise ValueError(
                f"the output {path} is a stream into {target}, which would be wiped; name a file"
            )
        if any(source.exists() and target.samefile(source) for source in inputs):
            raise ValueError(f"the output {path} is also an input; choose another name")
        if not os.access(target, os.W_OK):
            raise PermissionError(f"cannot write {path}: it is read-only")
    # The suffix stays last, since writers choose their format by it.
    temporary = target.with_name(f".{secrets.token_hex(6)}.partial{path.suffix}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror}") from None
    return temporary


@contextlib.contextmanager
def replacing(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a temporary file that replaces `path` if the block ends without an exception.

    Entering checks that `path` can be written and is none of `inputs`, so enter before the work.
    """
    target, temporary = path.resolve(), _temporary_for(path, inputs)
    try:
        yield temporary
        _sync(temporary)
        # The target may be new, and FAT and many network file systems refuse chmod.
        with contextlib.suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
