"""The forms of PTC 42, Tables 5.1 to 5.9, with the uncertainty and the checks on the test."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from service.report.data import ReportData
from service.report.table import Cell, Column, Figure, Table, agreed, facts, figure, listing, words
from stream_calc.arrays import Floats, Ints, starts_of_stretches
from stream_calc.formulas.bins import round_for_binning
from stream_calc.plan import Plan
from stream_calc.plan.derived import reference_of
from stream_calc.plan.sectors import invalid_sectors_deg
from stream_calc.segments.rules import RULES, groups_in
from stream_calc.times import to_datetime

_PRINTED_ROWS = 36
"""A page shows one run and one bin, at most this long. The workbook shows them all."""


def reference_data(report: ReportData) -> Table:
    plan = report.plan
    rules, site, reference = plan.rules, plan.site, plan.reference
    densities = reference.power_curve.densities_kgm3 if reference.power_curve else ()
    fixed_by = "agreed" if reference.density_kgm3 else "the test's mean"
    rows: list[tuple[str, Cell | Figure]] = [("Minimum test duration", agreed(rules.min_hours, "h"))]
    for wind, above in zip_longest(rules.min_hours_by_wind, rules.min_hours_by_wind[1:]):
        speeds = f"{wind.from_mps:g} to {above.from_mps:g} m/s" if above else f"{wind.from_mps:g} m/s up"
        rows.append((f"Minimum duration from {speeds}", agreed(wind.hours, "h")))
    rows += [
        ("Minimum run duration", agreed(rules.min_run_minutes, "min")),
        ("Segment duration", agreed(rules.segment_minutes, "min")),
        ("Diameter of the swept area", agreed(plan.turbine.rotor_diameter_m, "m")),
        ("Azimuth from rotor to mast", agreed(site.mast_bearing_deg, "deg")),
        ("Distance from rotor to mast", agreed(site.mast_distance_m, "m")),
        ("Invalid azimuths", ", ".join(f"{a:.4g}° to {b:.4g}°" for a, b in invalid_sectors_deg(plan)) or "none"),
        ("Height of the rotor's centre", agreed(plan.turbine.hub_height_m, "m")),
        ("Height of the anemometers", agreed(site.anemometer_height_m, "m")),
        (f"Reference air density, {fixed_by}", figure(report.results.reference_density_kgm3, 3, "kg/m³")),
        ("Air densities of the reference curve", _densities(densities or (reference.curve_density_kgm3,))),
        ("Wind speed bin size", agreed(rules.bin_width_mps, "m/s")),
        ("Minimum energy in a bin", agreed(rules.min_bin_energy_kwh, "kWh")),
        (
            "Adjustments to measured wind speed",
            "Table 5.2" if site.wind_adjustment else "by the site calibration" if site.calibration else "none",
        ),
        ("Reference power", "Table 5.3" if reference.power_curve else "not stated"),
        ("Reference annual wind", _annual_wind(plan)),
    ]
    return facts("5.1 Reference data", "Table 5.1. Reference data agreed by the parties", rows)


def _densities(densities_kgm3: tuple[float, ...]) -> str:
    return " to ".join(f"{each:g}" for each in sorted({densities_kgm3[0], densities_kgm3[-1]})) + " kg/m³"


def _annual_wind(plan: Plan) -> str:
    reference = plan.reference
    if reference.wind_histogram:
        return "a measured histogram"
    if reference.weibull_scale_mps:
        return f"Weibull, scale {reference.weibull_scale_mps:g} m/s, shape {reference.weibull_shape:g}"
    return "not stated"


def wind_adjustment(report: ReportData) -> Table:
    names = "5.2 Wind adjustment", "Table 5.2. Adjustments to measured wind speed, m/s, by azimuth"
    table = report.plan.site.wind_adjustment
    if table is None:
        return Table(*names, (), (), note="None was agreed: the test wind speed is the measured wind speed.")
    sectors = [Column(f"{start:g}°\N{EN DASH}{end:g}°", 2) for start, end in table.sectors_deg]
    rows = [(speed, *row) for speed, row in zip(table.from_speeds_mps, table.adjustment_mps, strict=True)]
    note = "A row holds up to the next row's speed. Data from the invalid azimuths of Table 5.1 does not count."
    return Table(*names, [Column("Measured speed from, m/s", 1), *sectors], rows, note=note)


def reference_power(report: ReportData) -> Table:
    names = "5.3 Reference power", "Table 5.3. Reference power, kW, by air density, kg/m³"
    reference, aer = report.plan.reference, report.results.aer
    curve = reference.power_curve
    if curve is None:
        return Table(*names, (), (), note="The plan has no reference curve.")
    densities = curve.densities_kgm3 or (reference.curve_density_kgm3,)
    digits = 0 if all(power_kw == round(power_kw) for row in curve.power_kw for power_kw in row) else 2
    hours = {row.wind_speed_mps: row.hours for row in aer.table} if aer else {}
    rows = [(speed, hours.get(speed), *row) for speed, row in zip(curve.speeds_mps, curve.power_kw, strict=True)]
    annual = {each.density_kgm3: each.reference_mwh for each in aer.reference_by_density} if aer else {}
    columns = [Column("Test wind speed, m/s", 2), Column("Hours a year", 0)]
    return Table(
        *names,
        [*columns, *(Column(f"{density:g}", digits) for density in densities)],
        rows,
        foot=("Annual energy, MWh", None, *map(annual.get, densities)) if annual else (),
        note="The hours are those of Table 5.9." if aer else "",
    )


@dataclass(frozen=True)
class SegmentTables:
    """Tables 5.4, 5.5 and 5.7, which have a row for each valid segment, and the table of those left out."""

    report: ReportData
    all_segments: bool

    @cached_property
    def run_numbers(self) -> Ints:
        valid = self.report.valid
        return np.cumsum(np.diff(valid.start_ms, prepend=0) != valid.length_ms)

    @cached_property
    def sample_run(self) -> Ints:
        """The valid segments that are shown: on a page, the first run that fits."""
        return self._sample(self.run_numbers, preferred=np.unique(self.run_numbers))

    def measured(self) -> Table:
        valid = self.report.valid
        columns = [
            (Column("Measured wind, m/s", 2), valid.measured_wind_speed_mps),
            (Column("Azimuth, deg", 0), valid["wind_direction_deg"]),
            (Column("Air, °C", 1), valid.test_temperature_c),
            (Column("Pressure, hPa", 1), valid.test_pressure_hpa),
            (Column("System meter, kWh", 1), valid["system_energy_kwh"]),
            (Column("Aux. meter, kWh", 1), valid["auxiliary_energy_kwh"]),
            (Column("Power, kW", 1), valid.mean_power_kw),
            (Column("Measured energy, kWh", 1), valid.measured_kwh),
        ]
        title = "Table 5.4. Measured run data and measured energy"
        table = self._table("5.4 Measured energy", title, self.sample_run, columns, summed=(-1,))
        return replace(table, note=f"{self._opening_readings()} {table.note}".strip())

    def _opening_readings(self) -> str:
        """The PTC's row 0: what the meters showed when the first run that is listed began."""
        segments, valid = self.report.segments, self.report.valid
        before = segments.take(np.isin(segments.end_ms, valid.start_ms[self.sample_run[:1]]))
        readings = [
            f"{before[f'{meter}_energy_kwh'][0]:,.1f} kWh ({meter})"
            for meter in ("system", "auxiliary")
            if f"{meter}_energy_kwh" in before
        ]
        return f"Meter readings before the first row: {' and '.join(readings)}." if readings else ""

    def predicted(self) -> Table:
        valid = self.report.valid
        columns = [
            *self._conditions(),
            (Column("Reference power, kW", 1), valid.reference_power_kw),
            (Column("Predicted energy, kWh", 1), valid.predicted_kwh),
        ]
        return self._table("5.5 Predicted energy", "Table 5.5. Predicted energy", self.sample_run, columns, (0, -1))

    def binned(self) -> Table:
        valid, results = self.report.valid, self.report.results
        sheet, title = "5.7 Bin data", "Table 5.7. Test data by wind speed bin"
        reference, density_kgm3 = reference_of(self.report.plan), results.reference_density_kgm3
        if not (results.bins and reference and density_kgm3):
            return Table(sheet, title, (), (), note=results.unavailable.get("bins", ""))
        wind_mps = valid.test_wind_speed_mps
        edges_mps = [each.from_mps for each in results.bins[1:]]
        bin_numbers = np.searchsorted(edges_mps, round_for_binning(wind_mps), side="right") + 1
        factor = reference.density_factor(wind_mps, valid.test_density_kgm3, density_kgm3)
        columns = [
            (Column("Bin", 0), bin_numbers.astype(np.float64)),
            *self._conditions(),
            (Column("Measured energy, kWh", 1), valid.measured_kwh),
            (Column(f"Energy at {density_kgm3:g} kg/m³, kWh", 1), valid.measured_kwh * factor),
        ]
        filled = np.unique(bin_numbers)
        fullest_first = filled[np.argsort(-np.bincount(bin_numbers, valid.measured_kwh)[filled], kind="stable")]
        return self._table(sheet, title, self._sample(bin_numbers, fullest_first), columns, summed=(1, -2, -1))

    def left_out(self) -> Table:
        """Unbroken periods whose segments have the same reasons. Any other segment counts in every result."""
        segments = self.report.in_test
        sheet, title = "Segments left out", "Segments that some result leaves out"
        if not segments.reasons.any():
            return Table(sheet, title, (), (), note="There are none.")
        firsts = starts_of_stretches((np.diff(segments.reasons) != 0) | (np.diff(segments.groups) != 0))
        lasts = np.append(firsts[1:], len(segments)) - 1
        periods = [each for each in zip(firsts.tolist(), lasts.tolist(), strict=True) if segments.reasons[each[0]]]
        longest = sorted(sorted(periods, key=lambda each: each[0] - each[1])[:_PRINTED_ROWS])
        rows = [
            (
                to_datetime(int(segments.start_ms[first])),
                to_datetime(int(segments.end_ms[last])),
                ", ".join(rule.label for rule in RULES if segments.reasons[first] & rule.bit),
                ", ".join(groups_in(int(segments.groups[first]))) or "none",
            )
            for first, last in (periods if self.all_segments else longest)
        ]
        some = f"The {len(rows)} longest of {len(periods):,} periods; the workbook has all. "
        note = f"{some if len(rows) < len(periods) else ''}A segment with no reason counts in every result."
        return Table(sheet, title, [*map(Column, ("From", "To", "Reasons", "Counts in"))], rows, note=note)

    def _conditions(self) -> list[tuple[Column, Floats]]:
        valid = self.report.valid
        return [
            (Column("Duration, h", 3), np.full(len(valid), valid.hours_each)),
            (Column("Test wind, m/s", 2), valid.test_wind_speed_mps),
            (Column("Air density, kg/m³", 3), valid.test_density_kgm3),
        ]

    def _sample(self, groups: Ints, preferred: Ints) -> Ints:
        if self.all_segments or not len(groups):
            return np.argsort(groups, kind="stable")
        fitting = preferred[np.bincount(groups)[preferred] <= _PRINTED_ROWS]
        return np.flatnonzero(groups == (fitting if len(fitting) else preferred)[0])

    def _table(
        self, sheet: str, title: str, shown: Ints, columns: Sequence[tuple[Column, Floats]], summed: Sequence[int]
    ) -> Table:
        if not len(shown):
            return Table(sheet, title, (), (), note="No segment is valid yet.")
        listed = shown if self.all_segments else shown[:_PRINTED_ROWS]
        runs = self.run_numbers[listed]
        keys = [
            runs.tolist(),
            (listed - np.searchsorted(self.run_numbers, runs) + 1).tolist(),
            [to_datetime(end_ms) for end_ms in self.report.valid.end_ms[listed]],
        ]
        totals: list[Cell] = [None] * len(columns)
        for place in summed:
            totals[place] = float(columns[place][1][shown].sum())
        known = [place for place, (_, values) in enumerate(columns) if not np.isnan(values[shown]).all()]
        note = "" if len(shown) == len(self.run_numbers) else "A sample: the workbook has every valid segment."
        if len(listed) < len(shown):
            note += f" The first {len(listed)} rows are printed; the total is of all {len(shown):,}."
        return Table(
            sheet,
            title,
            [Column("Run", 0), Column("Segment", 0), Column("Ends"), *(columns[place][0] for place in known)],
            list(zip(*keys, *(columns[place][1][listed].tolist() for place in known), strict=True)),
            foot=("Total", None, None, *(totals[place] for place in known)),
            note=note.strip(),
        )


def energy_ratio(report: ReportData) -> Table:
    names = "5.6 Test Energy Ratio", "Table 5.6. The Test Energy Ratio"
    runs, ter = report.results.runs, report.results.ter
    if not (runs and ter):
        return Table(*names, (), (), note=report.results.unavailable.get("ter", ""))
    energies = {"predicted_kwh": "Predicted", "system_kwh": "System", "auxiliary_kwh": "Auxiliary"}
    energies = {name: label for name, label in energies.items() if any(getattr(run, name) is not None for run in runs)}
    energies["measured_kwh"] = "Measured"
    columns = [Column("Run", 0), Column("Starts"), Column("Duration, h", 2)]
    return Table(
        *names,
        [*columns, *(Column(f"{label}, kWh", 1) for label in energies.values())],
        [(number, run.start, run.hours, *(getattr(run, n) for n in energies)) for number, run in enumerate(runs, 1)],
        foot=("Total", None, ter.hours, *(sum(getattr(run, name) or 0 for run in runs) for name in energies)),
        note=f"TER = {ter.measured_kwh:,.1f} kWh / {ter.predicted_kwh:,.1f} kWh = {ter.value:.4f}",
    )


def power_points(report: ReportData) -> Table:
    results = report.results
    density = f"Test energy and power are at {results.reference_density_kgm3 or 0:g} kg/m³ (eq. 23)."
    return listing(
        "5.8 Test power",
        "Table 5.8. Test power data points",
        results.bins or (),
        [
            ("from_mps", "From, m/s", 1),
            ("to_mps", "To, m/s", 1),
            ("hours", "Time, h", 2),
            ("wind_speed_mps", "Mean wind, m/s", 2),
            ("measured_kwh", "Measured energy, kWh", 1),
            ("adjusted_kwh", "Test energy, kWh", 1),
            ("power_kw", "Test power, kW", 1),
            ("reference_power_kw", "Reference power, kW", 1),
        ],
        note=density if results.bins else results.unavailable.get("bins", ""),
    )


def annual_energy(report: ReportData) -> Table:
    names = "5.9 Annual energy", "Table 5.9. Annual energy and the Annual Energy Ratio"
    aer = report.results.aer
    if aer is None:
        return Table(*names, (), (), note=report.results.unavailable.get("aer", ""))
    return listing(
        *names,
        aer.table,
        [
            ("wind_speed_mps", "Test wind, m/s", 1),
            ("hours", "Hours a year", 1),
            ("test_power_kw", "Test power, kW", 1),
            ("test_mwh", "Test energy, MWh", 1),
            ("reference_power_kw", "Reference power, kW", 1),
            ("reference_mwh", "Reference energy, MWh", 1),
            ("extrapolated", "Extrapolated", None),
        ],
        foot=("Total", sum(row.hours for row in aer.table), None, aer.test_mwh, None, aer.reference_mwh, None),
        note=f"AER = {aer.test_mwh:,.1f} MWh / {aer.reference_mwh:,.1f} MWh = {aer.value:.4f}. "
        f"The test curve's fit is {words(aer.fit)}.",
    )


def uncertainty(report: ReportData) -> Table | None:
    if report.results.ter is None:
        return None
    found = report.results.ter.uncertainty
    rows: list[tuple[Cell, ...]] = [
        (f"Bias: {words(part.source)}", f"{part.bias:.3g} {part.unit}", part.percent) for part in found.parts
    ]
    rows.append(("Bias B, root sum of squares", None, found.bias_percent))
    if found.student_t is not None:
        rows.append(("Standard error S, from whole runs", None, found.standard_error_percent))
        student = f"t = {found.student_t:.2f}, {found.degrees_of_freedom or 0:.0f} degrees of freedom"
        rows.append(("Precision tS", student, found.precision_percent))
    return Table(
        "Uncertainty",
        "Uncertainty of the TER at 95 % (PTC 42 7.1)",
        (Column("Part"), Column("Input"), Column("Effect on the TER, %", 2)),
        rows,
        foot=("Total, √(B² + (tS)²)", None, found.total_percent),
        note="" if found.student_t else "One run gives no precision, and so no total.",
    )


def completeness(report: ReportData) -> Table | None:
    if report.results.completeness is None:
        return None
    columns = [("name", "Criterion", None), ("hours", "Valid, h", 2), ("required_hours", "Agreed, h", 2)]
    title = "Valid hours against the agreed minimum (PTC 42 Table 5.1)"
    return listing("Completeness", title, report.results.completeness.criteria, [*columns, ("met", "Met", None)])


def setup_checks(report: ReportData) -> Table:
    return Table(
        "Set-up checks",
        "Checks of the set-up (PTC 42 section 4)",
        (Column("Check"), Column("Clause"), Column("State"), Column("Finding")),
        [(words(each.check), each.clause, words(each.state), each.text) for each in report.results.setup],
    )


def shear(report: ReportData) -> Table | None:
    found = report.results.shear
    if found is None:
        return None
    ratio = "" if found.energy_ratio is None else f" The energy ratio E3/E1 is {found.energy_ratio:.3f}."
    return listing(
        "Shear",
        "Wind shear (PTC 42 A.6)",
        found.levels,
        [("channel", "Channel", None), ("height_m", "Height, m", 1), ("wind_speed_mps", "Mean wind, m/s", 2)],
        note=f"The exponent is {found.exponent:.3f}, from {found.hours:,.1f} h.{ratio}",
    )
