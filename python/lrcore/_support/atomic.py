"""Files that appear whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path


def check_writable(path: Path) -> None:
    """Raise if `replacing` would."""
    _temporary_for(path, ()).unlink()


def _temporary_for(path: Path, inputs: Iterable[Path]) -> Path:
    target = path.resolve()
    if target.exists():
        if not target.is_file():
            raise ValueError(f"the output {path} exists and is not a regular file")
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
        with temporary.open("rb") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing_in(
    folder: Path, names: Iterable[str], inputs: Iterable[Path] = ()
) -> Iterator[dict[str, Path]]:
    """`replacing` for several files in a folder, which is made if need be."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"the output {folder} must be a folder, and is a file")
    is_new, sources = not folder.exists(), list(inputs)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise type(error)(f"cannot make the folder {folder}: {error.strerror}") from None
    try:
        with contextlib.ExitStack() as stack:
            yield {name: stack.enter_context(replacing(folder / name, sources)) for name in names}
    finally:
        if is_new and not any(folder.iterdir()):
            folder.rmdir()
