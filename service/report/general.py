"""Parts I to III and V of the report: who tested what, the results in brief, and the instruments."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from service.report.record import Record, software
from service.report.table import Cell, Column, Figure, Table, agreed, facts, figure, words
from stream_calc.arrays import Floats
from stream_calc.channels import split_statistic
from stream_calc.plan import Plan
from stream_calc.times import to_datetime

_NOT_STATED = "not stated"


def general_information(record: Record) -> Table:
    test, turbine, segments = record.plan.test, record.plan.turbine, record.in_test
    identity = ", ".join(filter(None, (turbine.id, turbine.model, turbine.serial and f"serial {turbine.serial}")))
    return facts(
        "General",
        "General information (PTC 42 6.2.1)",
        [
            ("First segment starts", to_datetime(segments.start_ms[0]) if len(segments) else "no data yet"),
            ("Last segment ends", to_datetime(segments.end_ms[-1]) if len(segments) else "no data yet"),
            ("Parties", "; ".join(test.parties) or _NOT_STATED),
            ("Representatives", test.representatives or _NOT_STATED),
            ("Object of the test", test.object or _NOT_STATED),
            ("Location", test.location or _NOT_STATED),
            ("Manufacturer", turbine.manufacturer or _NOT_STATED),
            ("Turbine", identity),
            ("Test conditions", " ".join(filter(None, (test.conditions, _conditions(record)))) or _NOT_STATED),
            ("Test manager", test.manager or _NOT_STATED),
            ("Status", f"issued as no. {record.imprint.number}" if record.imprint else "preliminary"),
            ("Results as of", record.results.as_of),
            ("Time zone of all times", record.plan.site.time_zone),
            ("Computed by", software()),
            *([("Notice", record.notice)] if record.notice else []),
        ],
    )


def _conditions(record: Record) -> str:
    def extent(name: str, values: Floats, digits: int, unit: str) -> str:
        known = values[~np.isnan(values)]
        return f"{name} {known.min():.{digits}f} to {known.max():.{digits}f} {unit}" if len(known) else ""

    valid = record.valid
    extents = (
        extent("wind", valid.test_wind_speed_mps, 1, "m/s"),
        extent("air", valid.test_temperature_c, 0, "°C"),
        extent("density", valid.test_density_kgm3, 2, "kg/m³"),
    )
    return f"In the valid segments: {', '.join(filter(None, extents))}." if len(valid) else ""


def summary(record: Record) -> Table:
    results = record.results
    rows: list[tuple[str, Cell | Figure, str]] = []

    def lacking(label: str, name: str, standard: str) -> None:
        rows.append((label, f"None. {results.unavailable.get(name, '')}", standard))

    if ter := results.ter:
        uncertainty = figure(ter.uncertainty.total_percent, 2, "% of the ratio")
        basis = "the meters" if ter.energy_from == "meter" else "mean power"
        rows += [
            ("Test Energy Ratio (TER)", Figure(ter.value, 4), "PTC 42 eq. 22"),
            ("Its uncertainty at 95 %", uncertainty or "None. One run gives no precision.", "PTC 42 7.1"),
            (f"Measured energy, from {basis}", Figure(ter.measured_kwh, 1, "kWh"), "PTC 42 5.4"),
            ("Predicted energy", Figure(ter.predicted_kwh, 1, "kWh"), "PTC 42 5.5"),
            ("Valid test time", Figure(ter.hours, 2, "h"), "PTC 42 eq. 17"),
            ("Runs", Figure(ter.runs, 0), "PTC 42 5.6"),
            ("Mean test air density", Figure(ter.mean_density_kgm3, 3, "kg/m³"), "PTC 42 eq. 13"),
        ]
    else:
        lacking("Test Energy Ratio (TER)", "ter", "PTC 42 eq. 22")
    if aer := results.aer:
        rows += [
            ("Annual Energy Ratio (AER)", Figure(aer.value, 4), "PTC 42 eq. 31"),
            ("Annual energy by the test curve", Figure(aer.test_mwh, 1, "MWh"), "PTC 42 5.8"),
            ("Annual energy by the reference curve", Figure(aer.reference_mwh, 1, "MWh"), "PTC 42 5.3"),
            ("Share that rests on extrapolation", Figure(aer.extrapolated_percent, 1, "%"), "PTC 42 5.8"),
        ]
    else:
        lacking("Annual Energy Ratio (AER)", "aer", "PTC 42 eq. 31")
    if results.completeness:
        rows.append(("Agreed minimum hours reached", results.completeness.complete, "PTC 42 Table 5.1"))
    if time := results.availability:
        label = "Availability, inferred from power and wind" if time.inferred else "Availability"
        rows += [
            (label, figure(time.percent, 3, "%") or "None. No time is known.", "NREL duration test 9.4.1.1"),
            ("Time of unknown state", Figure(time.unknown_h, 1, "h"), "NREL duration test 9.4.1.1"),
        ]
    if results.degradation:
        rows.append(("Degradation", words(results.degradation.verdict), "NREL duration test 9.4.1.2"))
    if results.duration:
        rows.append(("Duration test", words(results.duration.verdict), "NREL duration test 9.4"))
    return Table(
        "Summary",
        "Results (PTC 42 6.2.2)",
        (Column("Quantity"), Column("Result"), Column("Follows")),
        rows,
        note="The uncertainty is no tolerance, and no result is adjusted by it (PTC 42 3.18, 7.4).",
    )


def turbine_description(record: Record) -> Table:
    turbine = record.plan.turbine
    return facts(
        "Turbine",
        "The turbine, as the plan describes it (PTC 42 6.2.3)",
        [
            ("Manufacturer", turbine.manufacturer or _NOT_STATED),
            ("Model", turbine.model or _NOT_STATED),
            ("Serial number", turbine.serial or _NOT_STATED),
            ("Rated power", agreed(turbine.rated_power_kw, "kW")),
            ("Power regulation", turbine.regulation),
            ("Cut-in wind speed", agreed(turbine.cut_in_mps, "m/s")),
            ("Cut-out wind speed", agreed(turbine.cut_out_mps, "m/s")),
            ("Rotor diameter", agreed(turbine.rotor_diameter_m, "m")),
            ("Hub height", agreed(turbine.hub_height_m, "m")),
            *([("Description", turbine.description)] if turbine.description else []),
        ],
    )


def linear(slope: float, offset: float) -> str:
    if (slope, offset) == (1, 0):
        return "none"
    sign = "\N{MINUS SIGN}" if offset < 0 else "+"
    return f"{slope:.10g} \N{MULTIPLICATION SIGN} raw" + (f" {sign} {abs(offset):.10g}" if offset else "")


def channels(record: Record) -> Table:
    plan, rows = record.plan, []
    for source in plan.sources:
        sampled = f"a sample every {source.sample_seconds:g} s"
        taken = sampled if source.kind == "samples" else f"records, stamped at their {source.stamp}"
        for name, mapped in plan.mapping(source).items():
            if name in record.segments and not split_statistic(name)[1]:
                channel = plan.known_channels[name]
                scaling = linear(mapped.slope, mapped.offset)
                rows.append((channel.label, source.name, taken, mapped.column, mapped.unit or channel.unit, scaling))
    headings = ("Channel", "Source", "Taken as", "Field", "Unit", "Scaling")
    return Table(
        "Channels", "Channels that gave data", [*map(Column, headings)], rows, note="" if rows else "None yet."
    )


def instruments(record: Record) -> Table:
    plan = record.plan
    rows = [
        (
            plan.known_channels[each.channel].label,
            each.description,
            each.serial,
            _time(plan, each.from_) or "the start",
            None if each.accuracy is None else f"{each.accuracy:g} {_accuracy_unit(plan, each.channel)}",
            linear(*each.correction),
        )
        for each in plan.instruments
    ]
    headings = ("Channel", "Instrument", "Serial", "In use from", "Accuracy", "Correction applied")
    note = (
        "Readings are stored as measured. The readings export holds the raw values, and the segment export the "
        "corrected ones (PTC 42 3.17)."
        if rows
        else "The plan lists no instruments, so no calibration is applied."
    )
    return Table("Instruments", "Instruments", [*map(Column, headings)], rows, note=note)


def calibrations(record: Record) -> Table:
    rows = list(_calibration_rows(record.plan))
    headings = ("Channel", "Serial", "Calibration", "Date", "Due", "Correction", "Applied")
    note = "" if rows else "The plan lists none."
    return Table("Calibrations", "Calibration records (PTC 42 3.16)", [*map(Column, headings)], rows, note=note)


def _calibration_rows(plan: Plan) -> Iterator[tuple[Cell, ...]]:
    for each in plan.instruments:
        names = plan.known_channels[each.channel].label, each.serial
        use = each.post_test.use if each.post_test else "pre"
        before, after = {"pre": ("yes", "no"), "post": ("no", "yes"), "mean": ("averaged", "averaged")}[use]
        dates = _time(plan, each.calibrated), _time(plan, each.due)
        yield *names, "before the test", *dates, linear(each.slope, each.offset), before
        if post := each.post_test:
            yield *names, "after the test", _time(plan, post.calibrated), None, linear(post.slope, post.offset), after


def _accuracy_unit(plan: Plan, channel: str) -> str:
    unit = plan.known_channels[channel].unit
    return "%" if unit in ("kW", "kWh") else unit


def _time(plan: Plan, moment: datetime | None) -> datetime | None:
    return moment and to_datetime(plan.time_ms(moment))
