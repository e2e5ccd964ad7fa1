"""Segments as CSV. Summing the energies of its valid rows gives the Test Energy Ratio."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from io import StringIO

import numpy as np
import orjson

from service.report.readings_csv import slices
from stream_calc.arrays import Floats
from stream_calc.channels import STATISTICS, split_statistic
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.plan.categories import CATEGORY_NAMES
from stream_calc.readings.calibration import calibrations
from stream_calc.readings.mapping import RAW
from stream_calc.segments import AssessedSegments, SegmentState, TimeClass
from stream_calc.segments.rules import groups_in, reasons_in
from stream_calc.standards.farm.potential import BASES
from stream_calc.standards.iec.points import agreed_points, at_density, turbulence_power_kw

_CORRECTION = "_correction"
_DERIVED = {
    "test_wind_speed_mps": "test_wind_speed_mps",
    "air_density_kgm3": "test_density_kgm3",
    "measured_kwh": "measured_kwh",
    "predicted_kwh": "predicted_kwh",
    "measured_wind_speed_mps": "measured_wind_speed_mps",
    "reference_power_kw": "reference_power_kw",
    "system_kwh": "system_kwh",
    "auxiliary_kwh": "auxiliary_kwh",
    "turbulence_intensity": "turbulence_intensity",
    "gust_mps": "gust_mps",
}
"""Each heading's column. A density channel is used as it is, so its mean stands under the same heading."""
_IEC = ("iec_wind_speed_mps", "iec_power_kw", "shear_exponent", "veer_deg", "rews_mps", "turbulence_power_kw")
_FARM_TEXTS = ("category", "potential_from")


def csv_lines(plan: Plan, batches: Iterable[AssessedSegments], logbook: Sequence[Entry] = ()) -> Iterator[str]:
    """The headings, then a few thousand rows at a time. The plan alone decides the columns."""
    columns = _DERIVED | {name: name for name in _channel_columns(plan) if name not in _DERIVED}
    columns |= {name: name for name in _IEC}
    texts = ["time_class", "flags", "logbook", "counts_in"]
    if plan.farm:
        columns |= {name: name for name in ("potential_kw", "lost_kwh")}
        texts += _FARM_TEXTS
    yield ",".join(("start", "state", "reasons", *columns, *texts)) + "\n"
    for batch in batches:
        for some in slices(len(batch), len(columns)):
            part = _with_iec_columns(plan, batch.take(some))
            yield _rows(plan, part, list(columns.values()), logbook)


def _with_iec_columns(plan: Plan, segments: AssessedSegments) -> AssessedSegments:
    """Those that are not stored. A channel of the plan's own that has such a name keeps it."""
    wind_mps, power_kw = at_density(agreed_points(plan, segments), segments, STANDARD_DENSITY_KGM3, plan)
    corrected_kw = turbulence_power_kw(plan, segments.test_wind_speed_mps, segments.turbulence_intensity)
    added = {"iec_wind_speed_mps": wind_mps, "iec_power_kw": power_kw, "turbulence_power_kw": corrected_kw}
    return AssessedSegments.of(segments.length_ms, segments.start_ms, added | segments.columns())


def _channel_columns(plan: Plan) -> Iterator[str]:
    given = {split_statistic(name)[0] for source in plan.sources for name in plan.mapping(source)}
    if any(source.status_codes for source in plan.sources):
        given |= {"turbine_available", "system_available"}
    for name, channel in plan.known_channels.items():
        if name in given:
            yield name
            yield from (name + suffix for suffix in STATISTICS if channel.kind != "meter")
            if name in calibrations(plan) and channel.kind != "meter":
                yield from (name + RAW, name + _CORRECTION)


def _rows(plan: Plan, segments: AssessedSegments, columns: Sequence[str], logbook: Sequence[Entry]) -> str:
    """orjson formats all numbers in one call, which `csv` cannot. Only the logbook's cell can need quotes."""
    table = np.column_stack([_values(segments, name) for name in columns]).round(9) + 0.0
    text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    numbers = text.replace("null", "").replace(".0,", ",").replace(".0]", "]")[2:-2].split("],[")
    reasons = {bits: ";".join(reasons_in(bits)) for bits in set(segments.reasons.tolist())}
    groups = {bits: ";".join(groups_in(bits)) for bits in set(segments.groups.tolist())}
    states, classes = [each.name for each in SegmentState], [each.name for each in TimeClass]
    rows = zip(
        np.datetime_as_string(segments.start_ms.astype("datetime64[ms]"), unit="s").tolist(),
        segments.state.tolist(),
        segments.reasons.tolist(),
        numbers,
        segments.time_class.tolist(),
        np.where(segments.cups_disagree, "anemometer_disagreement", "").tolist(),
        _logbook_cells(segments, logbook),
        segments.groups.tolist(),
        _farm_cells(segments) if plan.farm else [""] * len(segments),
        strict=True,
    )
    return "".join(
        f"{start}Z,{states[state]},{reasons[bits]},{values},{classes[kind]},{flags},{remark},{groups[counted]}{farm}\n"
        for start, state, bits, values, kind, flags, remark, counted, farm in rows
    )


def _farm_cells(segments: AssessedSegments) -> list[str]:
    categories, bases = (segments[name].astype(np.int64).tolist() for name in _FARM_TEXTS)
    return [f",{CATEGORY_NAMES[category]},{BASES[basis]}" for category, basis in zip(categories, bases, strict=True)]


def _values(segments: AssessedSegments, name: str) -> Floats:
    channel = name.removesuffix(_CORRECTION)
    if name == channel or channel + RAW not in segments.names:
        return segments[name]
    correction = segments[channel] - segments[channel + RAW]
    return (correction + 180) % 360 - 180 if channel.endswith("_deg") else correction


def _logbook_cells(segments: AssessedSegments, logbook: Sequence[Entry]) -> list[str]:
    """The agreed entries on each segment. A cell begins with our word, so no spreadsheet takes it for a formula."""
    found: dict[int, list[str]] = {}
    for entry in logbook:
        if entry.state == "agreed" and entry.action in ("reject", "time_class"):
            for row in np.flatnonzero(segments.overlapping(entry.span)).tolist():
                found.setdefault(row, []).append(f"{entry.action}: {' '.join(entry.reason.split())}")
    return [_quoted(" | ".join(found[row])) if row in found else "" for row in range(len(segments))]


def _quoted(text: str) -> str:
    cell = StringIO()
    csv.writer(cell, quoting=csv.QUOTE_ALL, lineterminator="").writerow([text])
    return cell.getvalue()
