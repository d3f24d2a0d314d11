"""Writes a command's files into a folder, and replaces only what lrcore wrote there."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from .atomic import replacing
from .output_record import add_record, digest, read_record
from .unrecorded_outputs import unrecorded_outputs


@contextlib.contextmanager
def replacing_in(
    folder: Path, names: Sequence[str], inputs: Iterable[Path] = (), *, force: bool = False
) -> Iterator[dict[str, Path]]:
    """`replacing` for several files in a folder, which is made if need be.

    The last name is a PNG picture, which carries the record of what was written. Without `force`,
    a file that is not as lrcore left it is refused, before the work and again after it.
    """
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"the output {folder} must be a folder, and is a file")
    is_new, sources = not folder.exists(), list(inputs)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise type(error)(f"cannot make the folder {folder}: {error.strerror}") from None
    *others, picture = names
    try:
        with contextlib.ExitStack() as stack:
            files = {name: stack.enter_context(replacing(folder / name, sources)) for name in names}
            _checked_record(folder, names, force)
            yield files
            # Another command's files keep their entries, since it may share the picture's name.
            earlier = _checked_record(folder, names, force)
            kept = {n: d for n, d in earlier.items() if n != picture and (folder / n).exists()}
            add_record(files[picture], kept | {name: digest(files[name]) for name in others})
    finally:
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def _checked_record(folder: Path, names: Sequence[str], force: bool) -> dict[str, str]:
    """The digests of what lrcore wrote in the folder, if all of `names` may be replaced."""
    picture = folder / names[-1]
    record = read_record(picture)
    if record is None:
        record = {path.name: digest(path) for path in unrecorded_outputs(picture)}
    present = [] if force else [folder / name for name in names if os.path.lexists(folder / name)]
    foreign = [
        path.name
        for path in present
        if not (path.name in record and path.is_file() and digest(path) == record[path.name])
    ]
    if foreign:
        named = foreign[:5]  # Keeps the message to a line or two.
        more = f" and {len(foreign) - len(named)} more" if named != foreign else ""
        raise FileExistsError(
            f"{folder} holds {', '.join(named)}{more}, which lrcore has no record "
            "of writing or which changed since; write elsewhere with -o, or replace with --force"
        )
    return record
