"""Bytes to text, as Windows and spreadsheets save it."""

import codecs
import io
from typing import IO


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def open_text(stream: IO[bytes]) -> IO[str]:
    """UTF-16, or else UTF-8 in which any other byte is Windows-1252."""
    start = stream.read(4)
    stream.seek(0)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return io.TextIOWrapper(stream, "utf-16", "replace")
    if start.count(0) == 2 and start[0:1] != start[1:2]:
        return io.TextIOWrapper(stream, "utf-16-le" if start[0] else "utf-16-be", "replace")
    return io.TextIOWrapper(stream, "utf-8-sig", "windows-1252")


def decode(content: bytes) -> str:
    return open_text(io.BytesIO(content)).read()
