"""Raw rows together with how each one came."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_calc.rows import Column, Rows
from stream_calc.times import DAY_MS

MESSAGES = 0
"""The import of rows that came over MQTT."""


@dataclass(frozen=True, slots=True)
class Arrivals:
    rows: Rows
    order: NDArray[np.int64]
    """Each row's place in the order of arrival, which runs across all the sources of a turbine."""
    received_ms: NDArray[np.int64]
    import_id: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def extent_ms(self) -> tuple[int, int]:
        """The earliest and the latest stamp."""
        return int(self.rows.time_ms.min()), int(self.rows.time_ms.max())

    def take(self, which: NDArray[Any] | slice) -> "Arrivals":
        return Arrivals(self.rows.take(which), self.order[which], self.received_ms[which], self.import_id[which])

    def between(self, from_ms: int, to_ms: int) -> "Arrivals":
        inside = (self.rows.time_ms >= from_ms) & (self.rows.time_ms < to_ms)
        return self if inside.all() else self.take(inside)

    def by_day(self) -> dict[int, "Arrivals"]:
        days = self.rows.time_ms // DAY_MS
        if days.min() == days.max():
            return {int(days[0]): self}
        ranked = np.argsort(days, kind="stable")
        groups = np.split(ranked, np.flatnonzero(np.diff(days[ranked])) + 1)
        return {int(days[group[0]]): self.take(group) for group in groups}


def joined(parts: Sequence[Arrivals]) -> Arrivals:
    """The rows of one source, in order of arrival."""
    if len(parts) == 1:
        return parts[0]
    fields = _joined_fields([part.rows for part in parts])
    whole = Arrivals(
        Rows(parts[0].rows.source, np.concatenate([part.rows.time_ms for part in parts]), fields),
        np.concatenate([part.order for part in parts]),
        np.concatenate([part.received_ms for part in parts]),
        np.concatenate([part.import_id for part in parts]),
    )
    return whole if (np.diff(whole.order) > 0).all() else whole.take(np.argsort(whole.order, kind="stable"))


def _joined_fields(parts: Sequence[Rows]) -> dict[str, Column]:
    """A sender that reports only changes makes hundreds of parts, so a part costs nothing for the fields it lacks."""
    fields: dict[str, Column] = {}
    total, start = sum(map(len, parts)), 0
    for part in parts:
        for name, column in part.fields.items():
            if name not in fields:
                fields[name] = np.full(total, np.nan)
            if column.dtype == object:
                fields[name] = fields[name].astype(object, copy=False)
            fields[name][start : start + len(column)] = column
        start += len(part)
    for whole in fields.values():
        if whole.dtype == object:
            whole[whole != whole] = None
    return fields
