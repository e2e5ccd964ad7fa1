"""Small tests with planted values, run through the whole calculation."""

import csv
from datetime import datetime

import numpy as np

from ingest.plans import load_plan
from stream_calc.analysis import analyse
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS, to_ms
from tests.support.needs import ROOT

START = "2025-01-01T00:00:00Z"
MPH = 0.44704
CURVE = {"speeds_mps": [3, 13, 25], "power_kw": [[0], [1000], [1000]]}
"""100 kW for each m/s above 3, up to 1000 kW."""


def curve_kw(wind_mps):
    return np.interp(wind_mps, [3, 13], [0, 1000])


def plan_of(**tables):
    """A pitch-regulated 1 MW turbine with one anemometer and `CURVE`. A table given here adds to its own."""
    usual = {
        "turbine": {"id": "t", "rated_power_kw": 1000, "cut_in_mps": 3, "cut_out_mps": 25},
        "site": {"anemometers": 1},
        "alerts": {"off": ["stuck_sensor"]},  # planted values are often constant, and would be suspect
        "reference": {"power_curve": CURVE},
    }
    return Plan.model_validate(tables | {name: own | tables.get(name, {}) for name, own in usual.items()})


def ptc_plan(**tables):
    """The plan of the PTC's sample test, taking records that are stamped at their start."""
    own = load_plan(ROOT / "examples/ptc42/plan.toml").model_dump(exclude={"sources"})
    return Plan.model_validate(own | {name: own[name] | keys for name, keys in tables.items()})


def ms(time):
    return to_ms(datetime.fromisoformat(time))


def rows(source, step_s, start, count, columns):
    """A column given as None is left out. Power follows `CURVE`, in standard air, unless said otherwise."""
    columns = {"wind_speed_1_mps" if name == "wind" else name: each for name, each in columns.items()}
    if "air_temperature_c" not in columns:
        columns.setdefault("air_density_kgm3", 1.225)
    if "power_kw" not in columns:
        columns["power_kw"] = curve_kw(columns["wind_speed_1_mps"])
    count = count or max(np.size(each) for each in columns.values())
    fields = {name: np.resize(each, count) for name, each in columns.items() if each is not None}
    fields = {name: each.astype(object if each.dtype.kind == "U" else float) for name, each in fields.items()}
    return Rows(source, ms(start) + np.arange(count) * int(step_s * 1000), fields)


def records(start=START, count=None, **columns):
    """Ten-minute records. A column shorter than the others repeats."""
    return rows("segments", 600, start, count, columns)


def samples(start=START, count=None, step_s=1, **columns):
    return rows("samples", step_s, start, count, columns)


def analysed(plan, *chunks, logbook=()):
    newest_ms = max((int(each.time_ms.max()) for each in chunks), default=ms(START))
    return analyse(plan, lambda: chunks, logbook, newest_ms + DAY_MS)


def results(plan, *chunks, logbook=()):
    return analysed(plan, *chunks, logbook=logbook).results


def entry(action, start, end=None, state="agreed", **details):
    said = {"from": start, "to": end or start, "action": action, "state": state, **details}
    return Entry.model_validate({"id": f"{action} {start}", "reason": "planted", "author": "tester", **said})


def printed(name):
    """The columns of a table that a standard prints. An empty cell is NaN."""
    with (ROOT / "tests/data/printed" / name).open() as file:
        lines = list(csv.DictReader(file))
    return {
        name: np.array([line[name] if name == "month" else float(line[name] or "nan") for line in lines])
        for name in lines[0]
    }


def column(models, name):
    return np.array([getattr(each, name) for each in models], dtype=float)
