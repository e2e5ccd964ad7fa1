"""What looks wrong in a source's rows, with the plan key that would mend it. A hint changes no result."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ingest.hints.clock import clock_hints
from ingest.hints.hint import Hint
from ingest.hints.together import hints_across_channels
from ingest.hints.values import channel_hints
from stream_calc.plan import Plan, Source
from stream_calc.readings.mapping import unchecked
from stream_calc.rows import Rows

__all__ = ["Hint", "hinted", "hints", "joined"]

_ROWS_OF_A_FILE = 60_000  # over a year of ten-minute records


def hints(plan: Plan, source: Source, rows: Rows) -> list[Hint]:
    """`rows` are raw, in order of arrival. A few dozen show most slips; a few thousand show all."""
    if not len(rows):
        return []
    with np.errstate(all="ignore"):  # a garbled value may be near the largest float
        return _hints(plan, source, rows)


def hinted(plan: Plan, source: Source, blocks: Iterable[Rows], tell: Callable[[Hint], None]) -> Iterator[Rows]:
    """Passes a file's blocks on, and at their end tells the hints on the first of them."""
    first: list[Rows] = []
    room = _ROWS_OF_A_FILE
    for rows in blocks:
        if room > 0 and (not first or rows.fields.keys() == first[0].fields.keys()):
            first.append(rows)
            room -= len(rows)
        yield rows
    for hint in hints(plan, source, joined(first)) if first else ():
        tell(hint)


def joined(blocks: list[Rows]) -> Rows:
    """Of blocks that have the same fields."""
    fields = {name: np.concatenate([each.fields[name] for each in blocks]) for name in blocks[0].fields}
    return Rows(blocks[0].source, np.concatenate([each.time_ms for each in blocks]), fields)


def _hints(plan: Plan, source: Source, rows: Rows) -> list[Hint]:
    channels = unchecked(plan, rows)
    alone = [hint for name, each in channels.items() for hint in channel_hints(plan, name, each)]
    doubted = {hint.channel for hint in alone}
    sound = {name: each.values for name, each in channels.items() if name not in doubted}
    return [*clock_hints(plan, source, rows), *alone, *hints_across_channels(plan, rows.time_ms, sound)]
