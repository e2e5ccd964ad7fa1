"""A rejected segment's own values, against the limit that they break."""

import numpy as np
import pytest

from stream_calc.segments.rules.evidence import evidence, surroundings
from tests.support import faults

AT = 18  # 03:00
USUAL = {"air_temperature_c_min": 10, "air_temperature_c_max": 14}
USUAL |= {"power_kw_count": 600, "power_kw_min": 0, "online": 1, "power_limit_kw": faults.RATED_KW}


def told(changes, tables):
    records = faults.healthy(days=0.25)
    for name, value in changes.items():
        if name not in records.columns:
            records[name] = USUAL[name]
        records[name][AT] = value
    plan, start_ms = faults.plan_of(**tables), int(records.time_ms[AT])
    segments = faults.analysed_both_ways(plan, records).segments
    return evidence(plan, segments.within(surroundings(plan, start_ms)), (), start_ms)


def wind(first_mps, second_mps=None):
    return dict(zip(faults.CUPS, (first_mps, second_mps or first_mps), strict=True))


@pytest.mark.parametrize(
    ("reason", "changes", "tables", "sentence"),
    [
        ("outside_test", {}, {"test": {"start": "2025-01-01T04:00:00Z"}}, "The test starts at 2025-01-01 04:00 UTC."),
        ("incomplete", {"power_kw": np.nan}, {}, "It has no value of power."),
        ("incomplete", {"power_kw_count": 450}, {}, "It has 75.0 % of the samples of power, and needs 99 %."),
        ("not_online", {"online": 0.5}, {}, "The turbine was on line for 50.0 % of the time, and 99 % is needed."),
        ("not_online", {"power_kw": -3}, {}, "Mean power was -3.00 kW, and must be above 0."),
        ("anemometer_disagreement", wind(20, 19.399), {}, "That is 0.601 m/s apart, and the limit is 0.6 m/s."),
        ("no_density", {"air_density_kgm3": np.nan}, {}, "It has no air pressure."),
        (
            "no_density",
            {"air_density_kgm3": np.nan, "air_temperature_c_min": 10, "air_temperature_c_max": 85},
            {},
            "The air temperature ranged from 10.0 to 85.0 deg C, so its mean is not used.",
        ),
        (
            "impossible_power",
            {"power_kw": 9000},
            {"mismatch": {"max_power_percent": 150}},
            "Mean power was 9000.0 kW, and the limit is 3000 kW.",
        ),
        ("impossible_power", {"power_kw": -900}, {}, "Mean power was -900.0 kW, and the lower limit is -600 kW."),
        ("impossible_power", {"power_kw_min": -9000}, {}, "was -9000.0 kW, and the limit is 7800 kW either way."),
        ("curtailed", {"power_limit_kw": 500} | wind(15), {}, "as low as 500 kW, against a rating of 2000 kW."),
        (
            "outside_reference",
            wind(11),
            {"reference": {"power_curve": faults.reference_curve(10)}},
            "The test wind speed was 11.00 m/s, and the curve ends at 10 m/s.",
        ),
        (
            "short_run",
            {},
            {"test": {"start": "2025-01-01T02:40:00Z", "end": "2025-01-01T03:20:00Z"}},
            "Its run has 40 min, and needs 60 min.",
        ),
    ],
)
def test_a_reason_gives_the_value_and_the_limit(reason, changes, tables, sentence):
    assert sentence in " ".join(told(changes, tables)[reason])
