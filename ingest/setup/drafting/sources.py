"""What a data file tells of its source: its kind, its clock, its columns."""

import re

import numpy as np

from ingest.files import makers, status_events
from ingest.setup.drafting.channels import guess_channels
from ingest.setup.drafting.outline import DraftKey, Keys, Outline, blank, guess
from ingest.setup.drafting.survey import Survey
from ingest.setup.hints import distinct, dividing_column, marks_in, usual_step_ms
from stream_calc.errors import InputError
from stream_calc.readings.mapping import numbers_of
from stream_calc.times import MINUTE_MS, SECOND_MS

_STAMPS_THE_END = (makers.CAMPBELL, makers.AMMONIT)
_MAX_LISTED_COLUMNS = 40


def describe_source(outline: Outline, survey: Survey) -> None:
    facts = survey.data.header.facts
    if survey.data.header.lists_events:
        outline.source = {"name": DraftKey("status"), "kind": DraftKey("segments")} | _zone(survey)
        outline.channels = {name: DraftKey(name, "from the events") for name in status_events.CHANNELS}
    else:
        outline.source = {"name": DraftKey("logger")} | _kind(outline, survey) | _clock(survey)
        minutes = outline.rules.get("segment_minutes", DraftKey(10)).value
        outline.channels = guess_channels(survey, 60 * minutes if outline.source["kind"].value == "segments" else None)
    if found := dividing_column(survey.rows):
        name, values = found
        outline.source["where"] = guess({name: values[0]}, f"the file has rows for {', '.join(values[:10])}")
    elif facts.turbine:
        outline.source["where"] = blank({"Turbine": facts.turbine}, "for an archive with a whole farm's files")
    if facts.turbine:
        outline.turbine["id"] = DraftKey(identifier(facts.turbine))
    elevation = re.fullmatch(r"(-?\d{1,4}(?:\.\d+)?) ?m?", facts.elevation or "")
    if elevation and -500 < float(elevation[1]) < 6000 and float(elevation[1]):
        outline.site["elevation_m"] = guess(float(elevation[1]), "the header's, taken as metres")


def describe_columns(outline: Outline, survey: Survey) -> None:
    """Once the channels are settled: their marks for no value, and the columns that are left."""
    values = [line.value for line in outline.channels.values()]
    used = {each if isinstance(each, str) else each["column"] for each in values}
    names = ", ".join(f'"{name}"' for name in list(survey.rows.fields)[:_MAX_LISTED_COLUMNS] if name not in used)
    marks = {mark for name in used & set(survey.rows.fields) for mark in marks_in(numbers_of(survey.rows.fields[name]))}
    if marks:
        outline.source["missing"] = guess(sorted(marks), 'the logger\'s mark for "no value"')
    if not outline.channels:
        examples = ("wind_speed_1_mps", "wind_direction_deg", "power_kw", "turbine_available")
        outline.channels = {name: blank("its column", "no column was recognised") for name in examples}
    if names and not survey.data.header.lists_events:
        more = " and more" if len(survey.rows.fields) > _MAX_LISTED_COLUMNS else ""
        outline.remarks.append(f"Columns that feed no channel: {names}{more}.")


def identifier(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower())[:60].strip("-") or "turbine"


def _kind(outline: Outline, survey: Survey) -> Keys:
    step_ms = usual_step_ms(survey.rows.time_ms) or 10 * MINUTE_MS
    if step_ms < 50 * SECOND_MS:
        seconds = float(f"{step_ms / SECOND_MS:.2g}")
        return {"kind": DraftKey("samples"), "sample_seconds": DraftKey(seconds, "as the stamps are spaced")}
    minutes = round(step_ms / MINUTE_MS)
    if 60 % minutes:
        if len(survey.rows) > 10 and (np.diff(distinct(survey.rows.time_ms)) == step_ms).mean() > 0.8:
            raise InputError(
                f"{survey.data.name}: rows come every {minutes} minutes. A test needs samples, or averages over "
                "a period that divides an hour, usually 10 minutes."
            )
        minutes = 10
    if minutes != 10:
        outline.rules["segment_minutes"] = DraftKey(minutes, "as the stamps are spaced")
    if offset := int(np.bincount(np.round(survey.rows.time_ms / MINUTE_MS).astype(int) % minutes).argmax()):
        outline.rules["segment_offset_minutes"] = DraftKey(offset, "as the stamps lie on the clock")
    return {"kind": guess("segments", f'{minutes}-minute averages; else "samples"'), "stamp": _stamp(survey)}


def _stamp(survey: Survey) -> DraftKey:
    facts = survey.data.header.facts
    if facts.stamp in ("start", "end"):
        return DraftKey(facts.stamp, "as the header says")
    if facts.maker in _STAMPS_THE_END:
        return guess("end", f'usual in {facts.maker} files; "start" if a stamp marks the start of its period')
    return guess("start", '"end" if a stamp marks the end of its period')


def _clock(survey: Survey) -> Keys:
    data, keys = survey.data, {}
    if name := data.header.names[data.time_indices[0]]:
        keys["time_column"] = guess(name, "the first of several") if "time_column" in survey.assumed else DraftKey(name)
    if "date_order" in survey.assumed:
        keys["date_order"] = guess(survey.assumed["date_order"], 'the dates fit both "dmy" and "mdy"')
    elif data.times.date_order:
        keys["date_order"] = DraftKey(data.times.date_order, "as the dates show")
    return keys | _zone(survey)


def _zone(survey: Survey) -> Keys:
    data = survey.data
    if not data.times.used_zone:
        return {}
    if data.stated_zone and "time_zone" not in survey.assumed:
        return {"time_zone": DraftKey(data.zone_name, "as the header says")}
    why = f'"{data.stated_zone}" does not fit' if data.stated_zone else "the stamps carry no zone"
    return {"time_zone": guess("UTC", f'{why}; or like "UTC+01:00", or "Europe/Paris" with summer time')}
