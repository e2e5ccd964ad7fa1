"""The report's general tables: parties, summary, turbine, instruments, exclusions, alerts and one worked segment."""

from collections.abc import Iterator
from datetime import datetime
from math import isnan
from typing import TypeAlias

import numpy as np

from service.report.data import ReportData, software_version
from service.report.default_layout import headline_rows
from service.report.table import Cell, Column, Figure, Table, agreed, facts, figure, words
from stream_calc.arrays import Floats
from stream_calc.channels import split_statistic
from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.segments import Reason
from stream_calc.segments.rules import GROUP_LABELS, RULES
from stream_calc.standards.acceptance import LABELS
from stream_calc.standards.farm.neighbours import BLIND_SPOT
from stream_calc.standards.table import shown_results
from stream_calc.times import to_datetime

_SummaryRow: TypeAlias = tuple[str, Cell | Figure, str]
"""A quantity, its result, and the clause that it follows."""
_NOT_STATED = "not stated"
_WITH_OWN_SUMMARY_ROWS = ("acceptance", "ter", "aer", "availability", "degradation", "duration")


def general_information(report: ReportData) -> Table:
    test, turbine, segments = report.plan.test, report.plan.turbine, report.in_test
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
            ("Test conditions", " ".join(filter(None, (test.conditions, _conditions(report)))) or _NOT_STATED),
            ("Test manager", test.manager or _NOT_STATED),
            ("Status", f"issued as no. {report.issue_details.number}" if report.issue_details else "preliminary"),
            *([("Plan", report.history.plan.text)] if report.history else []),
            ("Results as of", report.results.as_of),
            ("Time zone of all times", report.plan.site.time_zone),
            ("Computed by", software_version()),
            *([("Notice", report.notice)] if report.notice else []),
        ],
    )


def _conditions(report: ReportData) -> str:
    def extent(name: str, values: Floats, digits: int, unit: str) -> str:
        known = values[~np.isnan(values)]
        return f"{name} {known.min():.{digits}f} to {known.max():.{digits}f} {unit}" if len(known) else ""

    valid = report.valid
    extents = (
        extent("wind", valid.test_wind_speed_mps, 1, "m/s"),
        extent("air", valid.test_temperature_c, 0, "°C"),
        extent("density", valid.test_density_kgm3, 2, "kg/m³"),
    )
    return f"In the valid segments: {', '.join(filter(None, extents))}." if len(valid) else ""


def results_summary(report: ReportData) -> Table:
    results = report.results
    rows = [*_acceptance_rows(results), *_ptc42_rows(results), *_availability_rows(results), *_other_rows(report)]
    return Table(
        "Summary",
        "Results (PTC 42 6.2.2)",
        (Column("Quantity"), Column("Result"), Column("Follows")),
        rows,
        note="The uncertainty is no tolerance, and no result is adjusted by it (PTC 42 3.18, 7.4).",
    )


def _acceptance_rows(results: Results) -> Iterator[_SummaryRow]:
    if acceptance := results.acceptance:
        yield "Acceptance", f"{words(acceptance.verdict)}. {acceptance.reason}", "PTC 42 3.10 a"
        for each in acceptance.criteria:
            least = f"{each.required:g} %" if each.name == "availability" else f"{each.required:g}"
            met = "undecided" if each.met is None else each.met
            yield f"Criterion: {LABELS[each.name]} is at least {least}", met, "the plan"


def _ptc42_rows(results: Results) -> Iterator[_SummaryRow]:
    if ter := results.ter:
        uncertainty = figure(ter.uncertainty.total_percent, 2, "% of the ratio")
        basis = "the meters" if ter.energy_from == "meter" else "mean power"
        yield "Test Energy Ratio (TER)", Figure(ter.value, 4), "PTC 42 eq. 22"
        yield "Its uncertainty at 95 %", uncertainty or "None. One run gives no precision.", "PTC 42 7.1"
        yield f"Measured energy, from {basis}", Figure(ter.measured_kwh, 1, "kWh"), "PTC 42 5.4"
        yield "Predicted energy", Figure(ter.predicted_kwh, 1, "kWh"), "PTC 42 5.5"
        yield "Valid test time", Figure(ter.hours, 2, "h"), "PTC 42 eq. 17"
        yield "Runs", Figure(ter.runs, 0), "PTC 42 5.6"
        yield "Mean test air density", Figure(ter.mean_density_kgm3, 3, "kg/m³"), "PTC 42 eq. 13"
    else:
        yield "Test Energy Ratio (TER)", f"None. {results.unavailable.get('ter', '')}", "PTC 42 eq. 22"
    if aer := results.aer:
        yield "Annual Energy Ratio (AER)", Figure(aer.value, 4), "PTC 42 eq. 31"
        yield "Annual energy by the test curve", Figure(aer.test_mwh, 1, "MWh"), "PTC 42 5.8"
        yield "Annual energy by the reference curve", Figure(aer.reference_mwh, 1, "MWh"), "PTC 42 5.3"
        yield "Share that rests on extrapolation", Figure(aer.extrapolated_percent, 1, "%"), "PTC 42 5.8"
    else:
        yield "Annual Energy Ratio (AER)", f"None. {results.unavailable.get('aer', '')}", "PTC 42 eq. 31"
    if results.segments.pending:
        yield "Pending time, in none of these figures", Figure(results.segments.pending_h, 2, "h"), "PTC 42 3.14"
    if results.completeness:
        yield "Agreed minimum hours reached", results.completeness.complete, "PTC 42 Table 5.1"


def _availability_rows(results: Results) -> Iterator[_SummaryRow]:
    if time := results.availability:
        label = "Availability, inferred from power and wind" if time.inferred else "Availability"
        yield label, figure(time.percent, 3, "%") or "None. No time is known.", "NREL duration test 9.4.1.1"
        yield "Time of unknown state", Figure(time.unknown_h, 1, "h"), "NREL duration test 9.4.1.1"
        if time.unknown_h and time.worst_percent is not None:
            yield "At worst, with that time as stopped", Figure(time.worst_percent, 3, "%"), "Added by windwatch"


def _other_rows(report: ReportData) -> Iterator[_SummaryRow]:
    results = report.results
    if results.own_reference:
        yield "Reference", results.own_reference, "As agreed"
    if results.neighbours:
        yield "Output against the neighbours", f"{results.neighbours.finding()}. {BLIND_SPOT}", "Added by windwatch"
    is_duration_test = "duration" in results.standards
    if is_duration_test and results.degradation:
        label = f"Degradation, by the {report.plan.duration.max_change_percent:g} % criterion"
        yield "Output over time", results.degradation.finding(), "Added by windwatch"
        yield label, words(results.degradation.verdict), "NREL duration test 9.4.1.2"
    if is_duration_test and results.duration:
        yield "Duration test", words(results.duration.verdict), "NREL duration test 9.4"
    for name, entry, value in shown_results(results):
        if name not in _WITH_OWN_SUMMARY_ROWS:
            yield from ((label, cell, entry.standard.value) for label, cell in headline_rows(entry, value))


def turbine_description(report: ReportData) -> Table:
    turbine = report.plan.turbine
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


def _linear_text(slope: float, offset: float) -> str:
    if (slope, offset) == (1, 0):
        return "none"
    sign = "\N{MINUS SIGN}" if offset < 0 else "+"
    return f"{slope:.10g} \N{MULTIPLICATION SIGN} raw" + (f" {sign} {abs(offset):.10g}" if offset else "")


def channels(report: ReportData) -> Table:
    plan, rows = report.plan, []
    for source in plan.sources:
        sampled = f"a sample every {source.sample_seconds:g} s"
        taken = sampled if source.kind == "samples" else f"records, stamped at their {source.stamp}"
        for name, mapped in plan.mapping(source).items():
            if name in report.segments and not split_statistic(name)[1]:
                channel = plan.known_channels[name]
                scaling = _linear_text(mapped.slope, mapped.offset)
                rows.append((channel.label, source.name, taken, mapped.column, mapped.unit or channel.unit, scaling))
    headings = ("Channel", "Source", "Taken as", "Field", "Unit", "Scaling")
    return Table(
        "Channels", "Channels that gave data", [*map(Column, headings)], rows, note="" if rows else "None yet."
    )


def instruments(report: ReportData) -> Table:
    plan = report.plan
    rows = [
        (
            plan.known_channels[each.channel].label,
            each.description,
            each.serial,
            _time(plan, each.from_) or "the start",
            None if each.accuracy is None else f"{each.accuracy:g} {_accuracy_unit(plan, each.channel)}",
            _linear_text(*each.correction),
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


def calibrations(report: ReportData) -> Table:
    rows = list(_calibration_rows(report.plan))
    headings = ("Channel", "Serial", "Calibration", "Date", "Due", "Correction", "Applied")
    note = "" if rows else "The plan lists none."
    return Table("Calibrations", "Calibration records (PTC 42 3.16)", [*map(Column, headings)], rows, note=note)


def _calibration_rows(plan: Plan) -> Iterator[tuple[Cell, ...]]:
    for each in plan.instruments:
        names = plan.known_channels[each.channel].label, each.serial
        use = each.post_test.use if each.post_test else "pre"
        before, after = {"pre": ("yes", "no"), "post": ("no", "yes"), "mean": ("averaged", "averaged")}[use]
        dates = _time(plan, each.calibrated), _time(plan, each.due)
        yield *names, "before the test", *dates, _linear_text(each.slope, each.offset), before
        if post := each.post_test:
            yield (
                *names,
                "after the test",
                _time(plan, post.calibrated),
                None,
                _linear_text(post.slope, post.offset),
                after,
            )


def _accuracy_unit(plan: Plan, channel: str) -> str:
    unit = plan.known_channels[channel].unit
    return "%" if unit in ("kW", "kWh") else unit


def _time(plan: Plan, moment: datetime | None) -> datetime | None:
    return moment and to_datetime(plan.time_ms(moment))


def exclusions(report: ReportData) -> Table:
    counts, hours_each = report.results.segments, report.segments.hours_each
    suspect = round(counts.suspect_h / hours_each)
    kinds = [
        ("Valid", "", counts.valid),
        ("Pending: its run is still too short, or a reading or a decision is due", "", counts.pending - suspect),
        *([("Pending: a sensor is suspect, and the parties must decide", "PTC 42 3.14", suspect)] if suspect else []),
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


def hours_counted(report: ReportData) -> Table:
    segments, rows = report.in_test, []
    for group, label in GROUP_LABELS.items():
        counts = segments.counts_in(group)
        left_out, causes = ~counts, []
        for rule in RULES:
            if group in rule.keeps_from and (found := left_out & segments.has(Reason[rule.reason])).any():
                causes.append(f"{rule.label}: {found.sum() * segments.hours_each:,.1f} h")
                left_out &= ~found
        rows.append((label, str(group.name), int(counts.sum()) * segments.hours_each, "\n".join(causes) or None))
    return Table(
        "Hours counted",
        "The hours that each result takes",
        (Column("Results"), Column("Name"), Column("Hours", 1), Column("Left out")),
        rows,
        note="The column counts_in of segments.csv gives these names for each segment.",
    )


def alerts(report: ReportData) -> Table:
    rows = [
        (each.opened, each.resolved or "still open", each.title, each.channel, words(each.cause))
        for each in report.results.alerts
    ]
    headings = ("Opened", "Resolved", "Alert", "Channel", "Likely cause")
    return Table("Alerts", "Alerts from the data", [*map(Column, headings)], rows, note="" if rows else "None.")


def sample_calculation(report: ReportData, place: int) -> Table:
    """One segment, worked step by step. `place` is its index among the valid segments."""

    def value(name: str) -> float:
        return float(report.valid[name][place])

    plan = report.plan
    wind_mps, test_mps = value("measured_wind_speed_mps"), value("test_wind_speed_mps")
    temperature_c, pressure_hpa = value("test_temperature_c"), value("test_pressure_hpa")
    power_kw, minutes = value("mean_power_kw"), plan.rules.segment_minutes
    cups = [f"{value(f'wind_speed_{number}_mps'):.3f}" for number in range(1, plan.site.anemometers + 1)]
    times = "\N{MULTIPLICATION SIGN}"
    density = (
        f"0.3485 {times} {pressure_hpa:.2f} hPa / ({temperature_c:.2f} °C + 273), eq. 13"
        if isnan(value("air_density_kgm3"))
        else "as the density channel gives it"
    )
    energy = (
        f"{value('system_kwh'):.2f} kWh system + {value('auxiliary_kwh'):.2f} kWh auxiliary, eq. 5 and 6"
        if report.results.ter and report.results.ter.energy_from == "meter"
        else f"{power_kw:.2f} kW {times} {minutes}/60 h"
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
        ("Reference power", _reference_lookup_text(report), figure(reference_kw, 2, "kW")),
        (
            "Predicted energy",
            f"{reference_kw:.2f} kW {times} {minutes}/60 h, eq. 14",
            figure(value("predicted_kwh"), 2, "kWh"),
        ),
        ("Measured energy", energy, figure(value("measured_kwh"), 2, "kWh")),
    ]
    end = to_datetime(report.valid.end_ms[place]).astimezone(plan.zone)
    return Table(
        "Sample calculation",
        f"Sample calculation: the segment that ends at {end:%Y-%m-%d %H:%M}",
        (Column("Quantity"), Column("Working"), Column("Result")),
        [step for step in steps if step[2]],
    )


def _reference_lookup_text(report: ReportData) -> str:
    reference = report.plan.reference
    densities = reference.power_curve.densities_kgm3 if reference.power_curve else ()
    if len(densities) > 1:
        return "Table 5.3, interpolated in speed and density"
    ratio = f"density / {densities[0] if densities else reference.curve_density_kgm3:g}"
    if report.plan.turbine.regulation == "stall":
        return f"Table 5.3 at the test wind speed, times {ratio}"
    return f"Table 5.3 at the test wind speed times the cube root of {ratio}"
