"""Turn a list of status events, as Greenbyte exports it, into each segment's share of available time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ingest.cells import stamp_columns
from ingest.cells.names import name_key
from ingest.cells.numbers import NO_VALUE, clean_cell
from ingest.cells.stamps import unreadable_error
from ingest.errors import CellError
from ingest.files.data_sheet import DataSheet
from ingest.files.header import EVENT_END
from ingest.files.sheet import Block
from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.errors import InputError
from stream_calc.plan import Plan, Source
from stream_calc.plan.categories import CATEGORIES, category_channel
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS, to_iso

EVENT_CHANNELS = {"turbine_available": "non_operational", "system_available": "excluded"}
"""The channels that the events give, each with the time class that counts against it."""

_CLASSES = {
    name_key(name): time_class
    for time_class, names in {
        "operational": "Full Performance|Partial Performance|Technical Standby|Out of Environmental Specification"
        "|Informational|Warning|Curtailment",
        "non_operational": "Forced Outage|Scheduled Maintenance|Planned Corrective Action|Suspended|Stop",
        "excluded": "Out of Electrical Specification|Requested Shutdown|Force Majeure",
    }.items()
    for name in names.split("|")
}
"""By the category of IEC 61400-26-1 or, for an event with none, by its status. Any other is unknown."""
_CATEGORIES: dict[str, str] = {name_key(name): name for name in CATEGORIES}

_MAX_DAYS = 40 * 366
_NO_END = -1


class _StatusEvents(NamedTuple):
    start_ms: Ints
    end_ms: Ints
    time_class: NDArray[np.str_]
    category: NDArray[np.str_]
    """Of IEC 61400-26-1, or empty."""


def event_rows(data: DataSheet, plan: Plan, source: Source) -> Iterator[Rows]:
    """A record for each whole segment between the first event and the last. Time with no stop is operational."""
    mapping = plan.mapping(source)
    if source.kind != "segments" or not all(name in mapping for name in EVENT_CHANNELS):
        lines = " and ".join(f'{name} = "{name}"' for name in EVENT_CHANNELS)
        raise InputError(
            f'{data.name} lists status events. They need a source with kind = "segments" and either no '
            f"[sources.channels], or {lines} there."
        )
    ends = data.new_time_column()
    parts = [_events(data, block, start_ms, ends, source) for block, start_ms in data.timed_blocks()]
    events = _close_open_events(_StatusEvents(*map(np.concatenate, zip(*parts, strict=True))))
    first_ms, last_ms = int(events.start_ms.min()), int(events.end_ms.max())
    if last_ms - first_ms > _MAX_DAYS * DAY_MS:
        raise InputError(
            f"{data.name}: the events run from {to_iso(first_ms)} to {to_iso(last_ms)}. Check their dates."
        )
    first_edge_ms = first_ms + (plan.segment_offset_ms - first_ms) % plan.segment_ms
    edges_ms = np.arange(first_edge_ms, last_ms + 1, plan.segment_ms)
    if len(edges_ms) < 2:
        raise InputError(f"{data.name}: the events cover no whole segment. Export a longer period.")
    is_unknown = _shares(events, events.time_class == "unknown", edges_ms) > 0.01
    fields = {
        mapping[name].column: np.where(
            is_unknown, np.nan, 1 - _shares(events, events.time_class == time_class, edges_ms)
        )
        for name, time_class in EVENT_CHANNELS.items()
    }
    for category in CATEGORIES:
        if (channel := category_channel(category)) in mapping and category in events.category:
            fields[mapping[channel].column] = _shares(events, events.category == category, edges_ms)
    yield Rows(source.name, edges_ms[1:] if source.stamp == "end" else edges_ms[:-1], fields)


def _events(
    data: DataSheet, block: Block, start_ms: Ints, ends: stamp_columns.TimeColumn, source: Source
) -> _StatusEvents:
    column = data.columns.require(EVENT_END, "a list of events")
    cells = block.column(column)
    parsed = stamp_columns.parse_stamps(cells)
    end_ms = np.full(len(cells), _NO_END)
    ends.date_order = data.times.date_order
    try:
        for index in np.flatnonzero(~parsed.is_stamp).tolist():
            if clean_cell(cells[index]).lower() not in NO_VALUE:
                raise CellError(index, unreadable_error(cells[index]))
        end_ms[parsed.is_stamp] = ends.to_utc(cells, parsed)
        for index in np.flatnonzero(parsed.is_stamp & (end_ms < start_ms)).tolist():
            raise CellError(index, "the event ends before it starts. Correct it, or export the list in UTC.")
    except CellError as error:
        raise data.error(block, column, error) from None
    return _StatusEvents(start_ms, end_ms, *map(np.array, _classes_and_categories(data, block, source)))


def _classes_and_categories(data: DataSheet, block: Block, source: Source) -> tuple[list[str], list[str]]:
    """The plan's `status_codes` decide for the codes that they list."""

    def texts(name: str) -> list[str]:
        index = data.columns.find(name)
        return (
            [""] * len(block.rows) if index is None else [clean_cell(cell).casefold() for cell in block.column(index)]
        )

    pairs = zip(texts("IEC category"), texts("Status"), strict=True)
    classes = [
        _CLASSES.get(name_key(status if category in NO_VALUE else category), "unknown") for category, status in pairs
    ]
    categories = [_CATEGORIES.get(name_key(each), "") for each in texts("IEC category")]
    if codes := source.status_codes:
        data.columns.require(codes.column, "status_codes")
        names = ("operational", "non_operational", "excluded", "unknown")
        of_code = {code.casefold(): name for name, listed in codes.categories.items() for code in listed}
        listed: dict[str, str] = {code: CATEGORIES[name].time_class for code, name in of_code.items()}
        listed |= {code.casefold(): name for name in names for code in getattr(codes, name)}
        for row, code in enumerate(texts(codes.column)):
            if code in listed:
                classes[row], categories[row] = listed[code], of_code.get(code, "")
    return classes, categories


def _close_open_events(events: _StatusEvents) -> _StatusEvents:
    """An event with no end lasts until the next one starts. If it is a stop, that time counts as unknown."""
    is_open = events.end_ms == _NO_END
    starts_ms = np.unique(events.start_ms)
    following_ms = starts_ms[np.searchsorted(starts_ms, events.start_ms, side="right").clip(max=len(starts_ms) - 1)]
    time_class = np.where(is_open & (events.time_class != "operational"), "unknown", events.time_class)
    end_ms = np.where(is_open, following_ms, events.end_ms)
    return _StatusEvents(events.start_ms, end_ms, time_class, np.where(is_open, "", events.category))


def _shares(events: _StatusEvents, chosen: Mask, edges_ms: Ints) -> Floats:
    """The share of each segment that the chosen events cover. Where they overlap, the time counts once."""
    if not chosen.any():
        return np.zeros(len(edges_ms) - 1)
    moments_ms = np.concatenate([events.start_ms[chosen], events.end_ms[chosen]])
    order = np.argsort(moments_ms, kind="stable")
    open_events = np.cumsum(np.repeat([1, -1], chosen.sum())[order])
    covered_ms = np.cumsum(np.append(0, np.diff(moments_ms[order]) * (open_events[:-1] > 0)))
    shares: Floats = np.diff(np.interp(edges_ms, moments_ms[order], covered_ms)) / np.diff(edges_ms)
    return shares.round(9)
