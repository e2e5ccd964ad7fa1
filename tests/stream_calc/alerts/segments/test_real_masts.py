"""The detectors on public measurements, against the publisher's own cleaning log."""

import csv
from datetime import UTC, datetime, timedelta

import pytest

from ingest.files.reader import read_rows
from ingest.plans.loading import load_plan
from stream_calc.alerts.live.sensors import SensorDetector
from stream_calc.alerts.model import OpenFaults
from stream_calc.analysis import analyse
from stream_calc.rows import Row, Rows
from stream_calc.times import to_ms
from tests.support.mast import CUP_2, LATER_MS, VANE
from tests.support.needs import shared


@pytest.fixture(scope="module")
def mast():
    folder = shared("real-data/twin-cup-mast")
    plan = load_plan(folder / "plan.toml")
    chunks = list(read_rows(folder / "data.csv.gz", plan.source(), plan=plan))

    def alerts(change=lambda rows: {}):
        changed = [Rows(rows.source, rows.time_ms, {**rows.fields, **change(rows)}) for rows in chunks]
        return analyse(plan, lambda: changed, [], LATER_MS).results.alerts

    return alerts


@pytest.fixture(scope="module")
def year(mast):
    return mast()


def of_kind(alerts, kind):
    return [each for each in alerts if each.kind == kind]


def test_the_cups_disagree_21_times(year):
    assert len(of_kind(year, "anemometer_disagreement")) == 21


def test_icing_overlaps_each_logged_period_and_covers_under_two_percent(year):
    with shared("real-data/twin-cup-mast/cleaning-log.csv").open(encoding="utf-8-sig") as file:
        logged = [row for row in csv.DictReader(file) if (row["Sensor"], row["Reason"]) == ("Spd", "Icing")]
    icing = of_kind(year, "icing")
    assert len(logged) == 5
    for row in logged:
        start, stop = (datetime.fromisoformat(row[name]).replace(tzinfo=UTC) for name in ("Start", "Stop"))
        assert any(each.opened < stop and start < each.until for each in icing), row
    assert sum((each.resolved - each.since for each in icing), timedelta()) < 0.02 * 48_619 * timedelta(minutes=10)


def test_calm_hours_stick_no_sensor_and_the_seasons_are_no_drift(year):
    assert {each.since.date().isoformat() for each in of_kind(year, "stuck_sensor")} == {"2016-03-09", "2016-03-30"}
    assert of_kind(year, "anemometer_drift") == []


def test_the_vane_that_sticks_is_named_within_a_day(mast):
    alerts = mast(lambda rows: {"Dir78mS": rows.fields["Dir58mS"], "Dir78mSStd": rows.fields["Dir58mSStd"]})
    (alert,) = [each for each in of_kind(alerts, "stuck_sensor") if each.state == "open"]
    assert alert.channel == VANE
    assert timedelta() < alert.opened - datetime(2016, 12, 26, 7, tzinfo=UTC) < timedelta(days=1)


def test_two_percent_planted_in_real_wind_are_found_within_two_weeks(mast):
    planted = datetime(2016, 8, 1, tzinfo=UTC)
    alerts = mast(lambda rows: {"Spd80mS": rows.fields["Spd80mS"] * (1 - 0.02 * (rows.time_ms >= to_ms(planted)))})
    first = of_kind(alerts, "anemometer_drift")[0]
    assert first.channel == CUP_2
    assert timedelta() < first.opened - planted <= timedelta(days=14)


def test_real_samples_in_light_wind_show_no_stuck_sensor():
    folder, found = shared("real-data/one-hertz-mast"), []
    plan = load_plan(folder / "plan.toml")
    sensors, count = SensorDetector(plan, plan.source(), OpenFaults(found.append)), 0
    for rows in read_rows(folder / "one-second.dat.gz", plan.source(), plan=plan, only_mapped=True):
        columns = {name: values.tolist() for name, values in rows.fields.items()}
        sensors.take(
            Row(at, {name: columns[name][n] for name in columns}) for n, at in enumerate(rows.time_ms.tolist())
        )
        count += len(rows)
    assert (count, found) == (2370, [])
