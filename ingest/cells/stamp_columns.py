"""Convert a column of time stamps to UTC: parse it, settle the order of day and month, and apply the zone.

Cells that differ only in their digits are parsed together, so a column costs a few array operations.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ingest.cells import stamps
from ingest.cells.numbers import clean_cell, is_number
from ingest.errors import CellError
from stream_calc.arrays import Ints, Mask
from stream_calc.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, to_datetime

_NUMBER = re.compile(r"\d{5}(?:[.,]\d+)?|\d{9,19}(?:[.,]\d+)?|\d\.\d{9,}[eE]\+?\d\d?", re.ASCII)
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
_SERIAL_OF_1970 = 25569  # spreadsheets count days from 1899-12-30
NO_DATE = -(2**62)

_EPOCH = datetime.fromisoformat("1970-01-01")


def is_stamp(cell: str) -> bool:
    """Whether a cell spells a date, with or without a time."""
    return stamps.match_stamp(clean_cell(cell)) is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, as opposed to a name or a remark."""
    return is_number(cell) or is_stamp(cell)


def is_numeric_stamp(cell: str) -> bool:
    """Whether a cell could be a Unix time or a spreadsheet's day number."""
    text = clean_cell(cell)
    return bool(_NUMBER.fullmatch(text)) and stamps.EARLIEST_MS <= _number_ms(text, SECOND_MS)[0] < stamps.LATEST_MS


class ParsedStamps(NamedTuple):
    """Times as written, under each date order; `NO_DATE` where that order gives no date."""

    by_order: dict[str, Ints]
    is_local: Mask
    is_stamp: Mask

    def is_out_of_range(self) -> Mask:
        """Whether each stamp is a date, but outside 1981 to 2100 in every order."""
        times_ms = np.array(list(self.by_order.values()))
        is_possible = (times_ms >= stamps.EARLIEST_MS) & (times_ms < stamps.LATEST_MS)
        is_off: Mask = (times_ms != NO_DATE).any(axis=0) & ~is_possible.any(axis=0)
        return is_off

    def filtered(self, keep: Mask) -> "ParsedStamps":
        return ParsedStamps(
            {order: each[keep] for order, each in self.by_order.items()}, self.is_local[keep], self.is_stamp[keep]
        )


def join_time_columns(columns: Sequence[list[str]]) -> list[str]:
    """Join a time that is spread over columns: a date and a clock time, or year, month, day, hour and so on."""
    if len(columns) == 1:
        return columns[0]
    rows = zip(*(map(clean_cell, column) for column in columns), strict=True)
    if len(columns) <= 3:
        return [_join_date_and_time(date, " ".join(rest).strip()) for date, *rest in rows]
    return ["-".join(row[:3]) + " " + ":".join(each.zfill(2) for each in (*row[3:], "", "")[:3]) for row in rows]


def _join_date_and_time(date: str, rest: str) -> str:
    """The clock time replaces the 00:00 that a spreadsheet gives a date. Without one, "?" makes it unreadable."""
    if not rest:
        return f"{date} ?" * bool(date)
    return f"{_MIDNIGHT.sub('', date) if rest[0].isdigit() else date} {rest}".strip()


def parse_stamps(cells: Sequence[str], serial_step_ms: int = SECOND_MS) -> ParsedStamps:
    """`serial_step_ms` is what a spreadsheet's day numbers are rounded to."""
    count = len(cells)
    by_order = {order: np.full(count, NO_DATE) for order in stamps.ORDERS}
    parsed = ParsedStamps(by_order, np.ones(count, dtype=bool), np.zeros(count, dtype=bool))
    for which, texts, digits in _group_by_shape(cells):
        if match := stamps.match_stamp(texts[0]):
            parsed.is_local[which] = not (match["utc"] or match["sign"])
            for order, time_ms in _matched_times_ms(match, digits).items():
                by_order[order][which] = time_ms
        elif _NUMBER.fullmatch(texts[0]):
            times_ms, parsed.is_local[which] = zip(*(_number_ms(text, serial_step_ms) for text in texts), strict=True)
            for column in by_order.values():
                column[which] = times_ms
        else:
            continue
        parsed.is_stamp[which] = True
    return parsed


def _group_by_shape(cells: Sequence[str]) -> Iterator[tuple[Ints, Sequence[str], NDArray[np.uint32]]]:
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
    groups: dict[bytes, list[Ints]] = {}
    for start, end in zip([0, *changes.tolist()], [*changes.tolist(), len(cells)], strict=True):
        groups.setdefault(shapes[start].tobytes(), []).append(np.arange(start, end))
    for runs in groups.values():
        which = np.concatenate(runs)
        group = cells if len(which) == len(cells) else [cells[index] for index in which.tolist()]
        if clean_cell(group[0]) == group[0]:
            yield which, group, digits[which]
        else:
            yield from ((which[inner], *rest) for inner, *rest in _group_by_shape([clean_cell(each) for each in group]))  # type: ignore[misc]


def _number_ms(text: str, serial_step_ms: int) -> tuple[int, bool]:
    """The time, and whether it is local: a spreadsheet's day number is, a Unix time is not."""
    number = int(text) if text.isdigit() else float(text.replace(",", "."))
    if number < 1e5:
        return round((number - _SERIAL_OF_1970) * DAY_MS / serial_step_ms) * serial_step_ms, True
    return stamps.unix_ms(number), False


def _matched_times_ms(match: re.Match[str], digits: NDArray[np.uint32]) -> dict[str, Ints]:
    parts = match.groupdict()

    def number(name: str) -> Ints:
        total = np.zeros(len(digits), dtype=np.int64)
        for position in range(*match.span(name)) if parts.get(name) else ():
            total = total * 10 + digits[:, position]
        return total

    def date_ms(year: str, month: str, day: str) -> Ints:
        years = number(year)
        if len(parts[year]) < 4:
            years += np.where(years > 68, 1900, 2000)
        named = stamps.MONTH_NUMBERS.get(parts.get("name", "").lower(), 0)
        return _midnight_ms(years, number(month) + named, number(day))

    hour, minute, second = number("hour"), number("minute"), number("second")
    is_bad = (minute > 59) | (second > 59) | (hour > np.where(minute + second, 23, 24)) | (number("zone_hour") > 23)
    if (half_h := stamps.am_pm_offset_h(parts)) is not None:
        is_bad |= hour > max(12, 11 + half_h)
        hour = hour % 12 + half_h
    sign = -1 if match["sign"] == "-" else 1
    offset_ms = sign * (number("zone_hour") * HOUR_MS + number("zone_minute") * MINUTE_MS)
    offset_ms += stamps.named_offset_h(parts) * HOUR_MS
    fraction_ms = number("fraction") * SECOND_MS // 10 ** len(match["fraction"] or "")
    clock_ms = hour * HOUR_MS + minute * MINUTE_MS + second * SECOND_MS + fraction_ms - offset_ms

    def time_ms(year: str, month: str, day: str) -> Ints:
        midnight_ms = date_ms(year, month, day)
        return np.where(is_bad | (midnight_ms == NO_DATE), NO_DATE, midnight_ms + clock_ms)

    if "first" not in parts:
        return dict.fromkeys(stamps.ORDERS, time_ms("year", "month", "day"))
    places = {
        order: dict(zip(names, ("first", "middle", "last"), strict=True)) for order, names in stamps.ORDERS.items()
    }
    return {order: time_ms(**place) for order, place in places.items()}


def _midnight_ms(year: Ints, month: Ints, day: Ints) -> Ints:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (each.astype("datetime64[D]").astype(np.int64) for each in (months, months + 1))
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(exists, (first + day - 1) * DAY_MS, NO_DATE)


class ZoneConverter:
    """Converts local times in file order. An hour doubled by a clock change repeats where the stamps step back."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._previous_ms: int | None = None
        self._is_second_pass = False
        self._stepped_back = False
        self.doubled_rows = 0
        self.second_pass_rows = 0

    def to_utc(self, wall_ms: Ints) -> Ints:
        if (fixed := self._zone.utcoffset(None)) is not None:
            return wall_ms - fixed // timedelta(milliseconds=1)
        days, day_of_row = np.unique(wall_ms // DAY_MS, return_inverse=True)
        before = np.array([self._offset_ms(day * DAY_MS - 2 * HOUR_MS) for day in days.tolist()], dtype=np.int64)
        after = np.array([self._offset_ms((day + 1) * DAY_MS + 2 * HOUR_MS) for day in days.tolist()], dtype=np.int64)
        time_ms = wall_ms - before[day_of_row]
        steps = np.diff(wall_ms)
        newest_first = bool((steps < 0).sum() > (steps > 0).sum())
        for index in np.flatnonzero((before != after)[day_of_row]).tolist():
            wall = _EPOCH + timedelta(milliseconds=int(wall_ms[index]))
            instants = stamps.possible_times_ms(wall, self._zone)
            if not instants:
                raise CellError(index, stamps.skipped_hour_error(str(wall), self._zone))
            time_ms[index] = instants[0] if len(instants) == 1 else self._choose(instants, newest_first)
        return time_ms

    def _offset_ms(self, wall_ms: int) -> int:
        offset = self._zone.utcoffset(_EPOCH + timedelta(milliseconds=wall_ms)) or timedelta()
        return offset // timedelta(milliseconds=1)

    def _choose(self, instants: tuple[int, ...], newest_first: bool) -> int:
        step_ms = DAY_MS if self._previous_ms is None else instants[0] - self._previous_ms
        self._previous_ms = instants[0]
        if abs(step_ms) > HOUR_MS:
            self._is_second_pass = self._stepped_back = False
        else:
            self._stepped_back |= step_ms > 0 if newest_first else step_ms < 0
            self._is_second_pass = self._stepped_back or step_ms == 0  # a sorted file has the two passes in pairs
        self.doubled_rows += 1
        self.second_pass_rows += self._is_second_pass
        return instants[self._is_second_pass != newest_first]


class TimeColumn:
    """Turns one file's stamps into UTC, block by block."""

    def __init__(
        self,
        zone: tzinfo,
        date_order: str | None,
        whole_column: Callable[[], Iterable[Sequence[str]]],
        setting: str,
        stated_order: str | None = None,
    ) -> None:
        """`whole_column` is read only if the first dates are ambiguous. `setting` names `date_order` in messages.

        `stated_order` is the header's. The dates come first, since a spreadsheet may have rewritten them.
        """
        self._stated_order = stated_order
        self.clock = ZoneConverter(zone)
        self.date_order = date_order
        self.used_zone = False
        self._whole_column = whole_column
        self._setting = setting
        self._days: dict[bool, set[int]] = {True: set(), False: set()}
        """The days seen so far, keyed by whether their spelling depends on the date order."""

    def to_utc(self, cells: Sequence[str], parsed: ParsedStamps) -> Ints:
        """The times of those cells that are stamps."""
        which = np.flatnonzero(parsed.is_stamp)
        differs = np.flatnonzero(_depends_on_order(parsed))
        if len(differs) and self.date_order is None:
            self.date_order = _date_order([cells]) or _date_order(self._whole_column(), True, self._stated_order)
            if self.date_order is None:
                raise CellError(differs[0], stamps.ambiguous_order_error(cells[differs[0]].strip(), self._setting))
        time_ms = parsed.by_order[self.date_order or "dmy"][which]
        for index in which[(time_ms < stamps.EARLIEST_MS) | (time_ms >= stamps.LATEST_MS)][:1]:
            raise CellError(index, self._error_cause(cells[index].strip(), parsed, index))
        self._check_swapped_dates(time_ms, _depends_on_order(parsed)[which], which)
        local = np.flatnonzero(parsed.is_local[which])
        self.used_zone |= len(local) > 0
        try:
            time_ms[local] = self.clock.to_utc(time_ms[local])
        except CellError as error:
            raise CellError(which[local[error.index]], error) from None
        return time_ms

    def _check_swapped_dates(self, time_ms: Ints, needs_order: Mask, which: Ints) -> None:
        """A spreadsheet that expects the other order swaps day and month where it can, and leaves the rest as text."""
        for kind, days in self._days.items():
            day = time_ms[needs_order == kind] // DAY_MS
            days.update(day[np.diff(day, prepend=-1) != 0].tolist())
        if not all(self._days.values()):
            return
        texts, converted = ([to_datetime(day * DAY_MS) for day in self._days[kind]] for kind in (True, False))
        if all(each.day > 12 for each in texts) and all(each.day <= 12 for each in converted):
            swapped = [each.replace(month=each.day, day=each.month) for each in converted]
            if len({each.month for each in texts + swapped}) < len({each.month for each in texts + converted}):
                advice = f"Use the original export, with {self._setting}."
                raise CellError(
                    which[0], f"a spreadsheet has swapped day and month in the dates up to the 12th. {advice}"
                )

    def _error_cause(self, text: str, parsed: ParsedStamps, index: int) -> object:
        if parsed.by_order[self.date_order or "dmy"][index] != NO_DATE:
            return stamps.out_of_range_error(text)
        if all(column[index] == NO_DATE for column in parsed.by_order.values()):
            return stamps.unreadable_error(text)
        return f'{text!r} is no date in the order "{self.date_order}". Check {self._setting}, and that all dates agree.'


def _depends_on_order(parsed: ParsedStamps) -> Mask:
    dmy, mdy, ymd = parsed.by_order.values()
    differs: Mask = (dmy != mdy) | (dmy != ymd)
    return differs


def _date_order(blocks: Iterable[Sequence[str]], by_convention: bool = False, stated: str | None = None) -> str | None:
    """The only order that makes every cell a date, or the only one in which the rows run on through midnight.

    With `by_convention`, the `stated` order holds, or else dates with dots are day first,
    and any order will do if all give the same times.
    """
    possible, smoother, distinct = list(stamps.ORDERS), set(), set()
    is_dotted = True
    for cells in blocks:
        parsed = parse_stamps(cells)
        times = {order: column[parsed.is_stamp] for order, column in parsed.by_order.items()}
        bad = {order: int((times[order] == NO_DATE).sum()) for order in possible}
        possible = [order for order in possible if bad[order] == min(bad.values())]
        runs_on = {order: _passes_midnight(times[order]) for order in possible}
        smoother |= {(one, other) for one in possible for other in possible if (runs_on[one] & ~runs_on[other]).any()}
        distinct |= {(one, other) for one in possible for other in possible if (times[one] != times[other]).any()}
        is_dotted &= all("." in cells[index][:8] for index in np.flatnonzero(_depends_on_order(parsed))[:1])
        for order in possible:
            if all(
                (order, other) in smoother and (other, order) not in smoother for other in possible if other != order
            ):
                return order
    if not by_convention:
        return None
    if stated in possible:
        return stated
    all_agree = not any((one, other) in distinct for one in possible for other in possible)
    return possible[0] if all_agree or (is_dotted and possible[0] == "dmy") else None


def _passes_midnight(time_ms: Ints) -> Mask:
    passes: Mask = (np.diff(time_ms // DAY_MS) != 0) & (np.abs(np.diff(time_ms)) <= HOUR_MS)
    return passes
