"""Store each test's history. Rows are only ever added, and a logbook entry is as its latest row left it."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from sqlalchemy import Connection, bindparam, func, null, select

from service.storage.stale import mark_stale
from service.storage.tables import history, turbines
from stream_calc.logbook import Entry

DecisionKind: TypeAlias = Literal["entry", "entry_withdrawal", "import", "import_withdrawal", "plan", "retirement"]
Kind: TypeAlias = DecisionKind | Literal["logbook_file", "result"]
Step: TypeAlias = Literal["proposed", "agreed", "declined", "remarked", "done", "stored", "dropped"]
"""`done` is an act that needed nobody's consent. `stored` gives an upload's effect, once its rows are in. A proposed
version of the plan is `dropped` when its file is changed back.
"""


class Event(NamedTuple):
    kind: Kind
    subject: str
    """The entry's id, or the number of the import, the plan's version, the retirement or the issued result."""
    step: Step
    time_ms: int
    author: str | None = None
    party: str | None = None
    reason: str | None = None
    holds: bool = False
    """This event put the decision into force."""
    terms: dict[str, Any] | None = None
    """What was decided on, as the author saw it."""
    effect: dict[str, Any] | None = None
    entry: str | None = None
    """The logbook's entry as this event left it, in JSON."""


_OWN = history.c.turbine == bindparam("turbine")
_ENTRIES = select(*history.c["subject", "entry"]).where(_OWN, history.c.entry.is_not(None)).order_by(history.c.number)
_LAST = select(func.max(history.c.number)).where(_OWN)


def events(connection: Connection, turbine_id: str, *, with_effects: bool) -> list[Event]:
    """Oldest first."""
    columns = [history.c[name] if with_effects or name != "effect" else null() for name in Event._fields]
    query = select(*columns).where(_OWN).order_by(history.c.number)
    return [Event(*row) for row in connection.execute(query, {"turbine": turbine_id})]


def count_events(connection: Connection, turbine_id: str) -> int:
    return connection.scalar(_LAST, {"turbine": turbine_id}) or 0


def entries(connection: Connection, turbine_id: str) -> list[Entry]:
    """The logbook, in the order in which its entries were proposed."""
    latest = {row.subject: row.entry for row in connection.execute(_ENTRIES, {"turbine": turbine_id})}
    return [Entry.model_validate_json(text) for text in latest.values()]


def lock_history(connection: Connection, turbine_id: str) -> None:
    """Keep other writers out of this history until the transaction ends. SQLite has only one writer anyway."""
    connection.execute(select(turbines.c.id).where(turbines.c.id == turbine_id).with_for_update())


def append(connection: Connection, turbine_id: str, new: Sequence[Event]) -> None:
    if not new:
        return
    lock_history(connection, turbine_id)
    numbered = enumerate(new, count_events(connection, turbine_id) + 1)
    connection.execute(
        history.insert(), [{"turbine": turbine_id, "number": n} | each._asdict() for n, each in numbered]
    )
    if changed := next((each.entry for each in new if each.entry), None):
        from_ms = Entry.model_validate_json(changed).span.from_ms
        mark_stale(connection, turbine_id, [(from_ms, from_ms + 1)])  # any mark will do: a step finds what has changed
