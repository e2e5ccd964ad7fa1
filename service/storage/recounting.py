"""Keep the counts of conflicts, and each import's counts, true when rows are removed or the plan reads them anew."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from sqlalchemy import Connection, select

from service.storage.appending import count_conflicts
from service.storage.counts import updating_counts
from service.storage.deduplication import RowCounts
from service.storage.gaps_and_conflicts import classify_stored
from service.storage.raw import daily_windows
from service.storage.tables import blocks, conflict_days, imports
from stream_calc.plan import Plan
from stream_calc.times import DAY_MS, Span


def counts_by_import(connection: Connection, plan: Plan, source: str, span: Span) -> dict[int, RowCounts]:
    """For each import, the counts of its stored rows in a span. Rows from messages have the key `MESSAGES`."""
    totals = defaultdict[int, RowCounts](RowCounts)
    for classified in classify_stored(connection, plan, source, span):
        for number, counts in classified.counts_by_import().items():
            totals[number] += counts
    return totals


def revise_import(connection: Connection, number: int, old: RowCounts, new: RowCounts) -> int:
    """Move rows between an import's counts, whose sum stays. Gives the change in its repeated rows."""
    more: dict[str, int]
    more = {name: getattr(new, name) - getattr(old, name) for name in ("new", "merged", "conflicting")}
    more["repeated"] = -sum(more.values())  # exact copies are counted, but not stored
    if any(more.values()):
        changes = {name: imports.c[name] + change for name, change in more.items()}
        connection.execute(imports.update().filter_by(id=number).values(changes))
    return more["repeated"]


def reads_rows_alike(old: Plan, new: Plan) -> bool:
    return (old.sources, old.channels, old.segment_ms) == (new.sources, new.channels, new.segment_ms)


def _stored_windows(connection: Connection, turbine: str) -> Iterator[tuple[str, Span]]:
    """Windows, each within one day, with each source that has rows on that day."""
    sources = defaultdict(list)
    query = select(blocks.c.source, blocks.c.day).filter_by(turbine=turbine, withdrawn=False).distinct()
    for source, day in connection.execute(query):
        sources[day].append(source)
    return ((source, each) for each in daily_windows(connection, turbine) for source in sources[each.from_ms // DAY_MS])


@dataclass
class Recount:
    """How one snapshot's counts differ from its rows. It is saved as differences, as rows may arrive meanwhile."""

    turbine: str
    more_conflicts: Counter[tuple[str, int]] = field(default_factory=Counter)
    old_and_new: dict[int, tuple[RowCounts, RowCounts]] = field(default_factory=dict)
    """By import."""

    @classmethod
    def of(cls, connection: Connection, plan: Plan, reached: Callable[[Span], None]) -> "Recount":
        """`reached` is called with each window before it is read."""
        found, totals = cls(plan.turbine.id), defaultdict[int, RowCounts](RowCounts)
        for row in connection.execute(select(conflict_days).filter_by(turbine=found.turbine)):
            found.more_conflicts[row.source, row.day] -= row.conflicts
        for source, window in _stored_windows(connection, found.turbine):
            reached(window)
            for number, counts in counts_by_import(connection, plan, source, window).items():
                found.more_conflicts[source, window.from_ms // DAY_MS] += counts.conflicting
                totals[number] += counts
        counting = imports.c.state.not_in(["withdrawing", "withdrawn"])
        for row in connection.execute(select(imports).filter_by(turbine=found.turbine).where(counting)):
            found.old_and_new[row.id] = RowCounts(row.new, row.merged, row.repeated, row.conflicting), totals[row.id]
        return found

    def save(self, connection: Connection) -> None:
        with updating_counts(connection, self.turbine) as stored_counts:
            for (source, day), more in self.more_conflicts.items():
                count_conflicts(connection, stored_counts, source, day, more)
            repeats = sum(revise_import(connection, number, *pair) for number, pair in self.old_and_new.items())
            in_files = sum(new.conflicting - old.conflicting for old, new in self.old_and_new.values())
            repeats -= self.more_conflicts.total() - in_files  # a message that conflicts no more is a repeat
            stored_counts.duplicates = max(0, stored_counts.duplicates + repeats)
