"""Rows as a source sent them, before any mapping. Files, messages and storage all use these types."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stream_calc.columns import Column as Column
from stream_calc.columns import Columns, cells_held, compacted, concatenated, take

Value: TypeAlias = float | int | bool | str | None

OFFLINE = "device_offline"
"""The field of a row which says only that its device went offline then. That ends the hold of its status signals."""
NEIGHBOUR_MARK = "+"
"""Among one turbine's rows, as in its bundle, a neighbour's source is named `TURBINE+SOURCE`."""
VALUES_BESIDE_FIELDS = 3  # a stored row's stamp, order of arrival and time received


class Row(NamedTuple):
    """One row of a message: its stamp in Unix milliseconds, and its other fields under the sender's names."""

    time_ms: int
    fields: Mapping[str, Value]


@dataclass(frozen=True, slots=True)
class Rows:
    """Rows of one source as columns, in order of arrival. Stamps may repeat and need not ascend."""

    source: str
    time_ms: NDArray[np.int64]
    fields: Columns
    """They may be sparse: never hold all of them in full at once."""

    @classmethod
    def of(cls, source: str, rows: Sequence[Row]) -> "Rows":
        names = dict.fromkeys(name for row in rows for name in row.fields)
        fields = {name: column_of([row.fields.get(name) for row in rows]) for name in names}
        return cls(source, np.array([row.time_ms for row in rows], dtype=np.int64), fields)

    def __len__(self) -> int:
        return len(self.time_ms)

    @property
    def size(self) -> int:
        """The number of values held, by which work is cut into pieces."""
        return cells_held(self.fields) + VALUES_BESIDE_FIELDS * len(self)

    def take(self, which: NDArray[Any] | slice) -> "Rows":
        return Rows(self.source, self.time_ms[which], take(self.fields, which))

    def compact(self) -> "Rows":
        """The same rows, with sparse fields if most of their cells are empty."""
        return Rows(self.source, self.time_ms, compacted(len(self), self.fields))


def concatenate_rows(parts: Sequence[Rows]) -> Rows:
    """Join rows of one source."""
    fields = concatenated([(len(part), part.fields) for part in parts])
    return Rows(parts[0].source, np.concatenate([part.time_ms for part in parts]), fields)


def column_of(values: Sequence[Value]) -> Column:
    return np.array(values, dtype=object if str in set(map(type, values)) else np.float64)
