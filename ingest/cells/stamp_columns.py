"""Whole columns of stamps. Cells are grouped by their shape, so that a column costs a few array operations."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ingest.cells import stamps
from ingest.cells.numbers import tidy
from stream_calc.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS

Integers: TypeAlias = NDArray[np.int64]

_NUMBER = re.compile(r"\d{5}(?:[.,]\d+)?|\d{9,19}(?:[.,]\d+)?|\d\.\d{9,}[eE]\+?\d\d?", re.ASCII)
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
_SERIAL_OF_1970 = 25569  # spreadsheets count days from 1899-12-30
NO_DATE = -(2**62)


def is_stamp(cell: str) -> bool:
    """Whether a cell spells a date, with or without a time."""
    return stamps.spelling_of(tidy(cell)) is not None


def is_numeric_stamp(cell: str) -> bool:
    """Whether a cell could be a Unix time or a spreadsheet's day number."""
    text = tidy(cell)
    return bool(_NUMBER.fullmatch(text)) and stamps.EARLIEST_MS <= _number_ms(text, SECOND_MS)[0] < stamps.LATEST_MS


class Parsed(NamedTuple):
    """Times as written, under each date order; `NO_DATE` where that order gives no date."""

    by_order: dict[str, Integers]
    is_local: NDArray[np.bool_]
    is_stamp: NDArray[np.bool_]

    def is_off_the_calendar(self) -> NDArray[np.bool_]:
        """Whether a stamp is a date, but in no order one that a test can have."""
        times_ms = np.array(list(self.by_order.values()))
        is_possible = (times_ms >= stamps.EARLIEST_MS) & (times_ms < stamps.LATEST_MS)
        is_off: NDArray[np.bool_] = (times_ms != NO_DATE).any(axis=0) & ~is_possible.any(axis=0)
        return is_off

    def kept(self, keep: NDArray[np.bool_]) -> "Parsed":
        return Parsed(
            {order: each[keep] for order, each in self.by_order.items()}, self.is_local[keep], self.is_stamp[keep]
        )


def joined(columns: Sequence[list[str]]) -> list[str]:
    """Stamps from one column; from a date and what follows it; or from year, month, day, hour and what follows."""
    if len(columns) == 1:
        return columns[0]
    rows = zip(*(map(tidy, column) for column in columns), strict=True)
    if len(columns) <= 3:
        return [_dated(date, " ".join(rest).strip()) for date, *rest in rows]
    return ["-".join(row[:3]) + " " + ":".join(each.zfill(2) for each in (*row[3:], "", "")[:3]) for row in rows]


def _dated(date: str, rest: str) -> str:
    """A spreadsheet gives a date the time 00:00, which a clock time replaces. With no `rest` there is no time."""
    if not rest:
        return f"{date} ?" * bool(date)
    return f"{_MIDNIGHT.sub('', date) if rest[0].isdigit() else date} {rest}".strip()


def parse(cells: Sequence[str], serial_step_ms: int = SECOND_MS) -> Parsed:
    count = len(cells)
    by_order = {order: np.full(count, NO_DATE) for order in stamps.ORDERS}
    parsed = Parsed(by_order, np.ones(count, dtype=bool), np.zeros(count, dtype=bool))
    for which, texts, digits in _shapes(cells):
        if match := stamps.spelling_of(texts[0]):
            parsed.is_local[which] = not (match["utc"] or match["sign"])
            for order, time_ms in _spelled_ms(match, digits).items():
                by_order[order][which] = time_ms
        elif _NUMBER.fullmatch(texts[0]):
            times_ms, parsed.is_local[which] = zip(*(_number_ms(text, serial_step_ms) for text in texts), strict=True)
            for column in by_order.values():
                column[which] = times_ms
        else:
            continue
        parsed.is_stamp[which] = True
    return parsed


def _shapes(cells: Sequence[str]) -> Iterator[tuple[Integers, Sequence[str], NDArray[np.uint32]]]:
    """For each group of cells that differ only in their digits: its indices, its texts, and their digits."""
    if not cells:
        return
    if max(map(len, cells)) > stamps.MAX_CHARACTERS:
        cells = [cell.strip()[: stamps.MAX_CHARACTERS] for cell in cells]
    texts = np.array(cells, dtype=str)
    codes = texts.view(np.uint32).reshape(len(cells), -1)
    digits = codes - np.uint32(ord("0"))
    shapes = np.where(digits < 10, np.uint32(ord("0")), codes)
    changes = np.flatnonzero((shapes[1:] != shapes[:-1]).any(axis=1)) + 1
    groups: dict[bytes, list[Integers]] = {}
    for start, end in zip([0, *changes.tolist()], [*changes.tolist(), len(cells)], strict=True):
        groups.setdefault(shapes[start].tobytes(), []).append(np.arange(start, end))
    for runs in groups.values():
        which = np.concatenate(runs)
        group = cells if len(which) == len(cells) else [cells[index] for index in which.tolist()]
        if tidy(group[0]) == group[0]:
            yield which, group, digits[which]
        else:
            yield from ((which[inner], *rest) for inner, *rest in _shapes([tidy(each) for each in group]))  # type: ignore[misc]


def _number_ms(text: str, serial_step_ms: int) -> tuple[int, bool]:
    """The time, and whether it is local: a spreadsheet's day number is, a Unix time is not."""
    number = int(text) if text.isdigit() else float(text.replace(",", "."))
    if number < 1e5:
        return round((number - _SERIAL_OF_1970) * DAY_MS / serial_step_ms) * serial_step_ms, True
    return stamps.unix_ms(number), False


def _spelled_ms(match: re.Match[str], digits: NDArray[np.uint32]) -> dict[str, Integers]:
    parts = match.groupdict()

    def number(name: str) -> Integers:
        total = np.zeros(len(digits), dtype=np.int64)
        for position in range(*match.span(name)) if parts.get(name) else ():
            total = total * 10 + digits[:, position]
        return total

    def date_ms(year: str, month: str, day: str) -> Integers:
        years = number(year)
        if len(parts[year]) < 4:
            years += np.where(years > 68, 1900, 2000)
        named = stamps.MONTH_NUMBERS.get(parts.get("name", "").lower(), 0)
        return _midnight_ms(years, number(month) + named, number(day))

    hour, minute, second = number("hour"), number("minute"), number("second")
    is_bad = (minute > 59) | (second > 59) | (hour > np.where(minute + second, 23, 24)) | (number("zone_hour") > 23)
    if (half_h := stamps.half_day_h(parts)) is not None:
        is_bad |= hour > max(12, 11 + half_h)
        hour = hour % 12 + half_h
    sign = -1 if match["sign"] == "-" else 1
    offset_ms = sign * (number("zone_hour") * HOUR_MS + number("zone_minute") * MINUTE_MS)
    offset_ms += stamps.named_offset_h(parts) * HOUR_MS
    fraction_ms = number("fraction") * SECOND_MS // 10 ** len(match["fraction"] or "")
    clock_ms = hour * HOUR_MS + minute * MINUTE_MS + second * SECOND_MS + fraction_ms - offset_ms

    def time_ms(year: str, month: str, day: str) -> Integers:
        midnight_ms = date_ms(year, month, day)
        return np.where(is_bad | (midnight_ms == NO_DATE), NO_DATE, midnight_ms + clock_ms)

    if "first" not in parts:
        return dict.fromkeys(stamps.ORDERS, time_ms("year", "month", "day"))
    places = {
        order: dict(zip(names, ("first", "middle", "last"), strict=True)) for order, names in stamps.ORDERS.items()
    }
    return {order: time_ms(**place) for order, place in places.items()}


def _midnight_ms(year: Integers, month: Integers, day: Integers) -> Integers:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (each.astype("datetime64[D]").astype(np.int64) for each in (months, months + 1))
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(exists, (first + day - 1) * DAY_MS, NO_DATE)
