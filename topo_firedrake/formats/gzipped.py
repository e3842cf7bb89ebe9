"""Unpacking a gzipped file, up to a limit."""

import gzip
import io
import zlib
from pathlib import Path

from .. import limits
from ..errors import InputError

GZIP = b"\x1f\x8b"
# Bytes unpacked between looks at the limit.
_CHUNK = 2**24


def ending_of(file: Path) -> str:
    """In lower case, and before any .gz."""
    return Path(file.name.lower().removesuffix(".gz")).suffix


def unpacked(raw: bytes, limit: int) -> bytes:
    """Bytes that are not gzipped stay as they are."""
    if not raw.startswith(GZIP):
        return raw
    chunks = []
    try:
        with gzip.open(io.BytesIO(raw)) as stream:
            while chunk := stream.read(_CHUNK):
                chunks.append(chunk)
                limits.require_at_most(stream.tell(), limit, "unpacked bytes", "check that this is the right file")
    except (EOFError, OSError, zlib.error):
        raise InputError("unpacking fails, so the file is cut short or damaged; copy or export it again") from None
    return b"".join(chunks)
