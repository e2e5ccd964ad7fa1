"""What was left out and why, what people decided, and one segment worked by hand."""

from math import isclose, isnan

from service.report.record import Record
from service.report.table import Column, Table, figure, words
from stream_calc.effects import effect_among
from stream_calc.logbook import Entry
from stream_calc.segments.rules import RULES
from stream_calc.times import to_datetime, to_ms


def exclusions(record: Record) -> Table:
    counts, hours_each = record.results.segments, record.segments.hours_each
    kinds = [
        ("Valid", "", counts.valid),
        ("Pending: its run is still too short, or a meter reading is due", "", counts.pending),
    ]
    for rule in RULES:
        if count := counts.rejected.get(rule.reason):
            kinds.append((f"Rejected: {rule.label}", rule.clause, count))
    total = sum(count for _, _, count in kinds)
    return Table(
        "Exclusions",
        "Which segments count for the TER",
        (Column("State"), Column("Clause"), Column("Segments", 0), Column("Hours", 1), Column("Share, %", 1)),
        [(label, clause, n, n * hours_each, 100 * n / total if total else None) for label, clause, n in kinds],
        foot=("Total", None, total, total * hours_each, None),
        note="A rejected segment is counted once, under the first reason that applies.",
    )


def logbook(record: Record) -> Table:
    rows = [
        (each.from_, each.to, _account(each), _standing(each), _effect(record, each)) for each in record.results.logbook
    ]
    headings = ("From", "To", "Entry", "State", "Without it → with it")
    note = "Only agreed entries change a result." if rows else "It is empty."
    return Table("Logbook", "Logbook (PTC 42 3.14, 3.15)", [*map(Column, headings)], rows, note=note)


def _effect(record: Record, entry: Entry) -> str | None:
    results = record.results
    effect = effect_among(record.plan, record.segments, results.logbook, entry, to_ms(results.as_of))
    if effect is None:
        return None
    lines = []
    for name, form in (
        ("valid_hours", "{:,.2f} → {:,.2f} h"),
        ("ter", "TER {:.4f} → {:.4f}"),
        ("availability_percent", "available {:.3f} → {:.3f} %"),
    ):
        before, after = getattr(effect.without_entry, name), getattr(effect.with_entry, name)
        if None not in (before, after) and not isclose(before, after):
            lines.append(form.format(before, after).replace(" ", "\N{NO-BREAK SPACE}"))
    return "\n".join(lines) or "no change"


def _account(entry: Entry) -> str:
    shift = entry.source and f"{entry.source} by {entry.shift_seconds:+.10g} s"
    action = ": ".join(filter(None, (words(entry.action), words(entry.time_class or entry.subject), shift)))
    return f"{entry.id}. {action}, by {entry.author}\n{entry.reason}"


def _standing(entry: Entry) -> str:
    return f"{entry.state} (agreed by {', '.join(entry.agreed_by)})" if entry.agreed_by else entry.state


def alerts(record: Record) -> Table:
    rows = [
        (each.opened, each.resolved or "still open", each.title, each.channel, words(each.cause))
        for each in record.results.alerts
    ]
    headings = ("Opened", "Resolved", "Alert", "Channel", "Likely cause")
    return Table("Alerts", "Alerts from the data", [*map(Column, headings)], rows, note="" if rows else "None.")


def sample_calculation(record: Record, place: int) -> Table:
    """`place` counts among the valid segments."""

    def value(name: str) -> float:
        return float(record.valid[name][place])

    plan = record.plan
    wind_mps, test_mps, power_kw = (
        value("measured_wind_speed_mps"),
        value("test_wind_speed_mps"),
        value("mean_power_kw"),
    )
    temperature_c, pressure_hpa, length = (
        value("test_temperature_c"),
        value("test_pressure_hpa"),
        plan.rules.segment_minutes,
    )
    cups = [f"{value(f'wind_speed_{number}_mps'):.3f}" for number in range(1, plan.site.anemometers + 1)]
    times = "\N{MULTIPLICATION SIGN}"
    density = (
        f"0.3485 {times} {pressure_hpa:.2f} hPa / ({temperature_c:.2f} °C + 273), eq. 13"
        if isnan(value("air_density_kgm3"))
        else "as the density channel gives it"
    )
    energy = (
        f"{value('system_kwh'):.2f} kWh system + {value('auxiliary_kwh'):.2f} kWh auxiliary, eq. 5 and 6"
        if record.results.ter and record.results.ter.energy_from == "meter"
        else f"{power_kw:.2f} kW {times} {length}/60 h"
    )
    reference_kw = value("reference_power_kw")
    steps = [
        (
            "Measured wind speed",
            f"({' + '.join(cups)}) / 2" if cups[1:] else "one anemometer",
            figure(wind_mps, 3, "m/s"),
        ),
        ("Test wind speed", f"{wind_mps:.3f} {test_mps - wind_mps:+.3f}, eq. 1", figure(test_mps, 3, "m/s")),
        ("Test air density", density, figure(value("test_density_kgm3"), 4, "kg/m³")),
        ("Reference power", _reference_reading(record), figure(reference_kw, 2, "kW")),
        (
            "Predicted energy",
            f"{reference_kw:.2f} kW {times} {length}/60 h, eq. 14",
            figure(value("predicted_kwh"), 2, "kWh"),
        ),
        ("Measured energy", energy, figure(value("measured_kwh"), 2, "kWh")),
    ]
    end = to_datetime(record.valid.end_ms[place]).astimezone(plan.zone)
    return Table(
        "Sample calculation",
        f"Sample calculation: the segment that ends at {end:%Y-%m-%d %H:%M}",
        (Column("Quantity"), Column("Working"), Column("Result")),
        [step for step in steps if step[2]],
    )


def _reference_reading(record: Record) -> str:
    reference = record.plan.reference
    densities = reference.power_curve.densities_kgm3 if reference.power_curve else ()
    if len(densities) > 1:
        return "Table 5.3, interpolated in speed and density"
    ratio = f"density / {densities[0] if densities else reference.curve_density_kgm3:g}"
    if record.plan.turbine.regulation == "stall":
        return f"Table 5.3 at the test wind speed, times {ratio}"
    return f"Table 5.3 at the test wind speed times the cube root of {ratio}"
