"""What the running calculation needs from storage, for one turbine."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from stream_calc.rows import Rows
from stream_calc.times import Span


class Blobs(Protocol):
    def load(self, keys: Sequence[str]) -> dict[str, bytes]:
        """The blobs that earlier steps wrote under these keys. A key that has none is left out."""


class Store(Blobs, Protocol):
    def rows(self, span: Span) -> Iterable[Rows]:
        """The rows of every source that are stamped in the span. Rows with one stamp come in order of arrival."""

    def first_stamp_ms(self, from_ms: int) -> int | None:
        """The earliest stamp at or after that time. An answer may be too early, never too late or before `from_ms`."""
