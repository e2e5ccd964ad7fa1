"""The tables and charts of each result outside PTC 42's forms. A result not in `_LAYOUTS` gets default tables."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from service.report import charts
from service.report import iec as iec_layouts
from service.report.charts import Chart
from service.report.default_layout import default_tables
from service.report.farm import loss_tables, neighbour_blocks
from service.report.table import Column, Figure, Table, facts, figure, listing, words
from stream_calc.standards.astm import Astm, Noise
from stream_calc.standards.duration.degradation import Degradation
from stream_calc.standards.duration.verdict import Duration
from stream_calc.standards.guarantee import Guarantee
from stream_calc.standards.iec.bins import IecCurve
from stream_calc.standards.iec.curve import Iec
from stream_calc.standards.table import ResultEntry

_MONTH_HOURS = [
    ("production_h", "Producing, h", 1),
    ("production_above_1_2_h", "Over 1.2 Vave, h", 1),
    ("production_above_1_8_h", "Over 1.8 Vave, h", 1),
    ("total_h", "Total, h", 1),
    ("unknown_h", "Unknown, h", 1),
    ("excluded_h", "Excluded, h", 1),
    ("non_operational_h", "Not operational, h", 1),
    ("availability_percent", "Available, %", 2),
]
_MONTH_WIND = [
    ("max_gust_mps", "Highest 3 s gust, m/s", 1),
    ("turbulence_15_percent", "Turbulence at 15 m/s, %", 1),
    ("turbulence_15_count", "Segments at 15 m/s", 0),
    ("measured_kwh", "Measured, kWh", 0),
    ("expected_kwh", "Expected, kWh", 0),
    ("energy_ratio_percent", "Energy ratio, %", 1),
]


def _duration(duration: Duration) -> Iterator[Table]:
    note = f"Verdict: {words(duration.verdict)}. Major failures: {duration.major_failures}."
    if duration.expected_end:
        note += (
            f" At the rates so far it will be complete on {duration.expected_end:%Y-%m-%d};"
            f" it waits for {words(duration.expected_end_criterion)}."
        )
    yield Table(
        "Duration criteria",
        "Criteria for passing (9.4)",
        (Column("Criterion"), Column("Reached", 1), Column("Required", 1), *map(Column, ("Unit", "Met", "Note"))),
        [
            (words(each.name), figure(each.value, 1 if each.unit else 3), each.required, each.unit, each.met, each.note)
            for each in duration.criteria
        ],
        note=note,
    )
    if duration.uncertainties:
        yield Table(
            "Duration uncertainties",
            "Uncertainties (9.4 of the test plan)",
            (
                Column("Quantity"),
                *(Column(each, 2) for each in ("Value", "From", "To")),
                Column("Unit"),
                Column("Cause"),
            ),
            [
                (words(each.name), each.value, each.low, each.high, each.unit, each.note)
                for each in duration.uncertainties
            ],
            note="These are estimates, for which the test plan states no level. No criterion is widened by them.",
        )
    for sheet, title, columns in (
        ("Duration hours", "Hours by month", _MONTH_HOURS),
        ("Duration wind and energy", "Wind by month, and energy from mean power", _MONTH_WIND),
    ):
        foot = ("Overall", *(getattr(duration.overall, name) for name, _, _ in columns))
        yield listing(sheet, title, duration.months, [("month", "Month", None), *columns], foot)


def _degradation(degradation: Degradation) -> Iterator[Table | Chart | None]:
    trend, ratios = degradation.trend, (degradation.last_over_first, degradation.latest_over_first)
    yield facts(
        "Output over time",
        "Output over time",
        [
            ("Finding", degradation.finding()),
            ("The duration test's criterion (9.4.1.2)", words(degradation.verdict)),
            ("The line's end over its start", figure(ratios[0], 3)),
            ("The latest full month over the first three", figure(ratios[1], 3)),
        ],
        note=trend.explanation() if trend else "",
    )
    columns = [
        ("month", "Month", None),
        ("hours", "Hours", 1),
        ("expected_kwh", "Expected, kWh", 0),
        ("ratio", "Ratio as measured", 4),
        ("normalised_ratio", "Normalised for density", 4),
        ("fitted_ratio", "Fitted line", 4),
    ]
    yield listing("Degradation", "Monthly energy ratio (9.4.1.2)", degradation.months, columns)
    yield charts.monthly_ratios(degradation)


def _iec(iec: Iec) -> Iterator[Table | Chart]:
    yield charts.iec_curve(iec)
    yield facts(
        "IEC",
        "Data behind the curve",
        [
            ("Hours", Figure(iec.hours, 1, "h")),
            ("Complete", f"no. {iec.shortfall}" if iec.shortfall else True),
            ("Bins that are short of data, m/s", ", ".join(f"{each:g}" for each in iec.incomplete_bins_mps) or "none"),
            ("Normalisation", words(iec.normalisation)),
            ("Wind speed", "rotor-equivalent" if iec.wind == "rews" else "at the hub"),
            ("Turbulence", f"normalised to {iec.turbulence:g}" if iec.turbulence else "as measured"),
            ("Air taken as", words(iec.air)),
            ("Mean air density", Figure(iec.mean_density_kgm3, 3, "kg/m³")),
        ],
    )
    yield from _iec_curve("IEC", iec)
    yield from _iec_curve("IEC site", iec.site)


def _iec_curve(sheet: str, curve: IecCurve) -> Iterator[Table]:
    bins = [
        ("centre_mps", "Bin, m/s", 1),
        ("count", "Segments", 0),
        ("wind_speed_mps", "Wind, m/s", 2),
        ("power_kw", "Power, kW", 2),
        ("cp", "Cp", 3),
        ("uncertainty_kw", "Category A at 68 %, kW", 2),
        ("combined_uncertainty_kw", "Combined at 68 %, kW", 2),
        ("complete", "Complete", None),
    ]
    yield listing(f"{sheet} curve", f"Power curve at {curve.density_kgm3:g} kg/m³", curve.bins, bins)
    annual = [
        ("mean_wind_speed_mps", "Rayleigh mean, m/s", 0),
        ("measured_mwh", "Measured, MWh", 1),
        ("uncertainty_mwh", "Uncertainty at 68 %, MWh", 1),
        ("extrapolated_mwh", "Extrapolated, MWh", 1),
        ("complete", "Complete", None),
    ]
    if curve.annual_energy:
        yield listing(f"{sheet} annual", f"Annual energy at {curve.density_kgm3:g} kg/m³", curve.annual_energy, annual)


def _astm(astm: Astm) -> Iterator[Table | Chart]:
    yield charts.astm_curve(astm)
    note = f"Test periods: {astm.periods}, of {astm.hours:,.1f} h in all. Dropped: {astm.dropped_periods}."
    if retest := astm.retest:
        due = {True: "A retest is due", False: "No retest is due", None: "A retest cannot be judged yet"}[retest.due]
        note += f" {due} (5.1.2): the largest fall is {retest.largest_fall_percent:.1f} %, at {retest.at_mph} mph."
    bins = [
        ("centre_mph", "Bin, mph", 0),
        ("count", "Samples", 0),
        ("minutes", "Minutes", 1),
        ("power_kw", "Power, kW", 3),
        ("complete", "Complete", None),
    ]
    yield listing("ASTM curve", "Power at 1.225 kg/m³", astm.bins, bins, note=note)
    annual = [
        ("mean_wind_speed_mph", "Rayleigh mean, mph", 0),
        ("measured_kwh", "Measured, kWh", 0),
        ("extrapolated_kwh", "Extrapolated, kWh", 0),
    ]
    if astm.annual_energy:
        yield listing("ASTM annual", "Annual energy", astm.annual_energy, annual)


def _noise(noise: Noise) -> Iterator[Table]:
    columns = [("wind_speed_mph", "Wind, mph", 0), ("level_dba", "Highest position's average, dBA", 1)]
    rating = "No rating yet." if noise.rating_dba is None else f"The noise rating is {noise.rating_dba:.1f} dBA."
    yield listing("ASTM noise", "Noise (8.4.2)", noise.levels, columns, note=rating)


def _guarantee(guarantee: Guarantee) -> Iterator[Table | Chart]:
    yield charts.guaranteed_curve(guarantee)
    yield facts(
        "Guarantee",
        "Lower confidence bound",
        [
            ("Basis", f"{guarantee.basis} power"),
            ("Bins used", Figure(guarantee.bins_used, 0)),
            ("Mean deviation from theory", Figure(guarantee.mean_deviation_wm2, 2, "W/m²")),
            ("Variance", Figure(guarantee.variance_w2m4, 2, "W²/m⁴")),
            ("Deviations show no trend", guarantee.no_trend),
            ("Deviations are normal", "too few bins to tell" if guarantee.normal is None else guarantee.normal),
            (f"Student's t at {guarantee.confidence:g}, one-sided", Figure(guarantee.student_t, 3)),
            (f"Lower bound at {guarantee.density_kgm3:.3f} kg/m³", Figure(guarantee.bound_wm2, 2, "W/m²")),
            ("Lower bound at 1.225 kg/m³", figure(guarantee.standard_bound_wm2, 2, "W/m²")),
        ],
    )
    bins = [
        ("wind_speed_mps", "Wind, m/s", 2),
        ("tip_speed_ratio", "Tip-speed ratio", 2),
        ("theoretical_wm2", "Theory, W/m²", 1),
        ("measured_wm2", "Measured, W/m²", 1),
        ("deviation_wm2", "Deviation, W/m²", 1),
        ("loss_wm2", "Loss, W/m²", 1),
        ("used", "Used", None),
    ]
    yield listing("Guarantee bins", "Median bins", guarantee.bins, bins)
    curve = [
        ("wind_speed_mps", "Wind, m/s", 1),
        ("theoretical_power_kw", "Theory, kW", 1),
        ("power_kw", "Guaranteed, kW", 1),
    ]
    yield listing("Guaranteed curve", "Guaranteed mean power at 1.225 kg/m³", guarantee.curve, curve)


_LAYOUTS: dict[str, Callable[[Any], Iterable[Table | Chart | None]]] = {
    "availability": lambda _: (),  # Part II and the hours by month show it
    "duration": _duration,
    "degradation": _degradation,
    "iec": _iec,
    "warranty": iec_layouts.warranty,
    "corrections": iec_layouts.corrections,
    "sectors": iec_layouts.sectors,
    "calibration": iec_layouts.calibration,
    "astm": _astm,
    "noise": _noise,
    "guarantee": _guarantee,
    "losses": loss_tables,
    "neighbours": neighbour_blocks,
}


def result_blocks(name: str, entry: ResultEntry, value: Any) -> Iterable[Table | Chart | None]:
    return _LAYOUTS[name](value) if name in _LAYOUTS else default_tables(name, entry, value)
