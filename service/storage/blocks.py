"""Raw rows with how each arrived, and their lossless packing into blocks of compressed columns.

Loggers round to a few decimals and wind changes slowly. So each column becomes whole numbers of its last decimal, each
number its difference from the one before, and the differences are cut into planes of bytes, most of them all zero.
Numbers that are no short decimals keep their 64 bits. A block is a line of JSON and the planes, deflated together.
A sparse block holds only the values given, one field after another, each with the number of its row.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from stream_calc.columns import Cells, Columns, SparseColumns, compacted
from stream_calc.rows import Rows, concatenate_rows
from stream_calc.times import DAY_MS

MESSAGES = 0
"""The `import_id` of rows that came over MQTT."""
BLOCK_VALUES = 100_000
"""About the most values in a block, and in a transaction: on SQLite, acknowledgements wait for it."""

_SCALES = 10.0 ** np.arange(13)
_AS_BITS = -1  # in place of a number of decimals
_NO_FIELDS = np.empty(0, np.int64)
_MISSING, _MINUS_ZERO = 1, 2
_SAMPLE_ROWS = 24  # rows from which a column's decimals are guessed
_LEADING_COLUMNS = 3  # stamp, order of arrival and time received come before the fields


@dataclass(frozen=True, slots=True)
class Arrivals:
    """Rows of one source, with when and how each arrived."""

    rows: Rows
    order: NDArray[np.int64]
    """Each row's place in the order of arrival, which runs across all the sources of a turbine."""
    received_ms: NDArray[np.int64]
    import_id: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def extent_ms(self) -> tuple[int, int]:
        """The earliest and the latest stamp."""
        return int(self.rows.time_ms.min()), int(self.rows.time_ms.max())

    def take(self, which: NDArray[Any] | slice) -> "Arrivals":
        return Arrivals(self.rows.take(which), self.order[which], self.received_ms[which], self.import_id[which])

    def between(self, from_ms: int, to_ms: int) -> "Arrivals":
        inside = (self.rows.time_ms >= from_ms) & (self.rows.time_ms < to_ms)
        return self if inside.all() else self.take(inside)

    def stamped(self, stamps_ms: NDArray[np.int64]) -> "Arrivals":
        wanted = np.isin(self.rows.time_ms, stamps_ms)
        return self if wanted.all() else self.take(wanted)

    def by_day(self) -> dict[int, "Arrivals"]:
        days = self.rows.time_ms // DAY_MS
        if days.min() == days.max():
            return {int(days[0]): self}
        ranked = np.argsort(days, kind="stable")
        groups = np.split(ranked, np.flatnonzero(np.diff(days[ranked])) + 1)
        return {int(days[group[0]]): self.take(group) for group in groups}


def joined(parts: Sequence[Arrivals]) -> Arrivals:
    """Join parts of one source, in order of arrival."""
    if len(parts) == 1:
        return parts[0]
    whole = Arrivals(
        concatenate_rows([part.rows for part in parts]),
        np.concatenate([part.order for part in parts]),
        np.concatenate([part.received_ms for part in parts]),
        np.concatenate([part.import_id for part in parts]),
    )
    return whole if (np.diff(whole.order) > 0).all() else whole.take(np.argsort(whole.order, kind="stable"))


def pack(arrivals: Arrivals) -> bytes:
    fields = arrivals.rows.compact().fields
    header, body = _sparse(arrivals, fields) if isinstance(fields, SparseColumns) else _dense(arrivals)
    deflater = zlib.compressobj(1, strategy=zlib.Z_DEFAULT_STRATEGY if header["texts"] else zlib.Z_RLE)
    line = orjson.dumps({"rows": len(arrivals), "names": list(fields), **header})
    return deflater.compress(line + b"\n" + body) + deflater.flush()


def unpack(packed: bytes, source: str, import_id: int) -> Arrivals:
    line, _, body = zlib.decompress(packed).partition(b"\n")
    header = orjson.loads(line)
    leading, fields = (_read_sparse if "counts" in header else _read_dense)(header, np.frombuffer(body, np.uint8))
    time_ms, order, received_ms = leading
    return Arrivals(Rows(source, time_ms, fields), order, received_ms, np.full(len(order), import_id))


def _dense(arrivals: Arrivals) -> tuple[dict[str, Any], bytes]:
    fields = arrivals.rows.fields
    texts = {name: column.tolist() for name, column in fields.items() if column.dtype == object}
    numbers = np.array([each for name, each in fields.items() if name not in texts], dtype=np.float64)
    numbers = numbers.reshape(-1, len(arrivals))
    marks = np.isnan(numbers) * np.uint8(_MISSING) + ((numbers == 0) & np.signbit(numbers)) * np.uint8(_MINUS_ZERO)
    is_marked = bool(marks.any())
    decimals, whole = _as_whole_numbers(_filled(numbers, marks) if is_marked else numbers)
    table = np.vstack([arrivals.rows.time_ms, arrivals.order, arrivals.received_ms, whole])
    header, planes = _encode(table, decimals)
    return {"texts": texts, "decimals": decimals.tolist(), **header}, planes + (marks.tobytes() if is_marked else b"")


def _read_dense(header: dict[str, Any], body: NDArray[np.uint8]) -> tuple[NDArray[np.int64], Columns]:
    decimals = np.array(header["decimals"], dtype=np.int64)
    table, rest = _decode(header, body, header["rows"], decimals)
    numbers = _as_numbers(table[_LEADING_COLUMNS:], decimals[:, None])
    if len(rest):
        marks = rest.reshape(numbers.shape)
        numbers[marks == _MISSING] = np.nan
        numbers[marks == _MINUS_ZERO] = -0.0
    columns, texts = iter(numbers), header["texts"]
    fields = {name: np.array(texts[name], dtype=object) if name in texts else next(columns) for name in header["names"]}
    return table[:_LEADING_COLUMNS].copy(), compacted(header["rows"], fields)  # 0.1.0 had only dense blocks


def _sparse(arrivals: Arrivals, fields: SparseColumns) -> tuple[dict[str, Any], bytes]:
    cells = {name: each.given() for name, each in fields.cells.items()}
    texts = {name: each.values.tolist() for name, each in cells.items() if each.values.dtype == object}
    counts = [len(each.values) for each in cells.values()]
    field = np.repeat(np.arange(len(cells)), counts)
    numbers = np.concatenate([np.zeros(len(texts[name])) if name in texts else cells[name].values for name in cells])
    with np.errstate(all="ignore"):
        fits = _round_trips(numbers, _SCALES[:, None]) & ~((numbers == 0) & np.signbit(numbers))
        all_fit = np.array([np.bincount(field[~each], minlength=len(cells)) == 0 for each in fits])
        decimals = np.where(all_fit.any(axis=0), all_fit.argmax(axis=0), _AS_BITS)
        scaled = np.rint(numbers * _SCALES[decimals[field]]).astype(np.int64)
    whole = np.where(decimals[field] == _AS_BITS, numbers.view(np.int64), scaled)
    header, leading = _encode(np.vstack([arrivals.rows.time_ms, arrivals.order, arrivals.received_ms]))
    of_values, values = _encode(np.vstack([np.concatenate([each.positions for each in cells.values()]), whole]))
    header |= {"texts": texts, "decimals": decimals.tolist(), "counts": counts, "values": of_values}
    return header, leading + values


def _read_sparse(header: dict[str, Any], body: NDArray[np.uint8]) -> tuple[NDArray[np.int64], Columns]:
    counts, texts = header["counts"], header["texts"]
    leading, rest = _decode(header, body, header["rows"])
    (at, whole), _ = _decode(header["values"], rest, sum(counts))
    numbers = _as_numbers(whole, np.repeat(header["decimals"], counts))
    cells = {
        name: Cells(at[start:end], np.array(texts[name], dtype=object) if name in texts else numbers[start:end])
        for name, (start, end) in zip(header["names"], pairwise(accumulate(counts, initial=0)), strict=True)
    }
    return leading, SparseColumns(header["rows"], cells)


def _encode(table: NDArray[np.int64], decimals: NDArray[np.int64] = _NO_FIELDS) -> tuple[dict[str, Any], bytes]:
    """A table of whole numbers, a column in each row: its first values, and the planes that are not all zero."""
    planes = _planes(_differences(table, decimals))
    used = planes.any(axis=1)
    return {"first": table[:, :1].sum(axis=1).tolist(), "planes": np.flatnonzero(used).tolist()}, planes[used].tobytes()


def _decode(
    header: dict[str, Any], body: NDArray[np.uint8], count: int, decimals: NDArray[np.int64] = _NO_FIELDS
) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    """The table, and the bytes after it."""
    width, used = len(header["first"]), np.array(header["planes"], dtype=np.int64)
    octets = np.zeros((width, count, 8), np.uint8)
    octets[used % width, :, used // width] = body[: len(used) * count].reshape(len(used), count)
    table = _undo_differences(octets.view("<u8")[:, :, 0], np.array(header["first"], dtype=np.int64), decimals)
    return table, body[len(used) * count :]


def _as_numbers(whole: NDArray[np.int64], decimals: NDArray[np.int64]) -> NDArray[np.float64]:
    return np.where(decimals == _AS_BITS, whole.view(np.float64), whole / _SCALES[decimals])


def _filled(numbers: NDArray[np.float64], marks: NDArray[Any]) -> NDArray[np.float64]:
    """Fill each NaN or minus zero with the value before it, so that its difference is zero."""
    before = np.maximum.accumulate(np.where(marks, 0, np.arange(numbers.shape[1])), axis=1)
    return np.take_along_axis(np.where(marks, 0.0, numbers), before, axis=1)


def _as_whole_numbers(numbers: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    with np.errstate(all="ignore"):
        decimals = _fewest_decimals(numbers[:, :: max(1, numbers.shape[1] // _SAMPLE_ROWS)])
        wrong = ~_round_trips(numbers, _SCALES[decimals, None]).all(axis=1) & (decimals != _AS_BITS)
        if wrong.any():
            decimals[wrong] = _fewest_decimals(numbers[wrong])
        scaled = np.rint(numbers * _SCALES[decimals, None]).astype(np.int64)
    return decimals, np.where((decimals == _AS_BITS)[:, None], np.ascontiguousarray(numbers).view(np.int64), scaled)


def _fewest_decimals(numbers: NDArray[np.float64]) -> NDArray[np.int64]:
    fits = _round_trips(numbers, _SCALES[:, None, None]).all(axis=2)
    return np.where(fits.any(axis=0), fits.argmax(axis=0), _AS_BITS)


def _round_trips(numbers: NDArray[np.float64], scales: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether the division that `unpack` does gives each number back exactly."""
    scaled = np.rint(numbers * scales)
    exact: NDArray[np.bool_] = (scaled / scales == numbers) & (np.abs(scaled) < 2.0**53)
    return exact


def _differences(table: NDArray[np.int64], decimals: NDArray[np.int64]) -> NDArray[np.int64]:
    """Zigzag-coded differences, so that small ones have zero high bytes. Columns kept as bits are XORed instead."""
    coded = np.zeros_like(table)
    steps = table[:, 1:] - table[:, :-1]
    coded[:, 1:] = (steps << 1) ^ (steps >> 63)
    for column in np.flatnonzero(decimals == _AS_BITS) + _LEADING_COLUMNS:
        coded[column, 1:] = table[column, 1:] ^ table[column, :-1]
    return coded


def _undo_differences(
    coded: NDArray[np.uint64], first: NDArray[np.int64], decimals: NDArray[np.int64]
) -> NDArray[np.int64]:
    steps = (coded >> 1).view(np.int64) ^ -(coded & 1).view(np.int64)
    steps[:, :1] = first[:, None]
    table = np.cumsum(steps, axis=1)
    for column in np.flatnonzero(decimals == _AS_BITS) + _LEADING_COLUMNS:
        table[column] = np.bitwise_xor.accumulate(coded[column].view(np.int64)) ^ first[column]
    return table


def _planes(coded: NDArray[np.int64]) -> NDArray[np.uint8]:
    width, count = coded.shape
    octets = coded.astype("<i8", copy=False).view(np.uint8).reshape(width, count, 8)
    return octets.transpose(2, 0, 1).reshape(8 * width, count)
