"""PTC 42 Tables 5.1 to 5.3: what the parties agreed before the test."""

from itertools import zip_longest

from service.report.record import Record
from service.report.table import Cell, Column, Figure, Table, agreed, facts, figure
from stream_calc.plan import Plan


def reference_data(record: Record) -> Table:
    plan = record.plan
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
        ("Invalid azimuths", ", ".join(f"{a:g}° to {b:g}°" for a, b in site.invalid_sectors_deg) or "none"),
        ("Height of the rotor's centre", agreed(plan.turbine.hub_height_m, "m")),
        ("Height of the anemometers", agreed(site.anemometer_height_m, "m")),
        (f"Reference air density, {fixed_by}", figure(record.results.reference_density_kgm3, 3, "kg/m³")),
        ("Air densities of the reference curve", _densities(densities or (reference.curve_density_kgm3,))),
        ("Wind speed bin size", agreed(rules.bin_width_mps, "m/s")),
        ("Minimum energy in a bin", agreed(rules.min_bin_energy_kwh, "kWh")),
        ("Adjustments to measured wind speed", "Table 5.2" if site.wind_adjustment else "none"),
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


def wind_adjustment(record: Record) -> Table:
    names = "5.2 Wind adjustment", "Table 5.2. Adjustments to measured wind speed, m/s, by azimuth"
    table = record.plan.site.wind_adjustment
    if table is None:
        return Table(*names, (), (), note="None was agreed: the test wind speed is the measured wind speed.")
    sectors = [Column(f"{start:g}°\N{EN DASH}{end:g}°", 2) for start, end in table.sectors_deg]
    rows = [(speed, *row) for speed, row in zip(table.from_speeds_mps, table.adjustment_mps, strict=True)]
    note = "A row holds up to the next row's speed. Data from the invalid azimuths of Table 5.1 does not count."
    return Table(*names, [Column("Measured speed from, m/s", 1), *sectors], rows, note=note)


def reference_power(record: Record) -> Table:
    names = "5.3 Reference power", "Table 5.3. Reference power, kW, by air density, kg/m³"
    reference, aer = record.plan.reference, record.results.aer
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
