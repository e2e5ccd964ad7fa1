"""The summary fits one screen, and it and the report lead with the verdict."""

import numpy as np

from service.report.brief import brief
from service.report.data import ReportData
from service.report.page import report_html
from tests.support import faults

CRITERIA = {"min_ter": 0.95, "min_aer": 0.95, "min_availability_percent": 97}


def test_an_untidy_test_fits_one_screen():
    plan = faults.plan_of(acceptance=CRITERIA, rules={"min_hours": 5000}, site={"invalid_sectors_deg": [[0, 60]]})
    records = faults.healthy(days=100)
    records["wind_speed_2_mps"][np.floor(records.day) % 20 == 3] = 0
    records["power_kw"][np.floor(records.day) == 50] = np.nan
    records["air_density_kgm3"][np.floor(records.day) == 60] = np.nan
    lines = brief(plan, faults.analysed_both_ways(plan, records)).splitlines()
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 100
    assert lines[1].startswith("Acceptance: in progress. The test lacks its agreed hours.")
    for part in ("(at 95 %; not a tolerance); needs 0.95", "hours are pending", "h  invalid sector", "at 90 %)"):
        assert part in " ".join(lines)


def test_a_slip_is_the_first_thing_to_do_and_no_ratio_is_shown():
    plan, records = faults.plan_of(acceptance=CRITERIA), faults.healthy(days=3)
    records["power_kw"] = 1000 * records["power_kw"]
    text = brief(plan, faults.analysed_both_ways(plan, records))
    assert "Test Energy Ratio (PTC 42): no value; needs 0.95: undecided" in text
    assert "Next\n  - Power is over 130 % of the rated 2,000 kW" in text


def test_the_report_opens_with_the_verdict():
    plan = faults.plan_of(acceptance={"min_ter": 1.01}, rules={"min_hours": 24})
    html = report_html(ReportData(plan, *faults.analysed_both_ways(plan, faults.healthy(days=8))))
    header = html[html.index("<header>") : html.index("</header>")]
    assert "<strong>Not accepted.</strong>" in header
    assert "% at 95 %; the uncertainty is no tolerance" in header
