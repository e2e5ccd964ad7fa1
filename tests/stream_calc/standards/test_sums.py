"""Sums merge to the last bit, and no data gives a traceback or a null without its reason."""

from functools import cache
from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest import simulator
from stream_calc.formulas.sums import KeyedSums, Sums
from stream_calc.segments.totals import Totals
from stream_calc.standards.model import Context
from stream_calc.standards.table import TABLE, StandardResults, result_sums, standard_results
from stream_calc.times import HOUR_MS
from tests.support.planted import analysed, entry, ms, plan_of, records, results

EVERYTHING = {
    "turbine": {"rated_power_kw": 2000, "rotor_diameter_m": 90, "hub_height_m": 80},
    "site": {"invalid_sectors_deg": [[20, 110]]},
    "reference": {"weibull_scale_mps": 8, "weibull_shape": 2, "turbulence": 0.1},
    "rules": {"min_hours": 9000, "min_hours_by_wind": [{"from_mps": 8, "hours": 900}], "min_run_minutes": 20},
    "duration": {"class_wind_speed_mps": 7},
    "shear": {"heights_m": {"wind_speed_1_mps": 80, "wind_speed_2_mps": 60}},
    "correlation": {},
    "acceptance": {"min_ter": 0.95, "min_aer": 0.95, "min_availability_percent": 90},
    "calibration": {},
    "warranty": {},
    "farm": {},
    "astm": {"noise_channels": ["sound_level_dba", "air_temperature_c", "wind_speed_2_mps"]},
}
PLAN = plan_of(**EVERYTHING)
LOGBOOK = [entry("major_failure", "2025-01-30T00:00Z", "2025-01-30T09:05Z")]


@cache
def whole_test():
    """Records across three months, with samples around midnight."""
    scenario, change_ms = simulator.Scenario(stops_a_month=9), ms("2025-02-01T00:00Z")
    chunks = [
        simulator.records(scenario, ms("2025-01-29T00:00Z"), ms("2025-03-03T00:00Z")),
        simulator.samples(scenario, change_ms - 2 * HOUR_MS, change_ms + 2 * HOUR_MS),
    ]
    for rows in chunks:
        rows.fields["turbine_wind_speed_mps"] = 1.03 * rows.fields["wind_speed_1_mps"]
    segments = analysed(PLAN, *chunks, logbook=LOGBOOK).segments
    densities = Totals.of(segments).densities(PLAN)
    return (
        segments,
        densities,
        standard_results(result_sums(segments, PLAN, densities, LOGBOOK), PLAN, densities, LOGBOOK),
    )


def test_that_test_has_every_result():
    assert [name for name, result in whole_test()[2] if result is None] == ["neighbours"]  # it has none


def test_every_result_is_in_the_table_and_no_two_share_a_name_for_their_sums():
    assert {"unavailable", "standards", *TABLE} == set(StandardResults.model_fields)
    segments, densities, _ = whole_test()
    valid, context = segments.take(segments.valid), Context(PLAN, densities, LOGBOOK)
    names = [name for each in TABLE.values() if each.sums for name in each.sums(valid, context)]
    assert len(set(names)) == len(names) > 10


@settings(max_examples=15)
@given(st.sets(st.integers(1, 33 * 144 - 1) | st.integers(420, 444), max_size=12), st.randoms())
def test_any_cuts_merged_in_any_order_give_the_same_results(cuts, random):
    segments, densities, expected = whole_test()
    edges = [0, *sorted(cuts), len(segments)]
    parts = [result_sums(segments.take(slice(*span)), PLAN, densities, LOGBOOK) for span in pairwise(edges)]
    random.shuffle(parts)
    merged = sum((Sums.from_bytes(part.to_bytes()) for part in parts), Sums())
    assert merged.to_bytes() == Sums.merged(reversed(parts)).to_bytes()
    assert standard_results(merged, PLAN, densities, LOGBOOK) == expected


def test_a_sum_does_not_depend_on_its_order_where_floats_would():
    values = np.array([1e12, 0.1, -1e12, 0.2, 3e-7])
    assert values.sum() != values[::-1].sum()
    sums = {KeyedSums.of(np.zeros(5, dtype=int), x=each).total("x") for each in (values, values[::-1], np.sort(values))}
    assert len(sums) == 1
    assert abs(sums.pop() - 0.3000003) < 1e-10


def odd(*values):
    return st.lists(st.sampled_from([np.nan, *values]), min_size=1, max_size=5)


@settings(max_examples=60)
@given(
    st.fixed_dictionaries(
        {
            "wind": odd(0, 2, 8, 8.4, 11, 15, 30, 90),
            "power_kw": odd(-500, 0, 1e-9, 400, 1e9, 1e300),
            "air_density_kgm3": odd(0.6, 1.2, 1.6),
            "wind_direction_deg": odd(0, 50, 360),
            "turbine_wind_speed_mps": odd(0, 5, 7, 9),
            "wind_speed_2_mps": odd(0, 8),
        }
    ),
    st.integers(1, 4),
)
def test_odd_data_gives_strict_json_and_a_reason_for_each_null(columns, months):
    found = results(PLAN, *(records(f"2025-0{month + 1}-01T00:00Z", count=300, **columns) for month in range(months)))
    assert "NaN" not in found.model_dump_json()
    nulls = {name for name in StandardResults.model_fields if getattr(found, name) is None}
    assert nulls == {name for name in found.unavailable if name in StandardResults.model_fields}


def test_results_in_brief_lack_only_their_long_lists():
    segments, densities, whole = whole_test()
    brief = standard_results(result_sums(segments, PLAN, densities, LOGBOOK), PLAN, densities, LOGBOOK, in_brief=True)
    lists = {"runs": True, "duration": {"months"}, "degradation": {"bins": {"__all__": {"months"}}}}
    assert brief.model_dump(exclude=lists) == whole.model_dump(exclude=lists)
    assert whole.runs
    assert brief.runs == []
