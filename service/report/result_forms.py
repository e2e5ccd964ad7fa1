"""PTC 42 Tables 5.6, 5.8 and 5.9, the uncertainty, and the checks on the test."""

from service.report.record import Record
from service.report.table import Cell, Column, Table, listing, words


def energy_ratio(record: Record) -> Table:
    names = "5.6 Test Energy Ratio", "Table 5.6. The Test Energy Ratio"
    runs, ter = record.results.runs, record.results.ter
    if not (runs and ter):
        return Table(*names, (), (), note=record.results.unavailable.get("ter", ""))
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


def power_points(record: Record) -> Table:
    results = record.results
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


def annual_energy(record: Record) -> Table:
    names = "5.9 Annual energy", "Table 5.9. Annual energy and the Annual Energy Ratio"
    aer = record.results.aer
    if aer is None:
        return Table(*names, (), (), note=record.results.unavailable.get("aer", ""))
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


def uncertainty(record: Record) -> Table | None:
    if record.results.ter is None:
        return None
    found = record.results.ter.uncertainty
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


def completeness(record: Record) -> Table | None:
    if record.results.completeness is None:
        return None
    columns = [("name", "Criterion", None), ("hours", "Valid, h", 2), ("required_hours", "Agreed, h", 2)]
    title = "Valid hours against the agreed minimum (PTC 42 Table 5.1)"
    return listing("Completeness", title, record.results.completeness.criteria, [*columns, ("met", "Met", None)])


def setup_checks(record: Record) -> Table:
    return Table(
        "Set-up checks",
        "Checks of the set-up (PTC 42 section 4)",
        (Column("Check"), Column("Clause"), Column("State"), Column("Finding")),
        [(words(each.check), each.clause, words(each.state), each.text) for each in record.results.setup],
    )


def shear(record: Record) -> Table | None:
    found = record.results.shear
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
