"""PCWG's data sets 1 and 2 with their lidar heights, as plans and rows."""

import csv
import gzip
from datetime import UTC, datetime
from functools import cache

import numpy as np

from ingest.plans import load_plan
from stream_calc.analysis import analyse
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from tests.support.needs import shared

SET_1_HEIGHTS_M = (52.5, 67.5, 77.5, 87.5, 97.5, 107.5, 117.5, 127.5, 137.5)
SET_2_HEIGHTS_M = (40, 49, 59, 69, 79, 89, 99, 109, 119, 129, 139, 153)


def table(name):
    return list(csv.DictReader(shared(name).read_text().splitlines()))


def time_ms(stamp):
    day, month, rest = stamp.split("/")
    return int(datetime.fromisoformat(f"{rest[:4]}-{month}-{day}T{rest[5:]}").replace(tzinfo=UTC).timestamp() * 1000)


def lines(name):
    return gzip.decompress(shared(name).read_bytes()).decode().splitlines()


@cache
def columns(name):
    """By their headings, with the stamps in milliseconds under `TimeStamp`."""
    headings, *rows = (line.split("\t") for line in lines(name))
    values = np.array([row[1:] for row in rows], dtype=float).T
    found = dict(zip(headings[1:], np.where(values == -99.99, np.nan, values), strict=True))
    return found | {"TimeStamp": np.array([time_ms(row[0]) for row in rows])}


def set_1():
    return columns("real-data/pcwg-1/data.dat.gz") | columns("iec/rotor/pcwg-1-directions.dat.gz")


def analysed(data, channels, /, **tables):
    """With set 1's turbine and curve, and no invalid sector. `tables` are laid over those."""
    own = load_plan(shared("real-data/pcwg-1/plan.toml")).model_dump(include={"turbine", "reference"})
    own["site"] = {"anemometers": 1}
    plan = Plan.model_validate(tables | {name: keys | tables.get(name, {}) for name, keys in own.items()})
    return analyse(plan, lambda: [Rows("segments", data["TimeStamp"], channels)], (), 2 * 10**12), plan
