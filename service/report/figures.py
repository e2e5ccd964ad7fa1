"""The report's charts."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from service.report.chart import Chart, Series
from service.report.record import Record
from stream_calc.standards.agreed import reference_of
from stream_calc.standards.astm.results import Astm
from stream_calc.standards.duration.results import Degradation
from stream_calc.standards.guarantee.results import Guarantee
from stream_calc.standards.iec.results import Iec

_POWER = "Power, kW"


def _pairs(items: Sequence[object], x: str = "wind_speed_mps", y: str = "power_kw") -> tuple[list[float], list[float]]:
    return [getattr(each, x) for each in items], [getattr(each, y) for each in items]


def power_curve(record: Record) -> Chart | None:
    results, reference = record.results, reference_of(record.plan)
    if not (results.bins and reference and results.reference_density_kgm3):
        return None
    speeds_mps = np.linspace(reference.speeds_mps[0], reference.cut_out_mps, 400)
    series = [Series("Reference", "dashed", speeds_mps, reference.power_kw(speeds_mps, results.reference_density_kgm3))]
    if results.aer:
        running = [row for row in results.aer.table if row.test_power_kw]
        series.append(Series("Test curve", "line", *_pairs(running, y="test_power_kw")))
    series.append(Series("Test power data points", "marks", *_pairs(results.bins)))
    title = f"Test and reference power at {results.reference_density_kgm3:g} kg/m³ (PTC 42 Fig. 5.1)"
    return Chart(title, "Test wind speed, m/s", _POWER, series)


def scatter(record: Record) -> Chart | None:
    segments = record.in_test
    wind_mps, power_kw, valid = segments.test_wind_speed_mps, segments.mean_power_kw, segments.valid
    if not np.isfinite(wind_mps + power_kw).any():
        return None
    series = [
        Series("Rejected or pending", "faint-cloud", wind_mps[~valid], power_kw[~valid]),
        Series("Valid", "cloud", wind_mps[valid], power_kw[valid]),
    ]
    return Chart("Every segment's mean power, as measured", "Test wind speed, m/s", _POWER, series)


def monthly_ratios(degradation: Degradation) -> Chart | None:
    months = degradation.months
    if len(months) < 2:
        return None
    places = np.array([each.month for each in months], dtype="datetime64[M]").astype(int)
    step = ceil((places[-1] - places[0]) / 8)
    ticks = [(float(at), str(np.datetime64(at, "M"))) for at in range(places[0], places[-1] + step, step)]
    ratio = "normalised_ratio" if degradation.basis == "normalised" else "ratio"
    series = [
        Series("Fitted line", "line", places, _pairs(months, "hours", "fitted_ratio")[1]),
        Series(f"Monthly ratio, {degradation.basis}", "marks", places, _pairs(months, "hours", ratio)[1]),
    ]
    return Chart("Measured over expected energy, month by month", "Month", "Energy ratio", series, ticks)


def iec_curve(iec: Iec) -> Chart:
    series = [
        Series("All bins", "line", *_pairs(iec.bins)),
        Series("Complete bins", "marks", *_pairs([each for each in iec.bins if each.complete])),
    ]
    return Chart("Power curve at 1.225 kg/m³", "Wind speed, m/s", _POWER, series)


def astm_curve(astm: Astm) -> Chart:
    series = [
        Series("All bins", "line", *_pairs(astm.bins, "centre_mph")),
        Series("Complete bins", "marks", *_pairs([each for each in astm.bins if each.complete], "centre_mph")),
    ]
    return Chart("Power curve at 1.225 kg/m³", "Wind speed, mph", _POWER, series)


def guaranteed_curve(guarantee: Guarantee) -> Chart:
    series = [
        Series("Theory", "dashed", *_pairs(guarantee.curve, y="theoretical_power_kw")),
        Series("Guaranteed", "line", *_pairs(guarantee.curve)),
    ]
    return Chart("Guaranteed mean power at 1.225 kg/m³", "Wind speed, m/s", _POWER, series)
