"""The storage that the incremental calculation needs for one turbine, and a buffer for a step's changes to it."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from stream_calc.segments.forming import RowStore


class Blobs(Protocol):
    def load(self, keys: Sequence[str]) -> dict[str, bytes]:
        """The blobs that earlier steps wrote under these keys. A key that has none is left out."""


class CalculationStore(Blobs, RowStore, Protocol):
    """The raw rows, and what was derived from them."""


class BlobBuffer:
    """Cache the blobs that a step reads, and collect those that it writes. A write of None deletes a key."""

    def __init__(self, blobs: Blobs | None) -> None:
        """With `blobs` None, the step starts from an empty store."""
        self._blobs = blobs
        self._loaded: dict[str, bytes | None] = {}
        self.writes: dict[str, bytes | None] = {}

    def load(self, keys: Iterable[str]) -> list[bytes | None]:
        """The blobs in the keys' order, with one query for all that are not cached."""
        wanted = list(keys)
        unknown = [key for key in wanted if key not in self._loaded and key not in self.writes]
        if unknown and self._blobs is not None:
            self._loaded |= dict.fromkeys(unknown) | self._blobs.load(unknown)
        return [self.writes[key] if key in self.writes else self._loaded.get(key) for key in wanted]

    def forget(self, keys: Iterable[str]) -> None:
        """Drop these keys from the cache, to free memory."""
        for key in keys:
            self._loaded.pop(key, None)

    def get(self, key: str) -> bytes | None:
        return self.load([key])[0]
