"""What the running calculation needs from storage, for one turbine."""

from collections.abc import Sequence
from typing import Protocol

from stream_calc.segments.sourcing import RowStore


class Blobs(Protocol):
    def load(self, keys: Sequence[str]) -> dict[str, bytes]:
        """The blobs that earlier steps wrote under these keys. A key that has none is left out."""


class Store(Blobs, RowStore, Protocol):
    """The raw rows, and what was derived from them."""
