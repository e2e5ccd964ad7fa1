"""Recognise the columns that hold a row's time, by their cells."""

import re
from collections.abc import Callable, Sequence
from itertools import product

from ingest.cells.names import name_key
from ingest.cells.numbers import clean_cell
from ingest.cells.stamp_columns import is_numeric_stamp, is_stamp
from ingest.cells.stamps import match_stamp
from ingest.files.header import TIME_NAME
from ingest.files.stated_clock import LOCAL_TIME, zone_in_name

_CLOCK = re.compile(r"\d\d?[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.? ?m\.?)?\s*(?:z|utc|[-+][\d:]+)?", re.I)
_BARE_DATE = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d")
_TIME_SUFFIX = re.compile(r"[ap]\.?m\.?|(?:utc|gmt)?[-+]\d\d:\d\d|(?:utc|gmt)[-+]\d\d?|[ce]es?t|mes?z", re.IGNORECASE)
_OWN_ZONE = re.compile(r":\d\d(?:[.,]\d+)?\s*(?![ap]\.?m)[-+a-z]", re.IGNORECASE)
_SAMPLE_ROWS = 20


def time_column_choices(names: Sequence[str], rows: Sequence[Sequence[str]]) -> list[tuple[int, ...]]:
    """The ways to read a row's time, as column indices: a stamp, or a date and a clock time.

    Either may be followed by a column of AM, PM or an offset.
    """
    columns = [[row[index] for row in rows[:_SAMPLE_ROWS] if index < len(row)] for index in range(len(names))]
    kinds = list(map(_time_kind, columns, names))
    stamps, dates, clocks = ([i for i, each in enumerate(kinds) if each == k] for k in ("stamp", "date", "clock"))
    named = [index for index in clocks if TIME_NAME.search(name_key(names[index]))]
    clocks = named or [index for index in clocks if index - 1 in dates]  # any other may be a duration
    pairs = zip(dates, clocks, strict=True) if len(dates) == len(clocks) else product(dates[:1], clocks)
    choices = sorted([*((each,) for each in stamps), *pairs])
    # A whole farm's first rows may all be of one midnight.
    choices = choices or [(index,) for index in dates if all(":" in cell for cell in columns[index] if cell)]
    has_suffix = {
        at - 1
        for at, kind in enumerate(kinds)
        if at and kind == "suffix" and _lacks_zone(names[at - 1], columns[at - 1])
    }
    return [(*each, each[-1] + 1) if each[-1] in has_suffix else each for each in choices]


def _lacks_zone(name: str, cells: Sequence[str]) -> bool:
    """Whether a column's times state no zone. If they do, an offset in the next column is not applied again."""
    has_zone = any(_OWN_ZONE.search(clean_cell(cell)) or is_numeric_stamp(cell) for cell in cells)
    return not has_zone and zone_in_name(name) in (None, LOCAL_TIME)


def _time_kind(cells: Sequence[str], name: str) -> str | None:
    filled = [text for cell in cells if (text := clean_cell(cell))]
    is_named = TIME_NAME.search(name_key(name)) is not None

    def mostly(test: Callable[[str], object]) -> bool:
        return sum(bool(test(text)) for text in filled) > len(filled) / 2

    if mostly(is_stamp):
        times = {match["hour"] + match["minute"] for text in filled if (match := match_stamp(text)) and match["hour"]}
        return "stamp" if times - {"0000"} or (times and len(set(filled)) == len(filled) > 1) else "date"
    if is_named and mostly(is_numeric_stamp):
        return "stamp"
    if is_named and mostly(_BARE_DATE.fullmatch):
        return "date"
    if mostly(lambda text: _CLOCK.fullmatch(text) and (is_named or ":" in text)):
        return "clock"
    return "suffix" if mostly(_TIME_SUFFIX.fullmatch) else None
