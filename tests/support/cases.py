"""Small plans, rows and logbook entries, for tests of the calculation itself."""

import numpy as np

from stream_calc.analysis import analyse
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.rows import Rows, column_of
from stream_calc.segments import SegmentState, TimeClass
from stream_calc.segments.rules import reasons_in
from stream_calc.times import DAY_MS, MINUTE_MS, to_datetime

NOON_MS = 1_773_489_600_000
"""2026-03-14T12:00:00Z"""
SEGMENT_MS = 10 * MINUTE_MS
LATER_MS = NOON_MS + 3650 * DAY_MS

_TABLES = {
    "turbine": {"id": "t1", "rated_power_kw": 1000, "cut_in_mps": 3, "cut_out_mps": 25},
    "reference": {"power_curve": {"speeds_mps": [3, 13, 25], "power_kw": [[0], [1000], [1000]]}},
    "alerts": {"off": ["stuck_sensor"]},  # these records are constant, and would be suspect
}
SOUND = {"wind_speed_1_mps": 8, "wind_speed_2_mps": 8, "power_kw": 600, "air_density_kgm3": 1.225}
"""The reference curve gives 500 kW here."""


def plan_of(**tables):
    """Tables are laid over those of a 1 MW turbine whose power rises by 100 kW for each m/s."""
    laid_over = {name: _TABLES[name] | tables.get(name, {}) for name in _TABLES}
    return Plan.model_validate(tables | laid_over)


def rows_of(source, time_ms, **fields):
    """A field is one value for all the rows, or one for each. A field that is None is left out."""
    time_ms = np.asarray(time_ms, dtype=np.int64)
    columns = {
        name: column_of(np.array(each, dtype=object).tolist() if np.ndim(each) else [each] * len(time_ms))
        for name, each in fields.items()
        if each is not None
    }
    assert all(len(column) == len(time_ms) for column in columns.values())
    return Rows(source, time_ms, columns)


def records(count, first=0, source="segments", **fields):
    """Sound records, from the `first` segment after noon."""
    return rows_of(source, NOON_MS + (first + np.arange(count)) * SEGMENT_MS, **SOUND | fields)


def samples(count, first=0, source="samples", **fields):
    """Sound samples, from the `first` second after noon."""
    return rows_of(source, NOON_MS + (first + np.arange(count)) * 1000, **SOUND | fields)


def entry(from_minutes, to_minutes, number=1, **fields):
    """An agreed rejection, in minutes after noon."""
    period = (to_datetime(NOON_MS + round(minutes * MINUTE_MS)) for minutes in (from_minutes, to_minutes))
    common = {"id": str(number), "reason": "a test", "author": "a tester", "state": "agreed"}
    return Entry.model_validate(dict(zip(("from", "to"), period, strict=True)) | common | fields)


def analysed(plan, *chunks, logbook=(), as_of_ms=LATER_MS):
    return analyse(plan, lambda: chunks, logbook, as_of_ms)


def verdicts(segments):
    """For each segment "valid", "pending", or its reasons."""
    return [
        " ".join(reasons_in(bits)) if state == SegmentState.rejected else SegmentState(state).name
        for state, bits in zip(segments.state.tolist(), segments.reasons.tolist(), strict=True)
    ]


def classes(segments):
    return [TimeClass(each).name for each in segments.time_class.tolist()]
