"""The report's part on what people decided: the logbook, the history, and the curves that a plan's version changed."""

from collections.abc import Iterator
from math import isclose
from typing import TYPE_CHECKING

from service.report.charts import Chart, PlottedSeries
from service.report.data import ReportData
from service.report.table import Column, Table
from stream_calc.effects import effect_from_segments
from stream_calc.logbook import OPEN_END, Entry
from stream_calc.times import to_ms

if TYPE_CHECKING:
    from service.decisions.history import HistoryItem


def logbook(report: ReportData) -> Table:
    rows = [
        (
            each.from_,
            "until further notice" if each.to == OPEN_END else each.to,
            f"{each.id}. {each.title}, by {each.author}\n{each.reason}",
            _entry_state(each),
            _entry_effect(report, each) or _effect_when_agreed(report, each),
        )
        for each in report.results.logbook
    ]
    headings = ("From", "To", "Entry", "State", "Without it → with it")
    note = "Only agreed entries hold. A suspect sensor's period is pending until decided." if rows else "It is empty."
    return Table("Logbook", "Logbook (PTC 42 3.14, 3.15)", [*map(Column, headings)], rows, note=note)


def _entry_state(entry: Entry) -> str:
    """A withdrawn entry names nobody, lest those who once agreed it seem to have withdrawn it."""
    if entry.state == "withdrawn" or not entry.agreed_by:
        return entry.state
    agreed = f"agreed by {', '.join(entry.agreed_by)}"
    return f"proposed, and so far {agreed}" if entry.state == "proposed" else agreed


def _entry_effect(report: ReportData, entry: Entry) -> str | None:
    results = report.results
    effect = effect_from_segments(report.plan, report.segments, results.logbook, entry, to_ms(results.as_of))
    if effect is None:
        return None
    lines = []
    for name, form in (
        ("valid_hours", "{:,.2f} → {:,.2f} h"),
        ("ter", "TER {:.4f} → {:.4f}"),
        ("availability_percent", "available {:.3f} → {:.3f} %"),
    ):
        before, after = getattr(effect.without_entry, name), getattr(effect.with_entry, name)
        if None not in (before, after) and not isclose(before, after) and not (name == "ter" and results.mismatches):
            lines.append(form.format(before, after).replace(" ", "\N{NO-BREAK SPACE}"))
    return "\n".join(lines) or "no change"


def _effect_when_agreed(report: ReportData, entry: Entry) -> str | None:
    """The effect that the history recorded. For a clock shift or a major failure, the segments cannot give it."""
    for item in report.history.items if report.history and entry.state == "agreed" else ():
        if (item.kind, item.subject, item.holds) == ("entry", entry.id, True) and item.effect:
            return "\n".join(["when agreed:", *(item.effect.lines or ["no change"])])
    return None


def history(report: ReportData) -> Iterator[Table | Chart]:
    if report.history is None:
        return
    rows = [
        (each.number, each.time, "\n".join([each.text, *each.details]), each.reason, _effect_text(each))
        for each in report.history.items
    ]
    columns = [Column("No.", 0), *map(Column, ("Time", "What was done", "Why", "Effect"))]
    note = "Nothing in it is ever changed or removed. Each effect is on the results as they then stood."
    yield Table("History", "History of decisions", columns, rows, note=note)
    for item in report.history.items:
        for change in item.curves:
            old, new, series = change.before, change.after, []
            if old:
                series.append(PlottedSeries("Before", "dashed", old.speeds_mps, old.power_kw))
            if new:
                series.append(PlottedSeries(f"Version {item.subject}", "line", new.speeds_mps, new.power_kw))
            yield Chart(f"Version {item.subject} of the plan: {change.name}", "Wind speed, m/s", "Power, kW", series)


def _effect_text(item: "HistoryItem") -> str | None:
    if item.effect is None:
        return None
    is_foreseen = item.step in ("proposed", "agreed") and not item.holds
    change = "\n".join(item.effect.lines) or "no change"
    return f"if it holds:\n{change}" if is_foreseen else change
