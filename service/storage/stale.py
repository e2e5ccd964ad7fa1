"""Stale marks: the spans of time whose segments must be calculated again. Each is committed with its cause."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select

from service.storage.tables import stale_spans
from stream_calc.plan import Plan

_INSERT = stale_spans.insert()
_SELECT = select(*stale_spans.c["id", "from_ms", "to_ms"]).where(stale_spans.c.turbine == bindparam("turbine"))
_DELETE = stale_spans.delete().where(stale_spans.c.id == bindparam("mark"))


class StaleMark(NamedTuple):
    id: int
    from_ms: int
    to_ms: int


def mark_stale(connection: Connection, turbine: str, spans_ms: Iterable[tuple[int, int]]) -> None:
    """Spans are `[from, to)`."""
    if marks := [{"turbine": turbine, "from_ms": from_ms, "to_ms": to_ms} for from_ms, to_ms in spans_ms]:
        connection.execute(_INSERT, marks)


def mark_rows_stale(
    connection: Connection, turbine: str, plan: Plan | None, spans_ms: Sequence[tuple[int, int]]
) -> None:
    """For changed rows: they also reach each turbine of the farm that has this one as a neighbour."""
    for each in (turbine, *(plan.farm.read_by if plan and plan.farm else ())):
        mark_stale(connection, each, spans_ms)


def stale_turbines(connection: Connection) -> list[str]:
    return list(connection.scalars(select(stale_spans.c.turbine).distinct()))


def stale_marks(connection: Connection, turbine: str) -> list[StaleMark]:
    return [StaleMark(*row) for row in connection.execute(_SELECT, {"turbine": turbine})]


def clear_marks(connection: Connection, marks: Sequence[StaleMark]) -> None:
    """Delete the marks that were read before a calculation. One that came meanwhile stays."""
    if marks:
        connection.execute(_DELETE, [{"mark": mark.id} for mark in marks])
