"""Store each turbine's calculation: its state, and its data as bytes under keys. All can be rebuilt from the rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, select

from service.storage.blocks import Arrivals
from service.storage.database import upsert
from service.storage.raw import first_stamp_ms, read_arrivals, sizes
from service.storage.tables import calculations, derived
from stream_calc.pieces import BlockSize
from stream_calc.rows import Rows
from stream_calc.times import Span

_KEYS_PER_QUERY = 500
_OWN = derived.c.turbine == bindparam("turbine")
_LOAD = select(derived.c["key"], derived.c.value).where(_OWN, derived.c["key"].in_(bindparam("keys", expanding=True)))
_DELETE = derived.delete().where(_OWN, derived.c["key"] == bindparam("key"))


_STATES = select(calculations).where(calculations.c.turbine.in_(bindparam("turbines", expanding=True)))
_NEXT_STATE = calculations.update().filter_by(turbine=bindparam("whose"), steps=bindparam("steps_before"))


class CalculationState(NamedTuple):
    """Where a turbine's calculation stands after its last step."""

    turbine: str
    steps: int
    plan_version: int
    layout: int
    revision: int
    due_ms: int | None
    """When the clock alone will close the next segment."""
    ter: float | None
    valid_hours: float
    availability_percent: float | None
    heard_in_ms: dict[str, int]
    """By channel, the start of the last closed segment that had it."""


def calculation_states(connection: Connection, turbines: Sequence[str] | None = None) -> dict[str, CalculationState]:
    """By default, of every turbine that has been calculated."""
    rows = connection.execute(select(calculations) if turbines is None else _STATES, {"turbines": turbines})
    return {row.turbine: CalculationState(*row) for row in rows}


def calculation_revisions(connection: Connection) -> dict[str, int]:
    return dict(connection.execute(select(calculations.c.turbine, calculations.c.revision)).all())


def save_calculation_state(connection: Connection, state: CalculationState) -> bool:
    """False, and nothing is saved, if another process has already saved a step with this number."""
    values = state._asdict()
    turbine = values.pop("turbine")
    if state.steps == 1:
        upsert(connection, calculations, [{"turbine": turbine}])
    return bool(connection.execute(_NEXT_STATE, values | {"whose": turbine, "steps_before": state.steps - 1}).rowcount)


class TurbineStore:
    """One turbine's rows and derived data, as `stream_calc.running` reads them, within the caller's transaction."""

    def __init__(self, connection: Connection, turbine: str) -> None:
        self._connection, self._turbine = connection, turbine

    def rows(self, span: Span) -> Iterable[Rows]:
        return in_order_of_arrival(read_arrivals(self._connection, self._turbine, *span))

    def sizes(self, span: Span) -> list[BlockSize]:
        return sizes(self._connection, self._turbine, *span)

    def first_stamp_ms(self, from_ms: int) -> int | None:
        return first_stamp_ms(self._connection, self._turbine, from_ms)

    def of_neighbour(self, turbine: str) -> "TurbineStore":
        return TurbineStore(self._connection, turbine)

    def load(self, keys: Iterable[str]) -> dict[str, bytes]:
        wanted = list(keys)
        found: dict[str, bytes] = {}
        for start in range(0, len(wanted), _KEYS_PER_QUERY):
            some = {"turbine": self._turbine, "keys": wanted[start : start + _KEYS_PER_QUERY]}
            found.update((key, value) for key, value in self._connection.execute(_LOAD, some))
        return found

    def save(self, writes: Mapping[str, bytes | None], *, reset: bool = False) -> None:
        """None deletes a key. `reset` deletes them all first."""
        own = {"turbine": self._turbine}
        if reset:
            self._connection.execute(derived.delete().where(_OWN), own)
        elif gone := [own | {"key": key} for key, value in writes.items() if value is None]:
            self._connection.execute(_DELETE, gone)
        kept = [{**own, "key": key, "value": value} for key, value in writes.items() if value is not None]
        upsert(self._connection, derived, kept)


def in_order_of_arrival(sources: list[Arrivals]) -> Iterator[Rows]:
    """Chunks such that rows with one stamp come in their order of arrival, whichever sources sent them.

    The first chunks hold each stamp's first row, the next its second, and so on.
    """
    if len(sources) < 2:
        yield from (each.rows for each in sources)
        return
    time_ms = np.concatenate([each.rows.time_ms for each in sources])
    source = np.repeat(np.arange(len(sources)), [len(each) for each in sources])
    ranked = np.lexsort((np.concatenate([each.order for each in sources]), time_ms))
    changes = np.cumsum(np.diff(source[ranked], prepend=0) != 0)
    chunk = np.empty_like(changes)
    chunk[ranked] = changes - changes[np.searchsorted(time_ms[ranked], time_ms[ranked])]
    for each_chunk in range(chunk.max() + 1):
        for number, each in enumerate(sources):
            if (which := chunk[source == number] == each_chunk).any():
                yield each.rows.take(which)
