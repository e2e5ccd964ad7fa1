"""The tables and charts of the IEC test: sectors, site calibration, corrections and the warranty."""

from collections.abc import Iterator

import numpy as np

from service.report.charts import Chart, PlottedSeries
from service.report.data import ReportData
from service.report.table import Cell, Column, Figure, Table, facts, figure, listing, words
from stream_calc.formulas.statistics import ratio
from stream_calc.segments import ResultGroup
from stream_calc.standards.iec.bins import IecCurve
from stream_calc.standards.iec.corrections import Correction
from stream_calc.standards.iec.points import agreed_points, at_density
from stream_calc.standards.iec.site import Calibration, InvalidSector
from stream_calc.standards.iec.warranty import BudgetLine, Warranty

_WIND_LABEL, _POWER_LABEL = "Normalised wind speed, m/s", "Power, kW"
_SHOWN_MEAN_MPS = 7

SOURCES = Table(
    "IEC sources",
    "What each step follows",
    (Column("Step"), Column("Follows")),
    (
        (
            "Invalid sectors",
            "The formula in wind-up and OpenOA, on WGS84. An obstacle's equivalent diameter is unverified",
        ),
        ("Site calibration", "PCWG's program. The limit of 0.5 % for convergence is unverified"),
        ("Rotor-equivalent wind speed", "PCWG's program, checked against its published benchmarks"),
        ("Turbulence normalisation", "PCWG's program, checked against its published benchmarks"),
        ("Density, bins and annual energy", "The Wind Energy Handbook"),
        ("A complete data base", "Clause 7.6 of the 2005 edition, as public programs quote it"),
        ("Uncertainty", "The Wind Energy Handbook, eqs. 4.17 to 4.20. The budget names each component's source"),
        ("The verdict", "Contract practice, as the plan states it. It is no part of the standard"),
    ),
    note="The text of IEC 61400-12-1 was not available, and no conformity with it is claimed.",
)


def sectors(found: list[InvalidSector]) -> Iterator[Table]:
    columns = [
        ("cause", "Cause", None),
        ("from_deg", "From, deg", 1),
        ("to_deg", "To, deg", 1),
        ("distance_m", "Distance, m", 0),
        ("bearing_deg", "Bearing, deg", 1),
    ]
    yield listing("Invalid sectors", "Invalid sectors, clockwise from true north", found, columns)


def calibration(found: Calibration) -> Iterator[Table]:
    columns = [
        ("sector_deg", "Sector, deg", 0),
        ("rows", "Segments", 0),
        ("rows_above_8_mps", "Above 8 m/s", 0),
        ("slope", "Slope", 4),
        ("offset_mps", "Offset, m/s", 3),
        ("ratio_at_10_mps", "Ratio at 10 m/s", 4),
        ("complete", "Complete", None),
        ("step_ok", "Small steps", None),
        ("converged", "Converged", None),
    ]
    title = f"Site calibration from {found.hours:,.1f} h: {found.complete_sectors} sectors are complete"
    yield listing("Site calibration", title, found.sectors, columns)


def applied_calibration(report: ReportData) -> Table | None:
    if (table := report.plan.site.calibration) is None:
        return None
    columns = [
        ("sector_deg", "Sector, deg", 0),
        ("width_deg", "Width, deg", 0),
        ("slope", "Slope", 4),
        ("offset_mps", "Offset, m/s", 3),
        ("uncertainty_mps", "Uncertainty, m/s", 3),
    ]
    return listing("Applied calibration", "The site calibration that is applied", table.sectors, columns)


def _shown_energy_mwh(curve: IecCurve | None) -> float | None:
    """Extrapolated, since a correction can move the bin at which the measured energy ends."""
    rows = curve.annual_energy if curve else None
    row = next((each for each in rows or () if each.mean_wind_speed_mps == _SHOWN_MEAN_MPS), None)
    return (row.extrapolated_mwh or row.measured_mwh) if row else None


def corrections(found: list[Correction]) -> Iterator[Table | Chart]:
    energies = (Column(f"Annual energy {each}, MWh", 1) for each in ("without", "with"))
    yield Table(
        "Corrections",
        "Corrections for the rotor and for turbulence",
        (Column("Correction"), Column("Applied"), Column("Hours", 1), Column("Reference energy, %", 3), *energies),
        [
            (
                each.label,
                each.applied,
                each.hours,
                None if each.delta is None else 100 * each.delta,
                *map(_shown_energy_mwh, (each.uncorrected, each.corrected)),
            )
            for each in found
        ],
        note="The reference's energy changes by this much in the test's wind. The annual energies are extrapolated to"
        f" cut-out, for a Rayleigh mean of {_SHOWN_MEAN_MPS} m/s, from the same segments with and without.",
    )
    for each in found:
        if each.corrected and each.uncorrected:
            series = [
                PlottedSeries("Without", "dashed", *_points(each.uncorrected)),
                PlottedSeries("With", "marks", *_points(each.corrected)),
            ]
            yield Chart(f"The curve with and without: {each.label.lower()}", _WIND_LABEL, _POWER_LABEL, series)


def _points(curve: IecCurve) -> tuple[list[float], list[float]]:
    complete = [each for each in curve.bins if each.complete]
    return [each.wind_speed_mps for each in complete], [each.power_kw for each in complete]


def verdict(found: Warranty) -> Iterator[Table]:
    rows: list[tuple[str, Cell | Figure]] = [
        ("Verdict", found.verdict),
        ("Measured annual energy", figure(found.measured_mwh, 1, "MWh")),
        ("Guaranteed annual energy", figure(found.guaranteed_mwh, 1, "MWh")),
        ("Measured over guaranteed", figure(found.ratio, 4)),
        ("Lowest ratio that passes", figure(found.threshold, 4)),
        ("Standard uncertainty, at 68 %", figure(found.uncertainty_percent, 2, "%")),
        ("Hours in the curve", Figure(found.hours, 1, "h")),
    ]
    if found.pending_h:
        rows.append(("Hours that wait for a decision", Figure(found.pending_h, 1, "h")))
    if found.expected:
        rows.append(("Expected to be complete", f"about {found.expected:%Y-%m-%d}"))
    note = found.shortfall and f"The figures are provisional until the data base is complete. {found.shortfall}"
    yield facts("Warranty", "Power-curve warranty", rows, note or "")
    if found.missing:
        columns = (Column("Missing"), Column("Hours", 2), Column("Required", 2), Column("Expected"))
        missing = [
            (each.name, each.hours, each.required_hours, each.expected and f"{each.expected:%Y-%m-%d}")
            for each in found.missing
        ]
        yield Table("Warranty missing", "What the data base still lacks", columns, missing)


def agreement(report: ReportData) -> Table | None:
    plan, reference = report.plan, report.plan.reference
    if (agreed := plan.warranty) is None:
        return None
    year = "the reference's histogram"
    if agreed.mean_wind_speed_mps:
        year = f"Rayleigh, with a mean of {agreed.mean_wind_speed_mps:g} m/s"
    elif reference.weibull_scale_mps and not reference.wind_histogram:
        year = (
            f"Weibull, with a scale of {reference.weibull_scale_mps:g} m/s and a shape of {reference.weibull_shape:g}"
        )
    site = plan.site
    rows: list[tuple[str, Cell | Figure]] = [
        (
            "Warranted level",
            f"{agreed.level_percent:g} %" + (", less the standard uncertainty" if agreed.less_uncertainty else ""),
        ),
        ("Year of wind", year),
        ("Wind speed", "rotor-equivalent" if plan.iec.wind == "rews" else "at the hub"),
        (
            "Site correction",
            "site calibration" if site.calibration else "PTC 42 Table 5.2" if site.wind_adjustment else "none",
        ),
        ("Turbulence", f"normalised to {reference.turbulence:g}" if plan.iec.normalise_turbulence else "as measured"),
        *((f"Limits on {each.channel}", _limit_text(each.min, each.max)) for each in plan.rules.limits),
    ]
    return facts("Warranty terms", "What the parties agreed", rows)


def _limit_text(lowest: float | None, highest: float | None) -> str:
    return " ".join(f"{word} {value:g}" for word, value in (("from", lowest), ("up to", highest)) if value is not None)


def scatter(report: ReportData, found: Warranty) -> Chart:
    segments = report.in_test
    wind_mps, power_kw = at_density(agreed_points(report.plan, segments), segments, found.density_kgm3, report.plan)
    counted = segments.counts_in(ResultGroup.curves)
    series = [
        PlottedSeries("Removed", "faint-cloud", wind_mps[~counted], power_kw[~counted]),
        PlottedSeries("In the curve", "cloud", wind_mps[counted], power_kw[counted]),
    ]
    return Chart(f"Every segment, normalised to {found.density_kgm3:g} kg/m³", _WIND_LABEL, _POWER_LABEL, series)


def curve(found: Warranty) -> Iterator[Table | Chart]:
    complete = [each for each in found.bins if each.complete]
    wind_mps, power_kw, guaranteed_kw, cp = (
        np.array([getattr(each, name) for each in complete], dtype=np.float64)
        for name in ("wind_speed_mps", "power_kw", "guaranteed_kw", "cp")
    )
    series = [
        PlottedSeries("Guaranteed", "dashed", wind_mps, guaranteed_kw),
        PlottedSeries("Measured, complete bins", "marks", wind_mps, power_kw),
    ]
    if complete:
        yield Chart(f"Measured and guaranteed power at {found.density_kgm3:g} kg/m³", _WIND_LABEL, _POWER_LABEL, series)
    if (cp > 0).any():
        yield Chart(
            "Power coefficient",
            _WIND_LABEL,
            "Cp",
            [PlottedSeries("Complete bins", "marks", wind_mps[cp > 0], cp[cp > 0])],
        )
    columns = [
        ("centre_mps", "Bin, m/s", 1),
        ("count", "Segments", 0),
        ("wind_speed_mps", "Wind, m/s", 2),
        ("power_kw", "Power, kW", 1),
        ("guaranteed_kw", "Guaranteed, kW", 1),
        ("cp", "Cp", 3),
        ("uncertainty_kw", "Category A at 68 %, kW", 1),
        ("combined_uncertainty_kw", "Combined at 68 %, kW", 1),
        ("complete", "Complete", None),
    ]
    yield listing("Warranty bins", f"Bins at {found.density_kgm3:g} kg/m³", found.bins, columns)


def annual_energy(found: Warranty) -> Table:
    columns = [
        ("mean_wind_speed_mps", "Rayleigh mean, m/s", 0),
        ("measured_mwh", "Measured, MWh", 1),
        ("uncertainty_mwh", "Uncertainty at 68 %, MWh", 1),
        ("extrapolated_mwh", "Extrapolated, MWh", 1),
        ("guaranteed_mwh", "Guaranteed, MWh", 1),
        ("ratio", "Ratio", 4),
        ("complete", "Complete", None),
    ]
    note = "At full availability. A row is complete if the measured energy is 95 % of the extrapolated."
    return listing("Warranty annual", "Annual energy in other years of wind", found.annual_energy, columns, note=note)


def budget(found: Warranty) -> Table:
    def row(name: str | None, size: str, source: str, mwh: float | None) -> tuple[Cell, ...]:
        percent = None if mwh is None else ratio(100 * mwh, found.measured_mwh or 0)
        return name, size, source, mwh, percent

    return Table(
        "Uncertainty budget",
        "Uncertainty of the annual energy",
        (*map(Column, ("Component", "Standard uncertainty", "Source")), Column("MWh", 1), Column("%", 2)),
        [
            *(row(words(each.name), _size(each), each.source, each.uncertainty_mwh) for each in found.budget),
            row("Category B", "all of the above", "", found.category_b_mwh),
            row("Category A", "scatter in the bins", "Measured", found.category_a_mwh),
        ],
        foot=row("Combined", "", "", found.uncertainty_mwh),
        note="Each component's figure is for it alone. They are combined within each bin, so category B is a little"
        " more than their root sum of squares.",
    )


def _size(line: BudgetLine) -> str:
    terms = ((line.constant, line.unit), (line.percent_of_reading, "%"), (line.percent_of_rated, "% of rated"))
    return " + ".join(f"{value / line.divisor:.3g} {unit}" for value, unit in terms if value) or "0"


def filters(found: Warranty) -> Table:
    columns = [("label", "Filter", None), ("hours", "Removed, h", 1), ("remaining_hours", "Remaining, h", 1)]
    note = "A segment stands under the first filter that removes it." if found.filters else "None has been removed."
    return listing("Warranty filters", "Hours removed by each filter", found.filters, columns, note=note)


def warranty(found: Warranty) -> Iterator[Table | Chart]:
    yield from verdict(found)
    yield from curve(found)
    yield from (annual_energy(found), budget(found), filters(found))
