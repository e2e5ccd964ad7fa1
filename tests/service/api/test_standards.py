"""The standards' further results, kept running from live data, and the comparison's route."""

from io import BytesIO

import numpy as np
import pytest
from openpyxl import load_workbook
from pytest import approx

from ingest import simulator
from stream_calc.standards.table import StandardResults
from stream_calc.times import DAY_MS, HOUR_MS
from tests.support.command import analyse_json
from tests.support.results import assert_same_results
from tests.support.service import Service
from tests.support.simulated import START_MS, as_messages, simulated_plan, simulated_records, write_csv

FURTHER = """
[rules]
min_hours = 2000
[acceptance]
min_ter = 0.95
[warranty]
[calibration]
[farm]
[shear]
heights_m = { wind_speed_1_mps = 80, low_mps = 40 }
[correlation]
[astm]
noise_channels = ["sound_level_dba", "side_dba", "downwind_dba"]
[[channels]]
name = "low_mps"
[[channels]]
name = "side_dba"
[[channels]]
name = "downwind_dba"
"""


def with_further_channels(message):
    wind_mps = message["wind_speed_1_mps"]
    return message | {"low_mps": wind_mps * 0.5**0.2, "turbine_wind_speed_mps": 1.02 * wind_mps, "side_dba": 50}


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """Turbine a sends records and, across a midnight, samples, in no order. Turbine b makes 3 % less."""
    folder, midnight_ms = tmp_path_factory.mktemp("standards"), START_MS + 4 * DAY_MS
    sampled = as_messages(
        simulator.samples(simulator.Scenario(), midnight_ms - HOUR_MS // 3, midnight_ms + HOUR_MS // 3)
    )
    sent = {"segments": simulated_records(10), "samples": sampled}
    sent = {source: [with_further_channels(each) for each in messages] for source, messages in sent.items()}
    plan = simulated_plan(folder, "a", FURTHER)
    files = [f"{source}={write_csv(folder / f'{source}.csv', messages)}" for source, messages in sent.items()]
    with Service(folder, plan, simulated_plan(folder, "b")) as service:
        for source, messages in sent.items():
            batches = [messages[first : first + 100] for first in range(0, len(messages), 100)]
            service.publish(
                f"wind/a/{source}", *(batches[i] for i in np.random.default_rng(1).permutation(len(batches)))
            )
        service.publish("wind/b/segments", simulated_records(10, energy_ratio=0.97))
        service.calculated("b", rows=1440)
        yield service, service.calculated("a", rows=1440 + 2400), analyse_json(plan, *files)


def test_every_result_runs_live_and_equals_that_of_the_files(live):
    _, found, from_files = live
    # The plan agrees no correction of the wind or the power, and the turbine has no neighbours.
    assert [name for name in StandardResults.model_fields if found[name] is None] == ["corrections", "neighbours"]
    assert found["shear"]["exponent"] == approx(0.2)
    assert_same_results(*({name: each[name] for name in StandardResults.model_fields} for each in (found, from_files)))


def test_results_without_a_layout_of_their_own_are_in_the_report_and_the_workbook(live):
    service, found, _ = live
    page = service.http.get("/turbines/a/report").text
    assert "<h3>Correlation test: Sectors</h3>" in page
    assert f'<td>Last criterion</td><td class="t">{found["forecast"]["binding"]}</td>' in page
    book = load_workbook(BytesIO(service.http.get("/turbines/a/tables.xlsx").content))
    heading, *rows = book["Correlation sectors"].iter_rows(min_row=3, values_only=True)
    assert heading == ("From, deg", "To, deg", "Hours, h", "Speed ratio")
    assert max(row[3] or 0 for row in rows) == approx(1.02, abs=0.01)


def test_the_route_compares_two_turbines(live):
    found = live[0].get("/turbines/a/comparison", other="b")
    assert (found["first"]["turbine"], found["second"]["turbine"]) == ("a", "b")
    assert found["difference"]["percent"] == approx(-3, abs=0.1)
    assert found["difference"]["bias_percent"] > 1


def test_the_route_compares_two_periods(live):
    found = live[0].get("/turbines/b/comparison", to="2025-01-06T00:00:00Z", other_from="2025-01-06T00:00:00Z")
    assert found["first"]["end"] <= "2025-01-06T00:00:00Z" <= found["second"]["start"]
    assert found["difference"]["low_percent"] < 0 < found["difference"]["high_percent"]
    empty = live[0].get("/turbines/b/comparison", other_from="2025-02-01T00:00:00Z")
    assert (empty["difference"], "second side" in empty["unavailable"]["difference"]) == (None, True)


@pytest.mark.parametrize(
    ("query", "status", "said"),
    [
        ({}, 422, "overlap"),
        ({"other": "c"}, 404, "no turbine"),
        ({"other_from": "2025-02-01T00:00:00Z", "other_to": "2025-01-01T00:00:00Z"}, 422, "swap"),
    ],
)
def test_the_route_refuses_a_comparison_that_makes_no_sense(live, query, status, said):
    answer = live[0].http.get("/turbines/a/comparison", params=query)
    assert (answer.status_code, said in answer.json()["detail"]) == (status, True), answer.text
