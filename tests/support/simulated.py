"""A simulated test in the forms that tests need: a plan, messages, and a file for `analyse`."""

import csv

from ingest import simulator
from stream_calc.times import DAY_MS, to_iso

START_MS = simulator.Scenario().start_ms


def simulated_plan(folder, turbine_id, more_tables=""):
    folder.mkdir(parents=True, exist_ok=True)
    return simulator.write_plan(simulator.Scenario(turbine_id=turbine_id), folder, more_tables)


def as_messages(rows):
    columns = {"time": [to_iso(each) for each in rows.time_ms.tolist()]}
    columns |= {name: values.tolist() for name, values in rows.fields.items()}
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def simulated_records(days, **planted):
    """Ten-minute records from 2025-01-01, for the source `segments`."""
    return as_messages(simulator.records(simulator.Scenario(**planted), START_MS, START_MS + round(days * DAY_MS)))


def write_csv(path, messages):
    remaining = iter(messages)
    first = next(remaining)
    with path.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, list(first))
        writer.writeheader()
        writer.writerow(first)
        writer.writerows(remaining)
    return path
