"""How a file is read under a plan: what `check` reports."""

from dataclasses import dataclass, field
from math import inf
from pathlib import Path

import numpy as np

from ingest.files import read_rows
from ingest.files.data_sheet import DataSheet
from ingest.hints import Hint, hinted
from ingest.hints.clock import distinct, usual_step_ms
from stream_calc.plan import Plan, Source
from stream_calc.readings.mapping import corrected, unchecked
from stream_calc.rows import Rows
from stream_calc.standards.binning import Floats

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


@dataclass
class Range:
    count: int = 0
    lowest: float = inf
    highest: float = -inf

    def add(self, values: Floats) -> None:
        if len(values):
            self.count += len(values)
            self.lowest, self.highest = min(self.lowest, values.min()), max(self.highest, values.max())


@dataclass
class ChannelRead:
    column: str
    raw: Range = field(default_factory=Range)
    usable: Range = field(default_factory=Range)


@dataclass
class Inspection:
    layouts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    hints: list[Hint] = field(default_factory=list)
    channels: dict[str, ChannelRead] = field(default_factory=dict)
    rows: int = 0
    repeated: int = 0
    gaps: int = 0
    first_ms: int = 0
    last_ms: int = 0
    step_ms: int | None = None


def inspect(path: Path, plan: Plan, source: Source) -> Inspection:
    found, times = Inspection(), []
    blocks = read_rows(
        path, source, plan=plan, note=found.notes.append, on_sheet=lambda data: found.layouts.append(_layout(data))
    )
    for rows in hinted(plan, source, blocks, found.hints.append):
        times.append(rows.time_ms)
        _add_channels(found.channels, plan, source, rows)
    distinct_ms = distinct(np.concatenate(times))
    found.rows = sum(map(len, times))
    found.repeated = found.rows - len(distinct_ms)
    found.first_ms, found.last_ms = int(distinct_ms[0]), int(distinct_ms[-1])
    found.step_ms = usual_step_ms(distinct_ms)
    found.gaps = int((np.diff(distinct_ms) > 1.5 * (found.step_ms or 0)).sum())
    found.layouts = list(dict.fromkeys(found.layouts))
    return found


def _add_channels(channels: dict[str, ChannelRead], plan: Plan, source: Source, rows: Rows) -> None:
    sent = unchecked(plan, rows)
    for name, values in corrected(plan, rows).items():
        is_usable = np.isfinite(values)
        coded = source.status_codes.column if source.status_codes else ""
        read = channels.setdefault(name, ChannelRead(sent[name].field if name in sent else coded))
        read.usable.add(values[is_usable])
        if name in sent:
            read.raw.add(sent[name].raw[is_usable & np.isfinite(sent[name].raw)])


def _layout(data: DataSheet) -> str:
    header, times = data.header, data.times
    kind = f"text with {_DELIMITERS[data.delimiter]}" if data.delimiter else "a workbook"
    parts = [
        header.facts.maker and f"{header.facts.maker}{' status events' * header.lists_events}",
        kind,
        data.numbers.mark == "," and "decimal commas",
        f"names in line {header.line_number}",
        "time from " + " and ".join(f'"{header.names[index]}"' for index in data.time_indices),
        times.date_order and f'dates as "{times.date_order}"',
        f"stamps taken as {data.zone_name}" if times.used_zone else "stamps carry their zone",
    ]
    return ", ".join(part for part in parts if part)
