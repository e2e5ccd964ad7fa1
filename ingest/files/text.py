"""Turn a file's bytes into text."""

import io
from itertools import dropwhile
from typing import IO

from charset_normalizer import from_bytes

_ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]  # the last takes any byte
_SAMPLE_BYTES = 2**16


def encoding_of(stream: IO[bytes]) -> str:
    """UTF-8, UTF-16 or Windows-1252. ASCII fits more than one, so the sample is the first piece that is not ASCII."""
    pieces = iter(lambda: stream.read(_SAMPLE_BYTES) + stream.readline(_SAMPLE_BYTES), b"")  # in whole lines
    sample = next(dropwhile(bytes.isascii, pieces), b"")
    # A table is not prose, so the first encoding that fits is taken, however odd the text looks in it.
    fitting = from_bytes(sample + b"\n" * (len(sample) % 2), cp_isolation=_ENCODINGS, threshold=100)
    encoding = min((each.encoding for each in fitting), key=_ENCODINGS.index)
    return "utf_8_sig" if encoding == "utf_8" else encoding


def decode(content: bytes) -> str:
    """UTF-16 without its byte-order mark leaves zero bytes, which are dropped."""
    return io.TextIOWrapper(io.BytesIO(content), encoding_of(io.BytesIO(content)), "replace").read().replace("\0", "")
