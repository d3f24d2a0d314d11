"""The digests of the files that a command wrote, kept inside the PNG picture among them.

So a folder needs no file of its own for them, and they survive copying on any file system.
"""

import hashlib
import json
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path

_LABEL = b"tEXtlrcore outputs\0"  # A text chunk, and its keyword.


def digest(path: Path) -> str:
    """A file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def add_record(picture: Path, others: Mapping[str, str]) -> None:
    """Put the digests of `others`, by name, and the picture's own into its last chunk."""
    plain = picture.read_bytes()
    text = json.dumps({"picture": hashlib.sha256(plain).hexdigest(), "others": dict(others)})
    body = _LABEL + text.encode("ascii")
    chunk = (
        struct.pack(">I", len(body.removeprefix(b"tEXt")))
        + body
        + struct.pack(">I", zlib.crc32(body))
    )
    iend = b"\0\0\0\0IEND\xaeB`\x82"
    picture.write_bytes(plain.removesuffix(iend) + chunk + iend)


def read_record(picture: Path) -> dict[str, str] | None:
    """The digests by name, with the picture's if it is unchanged. None if it has no record."""
    data = picture.read_bytes() if picture.is_file() else b""
    word = 4  # Bytes in a chunk's length, in its type and in its checksum.
    start = data.rfind(_LABEL) - word
    if start < 0 or not data.startswith(b"\x89PNG\r\n\x1a\n"):
        return None
    end = start + 2 * word + int.from_bytes(data[start : start + word], "big")
    try:
        record = json.loads(data[start + word + len(_LABEL) : end])
        own, digests = record["picture"], dict(record["others"])
    except (ValueError, KeyError, TypeError):
        return {}
    if hashlib.sha256(data[:start] + data[end + word :]).hexdigest() == own:
        digests[picture.name] = hashlib.sha256(data).hexdigest()
    return digests
