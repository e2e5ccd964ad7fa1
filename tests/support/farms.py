"""A simulated farm's plans, files and results."""

import csv
from io import BytesIO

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
    tables = [
        list(zip(map(to_iso, each.time_ms.tolist()), *(c.tolist() for c in each.fields.values()), strict=True))
        for each in rows.values()
    ]
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *next(iter(rows.values())).fields])
        writer.writerows(row for at_one_time in zip(*tables, strict=True) for row in at_one_time)
    return path


def write_wide(path, rows):
    """A row for each time, with columns like `farm-1.power_kw`."""
    columns = {"time": list(map(to_iso, next(iter(rows.values())).time_ms.tolist()))}
    for turbine, each in rows.items():
        columns |= {f"{turbine}.{name}": column.tolist() for name, column in each.fields.items() if name != "turbine"}
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return path
