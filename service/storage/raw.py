"""Read the raw record. Times are the senders' own stamps, and spans are `[from, to)`."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, func, select

from service.storage.blocks import Arrivals, joined, unpack
from service.storage.tables import blocks
from stream_calc.arrays import Ints
from stream_calc.pieces import PIECE_VALUES, BlockSize, daily_pieces_of, pieces_of
from stream_calc.times import DAY_MS, MINUTE_MS, Span

END_MS = 2**46
"""Later than any stamp."""

_NOT_WITHDRAWN = (blocks.c.turbine == bindparam("turbine")) & ~blocks.c.withdrawn
_OVERLAPPING = (
    _NOT_WITHDRAWN
    & blocks.c.day.between(bindparam("first_day"), bindparam("last_day"))
    & (blocks.c.last_ms >= bindparam("from_ms"))
    & (blocks.c.first_ms < bindparam("to_ms"))
)
_BLOCKS = select(*blocks.c["source", "import_id", "packed", "first_ms", "last_ms"]).where(_OVERLAPPING)
_BLOCKS_OF_SOURCE = _BLOCKS.where(blocks.c.source == bindparam("source"))
_SIZES = (
    select(func.min(blocks.c.first_ms), func.max(blocks.c.last_ms), func.sum(blocks.c.size))
    .where(_OVERLAPPING)
    .group_by(blocks.c.first_ms // MINUTE_MS)
)
_NEXT = select(blocks.c.first_ms).where(_OVERLAPPING).order_by(blocks.c.day, blocks.c.first_ms).limit(1)
_LAST = select(blocks.c.last_ms).where(_NOT_WITHDRAWN).order_by(blocks.c.day.desc(), blocks.c.last_ms.desc()).limit(1)
_LAST_OF_SOURCE = _LAST.where(blocks.c.source == bindparam("source"))


class TimeExtent(NamedTuple):
    first_ms: int
    last_ms: int


def read_arrivals(
    connection: Connection, turbine: str, from_ms: int = 0, to_ms: int = END_MS, source: str | None = None
) -> list[Arrivals]:
    """One item for each source that has rows in the span, its rows in order of arrival."""
    wanted = _span(turbine, from_ms, to_ms) | {"source": source}
    parts = defaultdict(list)
    for name, import_id, packed, *_ in connection.execute(_BLOCKS if source is None else _BLOCKS_OF_SOURCE, wanted):
        if part := unpack(packed, name, import_id).between(from_ms, to_ms):
            parts[name].append(part)
    return sorted(map(joined, parts.values()), key=lambda each: each.order[0])


def read_with_stamps(connection: Connection, turbine: str, source: str, stamps_ms: Ints) -> list[Arrivals]:
    """The source's rows with these stamps, as one item or none. However far apart they lie, no others are held."""
    wanted = _span(turbine, stamps_ms.min(), stamps_ms.max() + 1) | {"source": source}
    ranked_ms, parts = np.sort(stamps_ms), []
    for block in connection.execute(_BLOCKS_OF_SOURCE, wanted):
        first, last = ranked_ms.searchsorted((block.first_ms, block.last_ms + 1))
        if first < last and (part := unpack(block.packed, source, block.import_id).stamped(ranked_ms[first:last])):
            parts.append(part)
    return [joined(parts)] if parts else []


def stream_arrivals(connection: Connection, turbine: str, from_ms: int = 0, to_ms: int = END_MS) -> Iterator[Arrivals]:
    """As `read_arrivals`, a window at a time, for spans too long to hold in memory."""
    for span in windows(connection, turbine, from_ms, to_ms):
        yield from read_arrivals(connection, turbine, *span)


def sizes(connection: Connection, turbine: str, from_ms: int = 0, to_ms: int = END_MS) -> list[BlockSize]:
    """The sizes of the blocks that touch the span. Those that begin in one minute count as one."""
    return [BlockSize(*map(int, row)) for row in connection.execute(_SIZES, _span(turbine, from_ms, to_ms))]


def windows(
    connection: Connection, turbine: str, from_ms: int = 0, to_ms: int = END_MS, most_values: int = PIECE_VALUES
) -> list[Span]:
    """Spans that together hold all the rows, each with about `most_values`."""
    return pieces_of(Span(from_ms, to_ms), sizes(connection, turbine, from_ms, to_ms), most_values)


def daily_windows(connection: Connection, turbine: str, from_ms: int = 0, to_ms: int = END_MS) -> list[Span]:
    """As `windows`, but each lies within one UTC day."""
    return daily_pieces_of(Span(from_ms, to_ms), sizes(connection, turbine, from_ms, to_ms))


def extent(connection: Connection, turbine: str) -> TimeExtent | None:
    first_ms, last_ms = first_stamp_ms(connection, turbine, 0), connection.scalar(_LAST, {"turbine": turbine})
    return None if first_ms is None or last_ms is None else TimeExtent(first_ms, last_ms)


def first_stamp_ms(connection: Connection, turbine: str, from_ms: int) -> int | None:
    """The earliest stamp at or after a time; or that time itself, if a block spans it."""
    first_ms = connection.scalar(_NEXT, _span(turbine, from_ms, END_MS))
    return None if first_ms is None else max(int(first_ms), from_ms)


def last_stamp_ms(connection: Connection, turbine: str, source: str) -> int | None:
    last_ms: int | None = connection.scalar(_LAST_OF_SOURCE, {"turbine": turbine, "source": source})
    return last_ms


class StoredBlock(NamedTuple):
    turbine: str
    day: int
    source: str
    import_id: int
    id: int
    rows: int
    size_bytes: int


def stored_blocks(connection: Connection, turbine: str) -> list[StoredBlock]:
    """The turbine's blocks that are not withdrawn, by day, source and import."""
    query = select(*blocks.c[StoredBlock._fields[:-1]], func.length(blocks.c.packed)).where(_NOT_WITHDRAWN)
    return sorted(StoredBlock._make(row) for row in connection.execute(query, {"turbine": turbine}))


def packed_block(connection: Connection, block_id: int) -> bytes:
    return bytes(connection.execute(select(blocks.c.packed).filter_by(id=block_id)).scalar_one())


def _span(turbine: str, from_ms: int, to_ms: int) -> dict[str, object]:
    from_ms, to_ms = (min(max(int(each), -END_MS), END_MS) for each in (from_ms, to_ms))
    days = {"first_day": from_ms // DAY_MS, "last_day": (to_ms - 1) // DAY_MS}
    return {"turbine": turbine, "from_ms": from_ms, "to_ms": to_ms, **days}
