"""Stale marks: the spans of time whose segments must be calculated again. Each is committed with its cause."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import BigInteger, Connection, Text, bindparam, select, union_all

from service.storage.tables import neighbours, stale_spans, turbine_counts
from stream_calc.plan import Plan

_INSERT = stale_spans.insert()
_TURBINE = bindparam("turbine", type_=Text)
_SPAN = bindparam("from_ms", type_=BigInteger), bindparam("to_ms", type_=BigInteger)
_INSERT_WITH_READERS = _INSERT.from_select(
    ["turbine", "from_ms", "to_ms"],
    union_all(select(_TURBINE, *_SPAN), select(neighbours.c.turbine, *_SPAN).where(neighbours.c.neighbour == _TURBINE)),
)
_SELECT = select(*stale_spans.c["id", "from_ms", "to_ms"]).where(stale_spans.c.turbine == bindparam("turbine"))
_DELETE = stale_spans.delete().where(stale_spans.c.id == bindparam("mark"))


class StaleMark(NamedTuple):
    id: int
    from_ms: int
    to_ms: int


def mark_stale(connection: Connection, turbine: str, spans_ms: Iterable[tuple[int, int]]) -> None:
    """Spans are `[from, to)`."""
    if marks := _marks(turbine, spans_ms):
        connection.execute(_INSERT, marks)


def mark_rows_stale(connection: Connection, turbine: str, spans_ms: Iterable[tuple[int, int]]) -> None:
    """For changed rows: they also reach each turbine of the farm that has this one as a neighbour."""
    if marks := _marks(turbine, spans_ms):
        connection.execute(_INSERT_WITH_READERS, marks)


def _marks(turbine: str, spans_ms: Iterable[tuple[int, int]]) -> list[dict[str, str | int]]:
    return [{"turbine": turbine, "from_ms": from_ms, "to_ms": to_ms} for from_ms, to_ms in spans_ms]


def store_neighbours(connection: Connection, plans: Collection[Plan]) -> None:
    """Record whose rows these plans read, before anything is calculated under them.

    The neighbour's own plan cannot say who reads it: the parties agree each turbine's version by itself.
    """
    turbines = {plan.turbine.id for plan in plans}
    stored = {(row.neighbour, row.turbine) for row in connection.execute(select(neighbours)) if row.turbine in turbines}
    wanted = {(each.id, plan.turbine.id) for plan in plans for each in plan.neighbours}
    for neighbour, turbine in stored - wanted:
        connection.execute(neighbours.delete().filter_by(neighbour=neighbour, turbine=turbine))
    if added := wanted - stored:
        # Rows that are being stored right now miss the new reader, so wait until its first calculation can see them.
        being_stored = turbine_counts.c.turbine.in_({neighbour for neighbour, _ in added})
        connection.execute(select(turbine_counts.c.turbine).where(being_stored).with_for_update())
        connection.execute(neighbours.insert(), [{"neighbour": one, "turbine": other} for one, other in added])


def stale_turbines(connection: Connection) -> list[str]:
    return list(connection.scalars(select(stale_spans.c.turbine).distinct()))


def stale_marks(connection: Connection, turbine: str) -> list[StaleMark]:
    return [StaleMark(*row) for row in connection.execute(_SELECT, {"turbine": turbine})]


def clear_marks(connection: Connection, marks: Sequence[StaleMark]) -> None:
    """Delete the marks that were read before a calculation. One that came meanwhile stays."""
    if marks:
        connection.execute(_DELETE, [{"mark": mark.id} for mark in marks])
