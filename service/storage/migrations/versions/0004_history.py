"""Keep one history of each test, and let plans and uploads wait for consent. What was stored enters the history."""

import json
from collections import defaultdict
from collections.abc import Iterator
from heapq import merge
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_BLANK = dict.fromkeys(("author", "party", "reason", "terms", "entry"))


def upgrade() -> None:
    op.add_column("turbines", sa.Column("plan_agreed", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("turbines", sa.Column("proposed_version", sa.Integer(), nullable=True))
    op.add_column("plan_versions", sa.Column("based_on", sa.Integer(), nullable=True))
    op.execute("UPDATE plan_versions SET based_on = version - 1 WHERE version > 1")
    op.create_table(
        "proposed_rows",
        sa.Column("import_id", sa.BigInteger(), nullable=False),
        sa.Column("first_ms", sa.BigInteger(), nullable=False),
        sa.Column("last_ms", sa.BigInteger(), nullable=False),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("import_id", "first_ms", name=op.f("proposed_rows_pk")),
        comment="One day's rows of an upload that waits for consent, or was declined",
    )
    history = op.create_table(
        "history",
        sa.Column("turbine", sa.Text(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("step", sa.Text(), nullable=False),
        sa.Column("time_ms", sa.BigInteger(), nullable=False),
        sa.Column("author", sa.Text(), nullable=True),
        sa.Column("party", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("holds", sa.Boolean(), nullable=False),
        sa.Column("terms", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("effect", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("entry", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("turbine", "number", name=op.f("history_pk")),
        comment="Who did what to a test, when and why. Rows are only ever added",
    )
    by_turbine: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
    # Merging keeps the logbook's own order, on which its states rest, even if the clock was once set back.
    for event in merge(_plans(), _imports(), _logbook(), _results(), key=lambda each: each["time_ms"] // 1000):
        own = by_turbine[event["turbine"]]
        own.append(_BLANK | event | {"number": len(own) + 1})
    for events in by_turbine.values():
        op.bulk_insert(history, events)
    op.drop_table("logbook_events")


def _rows(name: str, *columns: str, order: tuple[str, ...]) -> list[sa.Row[Any]]:
    table = sa.Table(name, sa.MetaData(), autoload_with=op.get_bind())
    return list(op.get_bind().execute(sa.select(*(table.c[columns] if columns else table.c)).order_by(*table.c[order])))


def _done(turbine: str, kind: str, subject: object, time_ms: int, **more: Any) -> dict[str, Any]:
    known = {"turbine": turbine, "kind": kind, "subject": str(subject), "time_ms": time_ms}
    return known | {"step": "done", "holds": True} | more


def _plans() -> Iterator[dict[str, Any]]:
    for row in _rows("plan_versions", "turbine", "version", "stored_ms", order=("stored_ms", "version")):
        yield _done(row.turbine, "plan", row.version, row.stored_ms)


def _imports() -> list[dict[str, Any]]:
    """Who withdrew an import was not stored."""
    found = []
    for row in _rows("imports", order=("id",)):
        terms = {name: getattr(row, name) for name in ("name", "source", "author", "total", "first_ms", "last_ms")}
        found.append(_done(row.turbine, "import", row.id, row.received_ms, author=row.author, terms=terms))
        if row.state in ("withdrawing", "withdrawn"):
            found.append(_done(row.turbine, "import_withdrawal", row.id, row.touched_ms, terms=terms))
    return sorted(found, key=lambda each: each["time_ms"])


def _logbook() -> Iterator[dict[str, Any]]:
    by_turbine = defaultdict(list)
    for row in _rows("logbook_events", order=("turbine", "number")):
        terms = json.loads(row.entry)
        state, _ = terms.pop("state"), terms.pop("agreed_by")
        said = {"author": row.author, "party": row.party, "reason": row.reason, "terms": terms, "entry": row.entry}
        event = _done(row.turbine, "entry_withdrawal", row.entry_id, row.time_ms, **said)
        if row.event != "withdrawn":
            event |= {"kind": "entry", "step": row.event, "holds": state == "agreed"}
        by_turbine[row.turbine].append(event)
    return merge(*by_turbine.values(), key=lambda each: each["time_ms"])


def _results() -> Iterator[dict[str, Any]]:
    for row in _rows(
        "issued", "turbine", "number", "issued_ms", "author", "note", "summary", order=("issued_ms", "number")
    ):
        ter = row.summary["results"]["ter"]
        said = {"author": row.author, "reason": row.note, "terms": {"ter": ter and ter["value"]}}
        yield _done(row.turbine, "result", row.number, row.issued_ms, holds=False, **said)
