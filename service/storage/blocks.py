"""Raw rows with how each arrived, and their lossless packing into blocks of compressed columns.

Loggers round to a few decimals and wind changes slowly. So each column becomes whole numbers of its last decimal, each
number its difference from the one before, and the differences are cut into planes of bytes, most of them all zero.
Numbers that are no short decimals keep their 64 bits. A block is a line of JSON and the planes, deflated together.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from stream_calc.rows import Column, Rows
from stream_calc.times import DAY_MS

MESSAGES = 0
"""The `import_id` of rows that came over MQTT."""

_SCALES = 10.0 ** np.arange(13)
_AS_BITS = -1  # in place of a number of decimals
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
    fields = _joined_fields([part.rows for part in parts])
    whole = Arrivals(
        Rows(parts[0].rows.source, np.concatenate([part.rows.time_ms for part in parts]), fields),
        np.concatenate([part.order for part in parts]),
        np.concatenate([part.received_ms for part in parts]),
        np.concatenate([part.import_id for part in parts]),
    )
    return whole if (np.diff(whole.order) > 0).all() else whole.take(np.argsort(whole.order, kind="stable"))


def _joined_fields(parts: Sequence[Rows]) -> dict[str, Column]:
    """A sender that reports only changes makes hundreds of parts, so a part costs nothing for the fields it lacks."""
    fields: dict[str, Column] = {}
    total, start = sum(map(len, parts)), 0
    for part in parts:
        for name, column in part.fields.items():
            if name not in fields:
                fields[name] = np.full(total, np.nan)
            if column.dtype == object:
                fields[name] = fields[name].astype(object, copy=False)
            fields[name][start : start + len(column)] = column
        start += len(part)
    for whole in fields.values():
        if whole.dtype == object:
            whole[whole != whole] = None
    return fields


def pack(arrivals: Arrivals) -> bytes:
    fields = arrivals.rows.fields
    texts = {name: column.tolist() for name, column in fields.items() if column.dtype == object}
    numbers = np.array([each for name, each in fields.items() if name not in texts], dtype=np.float64)
    numbers = numbers.reshape(-1, len(arrivals))
    marks = np.isnan(numbers) * np.uint8(_MISSING) + ((numbers == 0) & np.signbit(numbers)) * np.uint8(_MINUS_ZERO)
    is_marked = bool(marks.any())
    decimals, whole = _as_whole_numbers(_filled(numbers, marks) if is_marked else numbers)
    table = np.vstack([arrivals.rows.time_ms, arrivals.order, arrivals.received_ms, whole])
    planes = _planes(_differences(table, decimals))
    used = planes.any(axis=1)
    header = {
        "rows": len(arrivals),
        "names": list(fields),
        "texts": texts,
        "decimals": decimals.tolist(),
        "first": table[:, 0].tolist(),
        "planes": np.flatnonzero(used).tolist(),
    }
    deflater = zlib.compressobj(1, strategy=zlib.Z_DEFAULT_STRATEGY if texts else zlib.Z_RLE)
    body = orjson.dumps(header) + b"\n" + planes[used].tobytes() + (marks.tobytes() if is_marked else b"")
    return deflater.compress(body) + deflater.flush()


def unpack(packed: bytes, source: str, import_id: int) -> Arrivals:
    line, _, body = zlib.decompress(packed).partition(b"\n")
    header = orjson.loads(line)
    count, width, used = header["rows"], len(header["first"]), header["planes"]
    decimals = np.array(header["decimals"], dtype=np.int64)
    stored = np.frombuffer(body, np.uint8).reshape(-1, count)
    planes = np.zeros((8 * width, count), np.uint8)
    planes[used] = stored[: len(used)]
    coded = np.ascontiguousarray(planes.reshape(8, width, count).transpose(1, 2, 0)).view("<u8")[:, :, 0]
    table = _undo_differences(coded, np.array(header["first"], dtype=np.int64), decimals)
    whole = table[_LEADING_COLUMNS:]
    numbers = np.where((decimals == _AS_BITS)[:, None], whole.view(np.float64), whole / _SCALES[decimals, None])
    if len(marks := stored[len(used) :]):
        numbers[marks == _MISSING] = np.nan
        numbers[marks == _MINUS_ZERO] = -0.0
    columns, texts = iter(numbers), header["texts"]
    fields: dict[str, Column] = {
        name: np.array(texts[name], dtype=object) if name in texts else next(columns) for name in header["names"]
    }
    return Arrivals(Rows(source, table[0], fields), table[1], table[2], np.full(count, import_id))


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
    steps[:, 0] = first
    table = np.cumsum(steps, axis=1)
    for column in np.flatnonzero(decimals == _AS_BITS) + _LEADING_COLUMNS:
        table[column] = np.bitwise_xor.accumulate(coded[column].view(np.int64)) ^ first[column]
    return table


def _planes(coded: NDArray[np.int64]) -> NDArray[np.uint8]:
    width, count = coded.shape
    octets = coded.astype("<i8", copy=False).view(np.uint8).reshape(width, count, 8)
    return octets.transpose(2, 0, 1).reshape(8 * width, count)
