"""Describe a source's latest rows for commissioning: each raw field, the channel that it feeds, and hints."""

from collections.abc import Collection
from datetime import datetime
from difflib import get_close_matches
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from ingest.cells.names import name_key
from ingest.payloads.source_reader import STAMPED_ON_ARRIVAL
from ingest.setup.hints import hints
from stream_calc.channels import split_statistic
from stream_calc.plan import Plan, Source
from stream_calc.readings.mapping import calibrated_channels, unchecked_channels
from stream_calc.rows import OFFLINE, Rows
from stream_calc.times import to_datetime

_MAX_COMPARED_FIELDS = 50
_MIN_SIMILARITY = 0.9


class LatestValue(BaseModel):
    time: datetime | None = Field(description="Of the field's newest value. Null if it has had none lately.")
    raw: float | str | None = Field(description="As it was sent.")


class ChannelStatus(LatestValue):
    channel: str
    unit: str
    column: str
    value: float | None = Field(description="Scaled and calibrated. Null if the raw value is no possible reading.")


class UnmappedField(LatestValue):
    field: str


class SourceHint(BaseModel):
    channel: str | None
    text: str


class SourceStatus(BaseModel):
    name: str
    kind: Literal["samples", "segments"]
    topic: str
    newest: datetime | None = Field(description="The stamp of its newest row.")
    stamped_on_arrival: bool = Field(description="Some values came without a time, and have that of their arrival.")
    channels: list[ChannelStatus]
    unmapped: list[UnmappedField] = Field(description="Stored, so a later plan can still map them.")
    hints: list[SourceHint]


def source_status(plan: Plan, source: Source, rows: Rows) -> SourceStatus:
    """`rows` are the source's newest, and may be none."""
    fields = {name: each.field for name, each in unchecked_channels(plan, rows).items()}
    values, mapping, known = calibrated_channels(plan, rows), plan.mapping(source), plan.known_channels
    codes = source.status_codes.column if source.status_codes else ""
    channels = []
    for name in dict.fromkeys([*source.channels, *fields, *values]):
        column = fields.get(name) or (codes if name in values and codes else mapping[name].column)
        index, sent = _newest(rows, column)
        value = values[name][index] if name in values and index is not None else np.nan
        base, statistic = split_statistic(name)
        unit = "" if statistic == "_count" else known[base].unit
        channels.append(
            ChannelStatus(
                channel=name, unit=unit, column=column, value=None if np.isnan(value) else value, **dict(sent)
            )
        )
    used = {*(each.column for each in channels), *source.where, codes, STAMPED_ON_ARRIVAL, OFFLINE}
    unmapped = [name for name in rows.fields if name not in used]
    found = _mapping_hints(source, rows, channels, unmapped) if len(rows) else []
    found += _misspelling_hints(unmapped, mapping, fields) if not source.channels else []
    return SourceStatus(
        name=source.name,
        kind=source.kind,
        topic=plan.topic(source),
        newest=to_datetime(rows.time_ms.max()) if len(rows) else None,
        stamped_on_arrival=STAMPED_ON_ARRIVAL in rows.fields,
        channels=channels,
        unmapped=[UnmappedField(field=name, **dict(_newest(rows, name)[1])) for name in unmapped],
        hints=[*found, *(SourceHint(**each._asdict()) for each in hints(plan, source, rows))],
    )


def _newest(rows: Rows, field: str) -> tuple[int | None, LatestValue]:
    """The index and value of the newest row that has the field. Of two with one stamp, the first counts."""
    cells = rows.fields[field].tolist() if field in rows.fields else []
    given = np.flatnonzero([each is not None and each == each for each in cells])
    if not len(given):
        return None, LatestValue(time=None, raw=None)
    index = int(given[rows.time_ms[given].argmax()])
    return index, LatestValue(time=to_datetime(rows.time_ms[index]), raw=cells[index])


def _mapping_hints(source: Source, rows: Rows, channels: list[ChannelStatus], unmapped: list[str]) -> list[SourceHint]:
    if not channels:
        text = f'No field that "{source.name}" sends has the name of a channel. Map them in [sources.channels].'
        return [SourceHint(channel=None, text=text)]
    spellings = {name_key(name): name for name in unmapped}
    found = []
    for each in channels:
        if each.column not in rows.fields:
            nearest = get_close_matches(name_key(each.column), spellings, n=1)
            advice = f' Did you mean "{spellings[nearest[0]]}"?' if nearest else ""
            text = f'No recent row has the field "{each.column}", which {each.channel} is read from.{advice}'
            found.append(SourceHint(channel=each.channel, text=text))
    return found


def _misspelling_hints(unmapped: list[str], channels: Collection[str], received: Collection[str]) -> list[SourceHint]:
    """Without `channels`, a field feeds a channel only under its exact name."""
    spellings = {name_key(name): name for name in channels}
    absent = [spelling for spelling, name in spellings.items() if name not in received]
    found = []
    for field in unmapped[:_MAX_COMPARED_FIELDS]:
        candidates = [name_key(field)] if name_key(field) in spellings else absent
        if nearest := get_close_matches(name_key(field), candidates, n=2, cutoff=_MIN_SIMILARITY):
            names = " or ".join(sorted(spellings[each] for each in nearest))
            text = (
                f'The field "{field}" feeds no channel. If it is {names}, rename it, or list all in [sources.channels].'
            )
            found.append(SourceHint(channel=None, text=text))
    return found
