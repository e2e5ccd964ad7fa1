"""Draft a plan's source from the first rows of a data file: its kind, its time stamps and its columns."""

import re
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ingest.cells.names import is_garbled
from ingest.errors import NotATableError
from ingest.files import makers
from ingest.files.columns import FileColumn
from ingest.files.containers import sheets_of
from ingest.files.data_sheet import DataSheet
from ingest.files.sheet import Sheet
from ingest.files.time_columns import time_column_choices
from ingest.setup import hints
from ingest.setup.drafting.channels import guess_channels, read_alike, readings_of
from ingest.setup.drafting.column_names import WIND
from ingest.setup.drafting.outline import DraftKey, DraftPlan, Keys, guess, placeholder
from stream_calc.errors import InputError
from stream_calc.plan import Source
from stream_calc.plan.table import zone_of
from stream_calc.readings.mapping import numbers_of
from stream_calc.rows import Rows, concatenate_rows
from stream_calc.times import MINUTE_MS, SECOND_MS, to_datetime
from stream_calc.units import Conversion, conversion

_PREVIEW_BLOCKS = 4
_ORDERS = [{"date_order": "dmy"}, {"date_order": "mdy"}]
_UTC = {"time_zone": "UTC"}
_TRIAL_SETTINGS: list[list[dict[str, str]]] = [[{}], _ORDERS, [_UTC], [each | _UTC for each in _ORDERS]]
"""Settings to try in turn. Within a group, the one wins under which the rows span the shortest time."""

_STAMPS_THE_END = (makers.CAMPBELL, makers.WINDCUBE)
_EVENT_NAME = re.compile(r"alarm|event|ereignis|fault|fehler|störung|meldung|message|duration|dauer|time.?off", re.I)
_MIN_EVENTS = 4
_MAX_LISTED_COLUMNS = 40


class Preview(NamedTuple):
    data: DataSheet
    rows: Rows
    """The first rows, with each column under the header's name."""
    assumed: dict[str, Any]
    """The source's keys without which the file cannot be read."""


def preview_file(path: Path) -> Preview:
    """Read the start of the file's first table of readings, or else of its list of events, with no plan."""
    errors: list[InputError] = []
    events = None
    for sheet in sheets_of(path, str(path)):
        try:
            found = _preview_sheet(sheet)
        except NotATableError as error:
            errors.append(error)
            continue
        if not found.data.header.lists_events:
            return found
        events = events or found
    if events is None:
        raise errors[0] if errors else InputError(f"{path} holds no table.")
    return events


def _preview_sheet(sheet: Sheet) -> Preview:
    probe = DataSheet(sheet, Source(name="data"), [], lambda _: None)
    choices = time_column_choices(probe.header.names, probe.sample)
    is_ambiguous = len(choices) > 1 and probe.columns.find("time") is None and not probe.header.lists_events
    time = {"time_column": probe.header.names[choices[0][0]]} if is_ambiguous else {}
    errors = []
    for group in _TRIAL_SETTINGS:
        read = []
        for assumed in group:
            try:
                read.append(_read_preview(sheet, time | assumed))
            except InputError as error:
                errors.append(error)
        if read:
            return min(read, key=lambda each: int(np.ptp(each.rows.time_ms)))
    raise errors[0]


def _read_preview(sheet: Sheet, assumed: dict[str, Any]) -> Preview:
    data = DataSheet(sheet, Source(name="data", **assumed), [], lambda _: None)
    names = data.header.names
    fields = [
        FileColumn(i, name) for i, name in enumerate(names) if i not in data.time_indices and names.count(name) == 1
    ]
    return Preview(
        data,
        concatenate_rows(list(islice(data.rows([each for each in fields if each.name]), _PREVIEW_BLOCKS))),
        assumed,
    )


def describe_source(outline: DraftPlan, preview: Preview) -> None:
    metadata = preview.data.header.metadata
    if preview.data.header.lists_events:
        outline.source = {"name": DraftKey("status"), "kind": DraftKey("segments")} | _zone_keys(preview)
    else:
        outline.source = {"name": DraftKey("logger")} | _kind_keys(outline, preview) | _time_keys(preview)
        minutes = outline.rules.get("segment_minutes", DraftKey(10)).value
        period_s = 60 * minutes if outline.source["kind"].value == "segments" else None
        outline.channels = guess_channels(preview.data.header, preview.rows, period_s)
        _refuse_events(preview, has_measurements=not {WIND, "power_kw"}.isdisjoint(outline.channels))
    if found := hints.label_column(preview.rows):
        name, values = found
        outline.source["where"] = guess({name: values[0]}, f"the file has rows for {', '.join(values[:10])}")
    elif metadata.turbine:
        outline.source["where"] = placeholder({"Turbine": metadata.turbine}, "for an archive with a whole farm's files")
    if metadata.turbine:
        outline.turbine["id"] = DraftKey(identifier(metadata.turbine))
    elevation = re.fullmatch(r"(-?\d{1,4}(?:\.\d+)?) ?m?", metadata.elevation or "")
    if elevation and -500 < float(elevation[1]) < 6000 and float(elevation[1]):
        outline.site["elevation_m"] = guess(float(elevation[1]), "the header's, taken as metres")


def _refuse_events(preview: Preview, has_measurements: bool) -> None:
    """Records and samples keep a beat, whatever gaps they have. Events come when they happen."""
    time_ms, data = hints.distinct_times(preview.rows.time_ms), preview.data
    steps_ms = np.diff(time_ms)
    if len(time_ms) < _MIN_EVENTS or (np.abs(steps_ms / (hints.usual_step_ms(time_ms) or 1) - 1) < 0.05).mean() > 0.5:
        return
    has_end = len(time_column_choices(data.header.names, data.sample)) > 1
    is_named = any(map(_EVENT_NAME.search, data.header.names))
    is_off_the_clock = (time_ms % (10 * MINUTE_MS) != time_ms[0] % (10 * MINUTE_MS)).mean() > 0.5
    if has_end + is_named + 2 * (not has_measurements) + is_off_the_clock > 2:
        raise InputError(
            f"{data.name} is a list of events, not of averages: its rows are {steps_ms.min() / MINUTE_MS:.3g} to "
            f"{steps_ms.max() / MINUTE_MS:.0f} minutes apart. Status events are read from the columns "
            '"Timestamp start", "Timestamp end" and "Status", as Greenbyte exports them; give the file those names. '
            'A status that is logged on change needs a source with kind = "samples" and hold_minutes.'
        )


def _unpair_unlike_cups(outline: DraftPlan, preview: Preview) -> None:
    """A mast's description pairs its cups by their heights alone."""
    second = "wind_speed_2_mps"
    lines = [outline.channels.get(name) for name in (WIND, second)]
    names = [line.value for line in lines if line and isinstance(line.value, str) and line.value in preview.rows.fields]
    if len(names) < 2 or not outline.channels[second].remark:
        return
    header = preview.data.header
    scales = [conversion(header.unit(header.names.index(name)), "m/s") or Conversion() for name in names]
    speeds = (readings_of(preview.rows.fields[name]) * scale.slope for name, scale in zip(names, scales, strict=True))
    if not read_alike(*speeds):
        outline.channels = {name: line for name, line in outline.channels.items() if not name.startswith(second)}
        outline.instruments = [each for each in outline.instruments if each.keys["channel"].value != second]
        outline.remarks.append(f'"{names[1]}" does not read like "{names[0]}", so it is not taken as its twin.')


def describe_columns(outline: DraftPlan, preview: Preview) -> None:
    """Once the channels are chosen, add their codes for "no value" and list the unused columns."""
    _unpair_unlike_cups(outline, preview)
    values = [line.value for line in outline.channels.values()]
    used = {each if isinstance(each, str) else each["column"] for each in values}
    names = ", ".join(f'"{name}"' for name in list(preview.rows.fields)[:_MAX_LISTED_COLUMNS] if name not in used)
    marks = {
        mark
        for name in used & set(preview.rows.fields)
        for mark in hints.missing_codes_in(numbers_of(preview.rows.fields[name]))
    }
    if marks:
        outline.source["missing"] = guess(sorted(marks), 'the logger\'s mark for "no value"')
    if not outline.channels:
        examples = ("wind_speed_1_mps", "wind_direction_deg", "power_kw", "turbine_available")
        outline.channels = {name: placeholder("its column", "no column was recognised") for name in examples}
    if names and not preview.data.header.lists_events:
        more = " and more" if len(preview.rows.fields) > _MAX_LISTED_COLUMNS else ""
        outline.remarks.append(f"Columns that feed no channel: {names}{more}.")
    titles = preview.data.header.names
    if shared := ", ".join(f'"{name}"' for name in dict.fromkeys(titles) if name and titles.count(name) > 1):
        outline.remarks.append(f"Several columns share a name, and cannot be used until you rename them: {shared}.")
    if any(map(is_garbled, titles)):
        outline.remarks.append("The column names are in an unknown encoding. Save the file as UTF-8, and draft again.")


def identifier(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower())[:60].strip("-") or "turbine"


def _kind_keys(outline: DraftPlan, preview: Preview) -> Keys:
    step_ms = hints.usual_step_ms(preview.rows.time_ms) or 10 * MINUTE_MS
    if step_ms < 50 * SECOND_MS:
        seconds = float(f"{step_ms / SECOND_MS:.2g}")
        return {"kind": DraftKey("samples"), "sample_seconds": DraftKey(seconds, "as the stamps are spaced")}
    minutes = round(step_ms / MINUTE_MS)
    if 60 % minutes:
        if len(preview.rows) > 10 and (np.diff(hints.distinct_times(preview.rows.time_ms)) == step_ms).mean() > 0.8:
            raise InputError(
                f"{preview.data.name}: rows come every {minutes} minutes. A test needs samples, or averages over "
                "a period that divides an hour, usually 10 minutes."
            )
        minutes = 10
    if minutes != 10:
        outline.rules["segment_minutes"] = DraftKey(minutes, "as the stamps are spaced")
    to_start_ms = minutes * MINUTE_MS // 2 * (preview.data.stated_stamp == "middle")
    if offset := hints.usual_offset_minutes(preview.rows.time_ms - to_start_ms, minutes):
        outline.rules["segment_offset_minutes"] = DraftKey(offset, "as the stamps lie on the clock")
    return {
        "kind": guess("segments", f'{minutes}-minute averages; else "samples"'),
        "stamp": _stamp_key(preview, minutes),
    }


def _stamp_key(preview: Preview, minutes: int) -> DraftKey:
    data, maker = preview.data, preview.data.header.metadata.maker
    if data.stated_stamp == "middle":
        return DraftKey("start", "the header says that stamps mark the middle, from where they are moved")
    if data.stated_stamp:
        return DraftKey(data.stated_stamp, "as the header says")
    if maker in _STAMPS_THE_END:
        return guess("end", f'usual in {maker} files; "start" if a stamp marks the start of its period')
    first, last = (
        (moment := to_datetime(each).astimezone(zone_of(data.zone_name))).hour * 60 + moment.minute
        for each in (preview.rows.time_ms.min(), preview.rows.time_ms.max())
    )
    if first == minutes and (last == 0 or maker == makers.AMMONIT):
        return guess("end", "the file does not say, but its day begins one period after midnight; check the logger")
    begins = ", but its day begins at midnight" * (first == 0)
    return guess("start", f'the file does not say{begins}; "end" if a stamp marks the end of its period')


def _time_keys(preview: Preview) -> Keys:
    data, keys = preview.data, {}
    if name := data.header.names[data.time_indices[0]]:
        keys["time_column"] = (
            guess(name, "the first of several") if "time_column" in preview.assumed else DraftKey(name)
        )
    if "date_order" in preview.assumed:
        keys["date_order"] = guess(preview.assumed["date_order"], 'the dates fit both "dmy" and "mdy"')
    elif data.times.date_order:
        keys["date_order"] = DraftKey(data.times.date_order, "as the dates show")
    return keys | _zone_keys(preview)


def _zone_keys(preview: Preview) -> Keys:
    data = preview.data
    if not data.times.used_zone:
        return {}
    if data.stated_zone and "time_zone" not in preview.assumed:
        return {"time_zone": DraftKey(data.zone_name, "as the header says")}
    why = f'"{data.stated_zone}" does not fit' if data.stated_zone else "the stamps carry no zone"
    return {"time_zone": guess("UTC", f'{why}; or like "UTC+01:00", or "Europe/Paris" with summer time')}
