"""Part V: the instruments, and how their readings are taken in."""

from collections.abc import Iterator
from datetime import datetime

from service.report.record import Record
from service.report.table import Cell, Column, Table
from stream_calc.channels import split_statistic
from stream_calc.plan import Plan
from stream_calc.times import to_datetime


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
