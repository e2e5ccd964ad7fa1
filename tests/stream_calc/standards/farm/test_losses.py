"""Lost energy on a simulated farm, against what its turbines would have given."""

from dataclasses import replace

import numpy as np
import pytest

from ingest.simulator.farm import FAULT, GRID, SERVICE, Event, SimulatedFarm
from stream_calc.logbook import Entry
from stream_calc.times import DAY_MS, to_datetime
from tests.support.farms import analysed, plans_of, rows_of

DAYS = 45
EVERYWHERE = Event(40, 42, GRID)
FARM = SimulatedFarm(
    events={
        1: (Event(10, 12, FAULT), Event(20, 21, SERVICE), EVERYWHERE),
        2: (Event(30, 33, limit_kw=400), EVERYWHERE),
        3: (EVERYWHERE,),
        4: (Event(10, 11, FAULT), EVERYWHERE),
    }
)


def moment(day):
    return to_datetime(FARM.start_ms + round(day * DAY_MS))


def true_kwh(number, from_day, to_day):
    found = FARM.records(number, DAYS)
    return (found.free_power_kw - found.rows.fields["power_kw"])[round(144 * from_day) : round(144 * to_day)].sum() / 6


def without(rows, *names):
    return {
        key: replace(each, fields={n: v for n, v in each.fields.items() if n not in names})
        for key, each in rows.items()
    }


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    return plans_of(FARM, tmp_path_factory.mktemp("farm"))


@pytest.fixture(scope="module")
def rows():
    return rows_of(FARM, DAYS)


@pytest.fixture(scope="module")
def found(plans, rows):
    return analysed(plans, rows)


@pytest.mark.parametrize(
    ("days", "category", "basis"),
    [
        ((10, 12), "forced_outage", "neighbours"),
        ((20, 21), "scheduled_maintenance", "neighbours"),
        ((40, 42), "out_of_electrical_specification", "own_curve"),
    ],
)
def test_a_stop_has_its_codes_category_and_its_true_cost(found, days, category, basis):
    [event] = [each for each in found["farm-1"].results.losses.events if each.category == category]
    assert (event.from_, event.to, event.kind, event.potential_from) == (*map(moment, days), "stop", basis)
    assert event.lost_kwh == pytest.approx(true_kwh(1, *days), rel=0.05)


def test_curtailment_costs_what_the_limit_took(found):
    losses = found["farm-2"].results.losses
    assert losses.lost_kwh["partial_performance"] == pytest.approx(true_kwh(2, 30, 33), rel=0.05)
    assert {each.kind for each in losses.events if each.category == "partial_performance"} == {"curtailment"}


def test_the_balance_adds_up_by_month_and_by_segment(found, rows):
    losses, segments = found["farm-1"].results.losses, found["farm-1"].segments
    assert losses.actual_kwh == pytest.approx(rows["farm-1"].fields["power_kw"].sum() / 6)
    assert losses.potential_kwh == pytest.approx(FARM.records(1, DAYS).free_power_kw.sum() / 6, rel=0.005)
    assert sum(each.potential_kwh for each in losses.months) == pytest.approx(losses.potential_kwh)
    assert segments["lost_kwh"].sum() == pytest.approx(losses.total_lost_kwh)
    assert np.isfinite(segments["potential_kw"]).all()
    assert losses.time_availability_percent == pytest.approx(100 * (1 - 2 / 44))  # the day of service is excluded


def test_without_codes_power_and_wind_show_the_stops(plans, rows):
    losses = analysed(plans, without(rows, "status"))["farm-1"].results.losses
    assert losses.lost_kwh["forced_outage"] == pytest.approx(true_kwh(1, 0, DAYS), rel=0.05)


def test_without_any_wind_the_neighbours_show_a_stop_but_not_one_of_them_all(plans, rows):
    losses = analysed(plans, without(rows, "status", "wind_speed_1_mps"))["farm-1"].results.losses
    assert losses.total_lost_kwh == pytest.approx(true_kwh(1, 0, 30), rel=0.1)


def test_a_turbine_that_has_never_run_is_costed_by_the_reference(plans, rows):
    during = {name: each.take(slice(40 * 144, 42 * 144)) for name, each in rows.items()}
    losses = analysed(plans, during)["farm-3"].results.losses
    assert losses.potential_from == {"reference": pytest.approx(true_kwh(3, 40, 42), rel=0.05)}


def test_the_logbook_corrects_a_category_and_costs_a_silent_stop(plans, rows):
    day = (rows["farm-1"].time_ms - FARM.start_ms) / DAY_MS
    silent = rows | {"farm-1": rows["farm-1"].take((day < 10) | (day >= 12))}
    losses = analysed(plans, silent)["farm-1"].results.losses
    assert losses.hours["information_unavailable"] == 48
    assert losses.without_information_kwh == pytest.approx(true_kwh(1, 10, 12), rel=0.05)
    agreed = {"reason": "As the work order says", "author": "Owner", "state": "agreed"}
    logbook = [
        Entry(id="1", from_=moment(10), to=moment(12), category="force_majeure", **agreed),
        Entry(id="2", from_=moment(20), to=moment(21), category="planned_corrective_action", **agreed),
    ]
    lost_kwh = analysed(plans, silent, {"farm-1": logbook})["farm-1"].results.losses.lost_kwh
    assert lost_kwh["force_majeure"] == pytest.approx(true_kwh(1, 10, 12), rel=0.05)
    assert lost_kwh["planned_corrective_action"] == pytest.approx(true_kwh(1, 20, 21), rel=0.05)
    assert "scheduled_maintenance" not in lost_kwh


def test_status_codes_without_power_give_no_availability(plans, rows):
    results = analysed(plans, without(rows, "power_kw"))["farm-1"].results
    assert (results.losses, results.unavailable["losses"]) == (None, "Supply readings of power_kw.")


@pytest.mark.parametrize("stopped", [["farm-1"], ["farm-1", "farm-2", "farm-3", "farm-4"]])
def test_short_stops_cost_the_parts_of_segments_too(plans, stopped):
    """Each lasts 20 minutes, from the middle of one segment to the middle of the next but one."""
    rows = without(rows_of(SimulatedFarm(), DAYS), "status")
    free_kw, running = rows["farm-1"].fields["power_kw"].copy(), np.ones(DAYS * 144)
    firsts = [each for each in range(50, len(running) - 3, 100) if free_kw[each : each + 3].min() > 400]
    for first in firsts:
        running[first : first + 3] = 0.5, 0, 0.5
    for name in stopped:
        rows[name].fields["power_kw"] *= running
    losses = analysed(plans, rows)["farm-1"].results.losses
    assert losses.lost_kwh == {"forced_outage": pytest.approx(free_kw @ (1 - running) / 6, rel=0.03)}
    assert losses.hours["forced_outage"] == pytest.approx(len(firsts) / 3, rel=0.03)
    assert (losses.event_count, sum(losses.hours.values())) == (len(firsts), pytest.approx(24 * DAYS))


def test_a_stop_within_one_segment_is_costed_if_a_signal_shows_it(plans):
    rows = without(rows_of(SimulatedFarm(), DAYS), "status")
    fields = rows["farm-1"].fields
    fields["online"] = np.where((np.arange(DAYS * 144) % 50 == 0) & (fields["power_kw"] > 400), 0.4, 1)
    lost_kwh = fields["power_kw"] @ (1 - fields["online"]) / 6
    fields["power_kw"] *= fields["online"]
    assert analysed(plans, rows)["farm-1"].results.losses.total_lost_kwh == pytest.approx(lost_kwh, rel=0.05)


def test_a_curtailment_of_all_is_one_event_through_its_lulls(plans):
    farm = SimulatedFarm(events=dict.fromkeys(range(1, 5), (Event(30, 31, limit_kw=400),)))
    records = farm.records(1, DAYS)
    is_limited = records.free_power_kw > records.rows.fields["power_kw"] + 1
    assert np.count_nonzero(np.diff(is_limited)) > 2
    [event] = analysed(plans, rows_of(farm, DAYS))["farm-1"].results.losses.events
    assert (event.kind, event.potential_from) == ("curtailment", "own_curve")
    assert event.lost_kwh == pytest.approx((records.free_power_kw - 400)[is_limited].sum() / 6, rel=0.05)
