"""The storage that the running calculation needs for one turbine, and a step's uncommitted changes to it."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from stream_calc.segments.forming import RowStore


class Blobs(Protocol):
    def load(self, keys: Sequence[str]) -> dict[str, bytes]:
        """The blobs that earlier steps wrote under these keys. A key that has none is left out."""


class CalculationStore(Blobs, RowStore, Protocol):
    """The raw rows, and what was derived from them."""


class Draft:
    def __init__(self, blobs: Blobs | None) -> None:
        """With None, nothing that was stored holds any longer."""
        self._blobs = blobs
        self._loaded: dict[str, bytes | None] = {}
        self.writes: dict[str, bytes | None] = {}

    def load(self, keys: Iterable[str]) -> list[bytes | None]:
        """In the keys' order, with one query for all that are not known yet."""
        wanted = list(keys)
        unknown = [key for key in wanted if key not in self._loaded and key not in self.writes]
        if unknown and self._blobs is not None:
            self._loaded |= dict.fromkeys(unknown) | self._blobs.load(unknown)
        return [self.writes[key] if key in self.writes else self._loaded.get(key) for key in wanted]

    def forget(self, keys: Iterable[str]) -> None:
        """Frees what was loaded under these keys."""
        for key in keys:
            self._loaded.pop(key, None)

    def get(self, key: str) -> bytes | None:
        return self.load([key])[0]
