from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_calc.alerts.segments.detectors import advance
from stream_calc.analysis import analyse
from tests.support.mast import CUP_1, CUP_2, LATER_MS, VANE, edge, healthy, plan_with, plant, records_of, still
from tests.support.running import Running, assert_same_analysis

DAYS = 14


@pytest.fixture(scope="module")
def troubled():
    columns = healthy(DAYS * 144)
    columns[CUP_2][7 * 144 :] *= 0.98
    columns["system_energy_kwh"] = np.cumsum(columns["power_kw"] / 6 * np.where(np.arange(DAYS * 144) < 900, 1, 0.8))
    plant(columns, slice(100, 130), air_temperature_c=-2, **still(CUP_2, 0.09))
    plant(columns, slice(280, 300), **{VANE: 33, f"{VANE}_sd": 0})
    plant(columns, slice(420, 440), **{CUP_1: np.nan}, logger_battery_v=11.2)
    plant(columns, slice(570, 580), **{f"{CUP_2}_max": 50})
    plant(columns, slice(600, 850), power_kw=-5)
    return analyse(plan_with(turbine={"id": "t1", "cut_in_mps": 3}), lambda: [records_of(columns)], [], LATER_MS)


@settings(max_examples=15)
@given(st.sets(st.integers(1, DAYS * 144 - 1), max_size=25), st.integers(90, 590))
def test_any_batching_gives_the_same_alerts_and_checkpoint(troubled, cuts, singles_from):
    plan, segments = plan_with(turbine={"id": "t1", "cut_in_mps": 3}), troubled.segments
    edges = sorted({0, *cuts, *range(singles_from, singles_from + 30), len(segments)})
    checkpoint, found = None, {}
    for first, last in pairwise(edges):
        checkpoint, alerts = advance(plan, checkpoint, segments.take(slice(first, last)))
        found |= {each.id: each for each in alerts}
    assert found == {each.id: each for each in troubled.results.alerts}
    assert checkpoint == advance(plan, None, segments)[0]
    assert len({each.kind for each in found.values()}) == 9


def stuck_vane(count):
    return records_of(plant(healthy(count), slice(12, 30), **{VANE: 33, f"{VANE}_sd": 0}))


def test_a_stuck_sensor_proposes_a_rejection_that_changes_nothing_yet():
    results = analyse(plan_with(), lambda: [stuck_vane(60)], [], LATER_MS).results
    (entry,) = results.logbook
    assert (entry.action, entry.state, edge(entry.from_), edge(entry.to)) == ("reject", "proposed", 12, 30)
    assert "logbook" not in results.segments.rejected


@pytest.mark.parametrize("state", ["agreed", "withdrawn"])
def test_what_follows_a_decided_proposal_is_proposed_anew(state):
    (early,) = analyse(plan_with(), lambda: [stuck_vane(20)], [], LATER_MS).results.logbook
    decided = early.model_copy(update={"state": state})
    logbook = analyse(plan_with(), lambda: [stuck_vane(60)], [decided], LATER_MS).results.logbook
    assert [(each.state, edge(each.from_), edge(each.to)) for each in logbook] == [
        (state, 12, 20),
        ("proposed", 20, 30),
    ]


def test_a_plan_may_reject_at_once_in_files_and_live_alike():
    plan, rows = plan_with(alerts={"reject_at_once": True}), stuck_vane(60)
    analysis, running = analyse(plan, lambda: [rows], [], LATER_MS), Running(plan)
    assert analysis.results.segments.rejected["logbook"] == 18
    for first in range(0, 60, 5):
        running.add(rows.take(slice(first, first + 5)), as_of_ms=LATER_MS)
    assert_same_analysis(running, analysis, LATER_MS)
    for chunk in running.chunks[2:6]:
        running.withdraw(chunk, LATER_MS)
    assert running.view.results(LATER_MS).logbook == []
