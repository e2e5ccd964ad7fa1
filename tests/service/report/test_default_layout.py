"""A result without a layout of its own is shown from its model."""

from typing import Literal

from pydantic import Field

from service.report.default_layout import default_tables, headline_rows
from service.report.table import Figure
from service.report.terminal import text_table
from stream_calc.standards.model import ResultModel
from stream_calc.standards.table import ResultEntry, Standard


class Event(ResultModel):
    name: str
    lost_kwh: float | None = Field(description="Against the reference.")


class Bound(ResultModel):
    low_percent: float


class Losses(ResultModel):
    verdict: Literal["not_met", "met"]
    actual_kwh: float = Field(title="Produced", description="At the meter.")
    stops: int
    speeds_mps: list[float]
    lost_kwh: dict[str, float]
    bound: Bound
    events: list[Event]


ENTRY = ResultEntry(Standard.iec, "Lost energy", print, None, None, ("verdict",))
LOSSES = Losses(
    verdict="not_met",
    actual_kwh=12.5,
    stops=2,
    speeds_mps=[3, 4.5],
    lost_kwh={"icing": 1.5},
    bound=Bound(low_percent=2),
    events=[Event(name="pump_2", lost_kwh=1.5), Event(name="grid", lost_kwh=None)],
)


def test_labels_units_and_notes_come_from_the_fields():
    single, by_cause, bound, events = default_tables("losses", ENTRY, LOSSES)
    assert (single.sheet, single.title, single.note) == ("Losses", "Lost energy", 'Note on "Produced": At the meter.')
    assert single.rows == [
        ("Verdict", "not met"),
        ("Produced", Figure(12.5, 1, "kWh")),
        ("Stops", Figure(2, 0)),
        ("Speeds", "3, 4.5 m/s"),
    ]
    assert (by_cause.title, by_cause.rows) == ("Lost energy: Lost", [("icing", Figure(1.5, 1, "kWh"))])
    assert (bound.sheet, bound.rows) == ("Losses bound", [("Low", Figure(2, 2, "%"))])
    assert events.columns == [("Name", None), ("Lost, kWh", 1)]
    assert (events.rows, events.note) == (
        [("pump_2", Figure(1.5, 1)), ("grid", None)],
        'Note on "Lost": Against the reference.',
    )


def test_a_result_may_be_one_number_or_a_list():
    assert next(default_tables("gust_mps", ENTRY, 31.0)).rows == [("Lost energy", Figure(31, 2, "m/s"))]
    assert len(next(default_tables("events", ENTRY, LOSSES.events)).rows) == 2
    assert next(default_tables("events", ENTRY, [])).rows == [("Lost energy", "none")]


def test_the_headline_is_what_the_entry_names():
    assert list(headline_rows(ENTRY, LOSSES)) == [("Lost energy: Verdict", "not met")]


def test_a_text_table_shows_users_text_as_it_is_and_cuts_nothing():
    long = "word " * 60 + "end"
    lines = text_table(("[bold]name", "kW"), [("[/red] :smile:", "1"), ("a\n\x1b[2Jb", "2"), (long, "300")])
    assert [line.strip() for line in lines] == [
        "[bold]name   kW",
        "[/red] :smile:    1",
        "a  [2Jb    2",
        f"{long}  300",
    ]
