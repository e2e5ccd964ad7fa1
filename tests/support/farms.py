"""A simulated farm's plans, files and results."""

import csv
from io import BytesIO
from itertools import chain

from ingest.plans import load_turbine_plans
from stream_calc.analysis import analyse_farm
from stream_calc.standards.model import Now
from stream_calc.times import DAY_MS, to_iso


def rows_of(farm, days):
    return {farm.name(number): farm.records(number, days).rows for number in range(1, farm.turbines + 1)}


def analysed(plans, rows, logbooks=None):
    """By turbine, as of a day after the last row."""
    now = Now(max(int(each.time_ms[-1]) for each in rows.values()) + DAY_MS, is_watching=False)
    return {plan.turbine.id: found for plan, found in analyse_farm(plans, rows.items(), logbooks or {}, now, BytesIO())}


def plans_of(farm, folder, more=""):
    return load_turbine_plans(farm.write_plan(folder, more))


def write_long(path, rows):
    """A row for each turbine and time, in order of time."""
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *next(iter(rows.values())).fields])
        for times, parts in _weeks(rows):
            tables = [zip(times, *(column.tolist() for column in each.fields.values()), strict=True) for each in parts]
            writer.writerows(chain.from_iterable(zip(*tables, strict=True)))
    return path


def write_wide(path, rows):
    """A row for each time, with columns like `farm-1.power_kw`."""
    names = [name for name in next(iter(rows.values())).fields if name != "turbine"]
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *(f"{turbine}.{name}" for turbine in rows for name in names)])
        for times, parts in _weeks(rows):
            writer.writerows(zip(times, *(each.fields[name].tolist() for each in parts for name in names), strict=True))
    return path


def _weeks(rows):
    for first in range(0, len(next(iter(rows.values()))), 1008):
        parts = [each.take(slice(first, first + 1008)) for each in rows.values()]
        yield list(map(to_iso, parts[0].time_ms.tolist())), parts
