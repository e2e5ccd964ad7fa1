"""A first look at a data file, with no plan to go by."""

from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ingest.errors import NotATableError
from ingest.files.columns import Field, time_choices
from ingest.files.containers import sheets_of
from ingest.files.data_sheet import DataSheet
from ingest.files.sheet import Sheet
from ingest.setup.hints import joined
from stream_calc.errors import InputError
from stream_calc.plan import Source
from stream_calc.rows import Rows

_BLOCKS = 4
_ORDERS = [{"date_order": "dmy"}, {"date_order": "mdy"}]
_UTC = {"time_zone": "UTC"}
_IF_UNREADABLE: list[list[dict[str, str]]] = [[{}], _ORDERS, [_UTC], [each | _UTC for each in _ORDERS]]
"""Settings to try in turn. Within a group, the one wins under which the rows span the shortest time."""


class Survey(NamedTuple):
    data: DataSheet
    rows: Rows
    """The first rows, with each column under the header's name."""
    assumed: dict[str, Any]
    """The source's keys without which the file cannot be read."""


def survey(path: Path) -> Survey:
    """Of the file's first table of readings, or else of its list of events."""
    faults: list[InputError] = []
    events = None
    for sheet in sheets_of(path, str(path)):
        try:
            found = _survey(sheet)
        except NotATableError as error:
            faults.append(error)
            continue
        if not found.data.header.lists_events:
            return found
        events = events or found
    if events is None:
        raise faults[0] if faults else InputError(f"{path} holds no table.")
    return events


def _survey(sheet: Sheet) -> Survey:
    probe = DataSheet(sheet, Source(name="data"), [], lambda _: None)
    choices = time_choices(probe.header.names, probe.sample)
    is_open = len(choices) > 1 and probe.columns.find("time") is None and not probe.header.lists_events
    time = {"time_column": probe.header.names[choices[0][0]]} if is_open else {}
    faults = []
    for group in _IF_UNREADABLE:
        read = []
        for assumed in group:
            try:
                read.append(_read(sheet, time | assumed))
            except InputError as error:
                faults.append(error)
        if read:
            return min(read, key=lambda each: int(np.ptp(each.rows.time_ms)))
    raise faults[0]


def _read(sheet: Sheet, assumed: dict[str, Any]) -> Survey:
    data = DataSheet(sheet, Source(name="data", **assumed), [], lambda _: None)
    names = data.header.names
    fields = [Field(i, name) for i, name in enumerate(names) if i not in data.time_indices and names.count(name) == 1]
    return Survey(data, joined(list(islice(data.rows([each for each in fields if each.name]), _BLOCKS))), assumed)
