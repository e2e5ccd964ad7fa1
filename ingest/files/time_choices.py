"""The columns that could hold a row's time, alone or together, told by their cells."""

import re
from collections.abc import Callable, Sequence
from itertools import product

from ingest.files.header import TIME_NAME
from ingest.files.makers import zone_in_name
from ingest.files.names import plain
from ingest.files.numbers import tidy
from ingest.files.stamp_cells import is_numeric_stamp, is_stamp
from ingest.stamps import spelling_of

_CLOCK = re.compile(r"\d\d?[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.? ?m\.?)?\s*(?:z|utc|[-+][\d:]+)?", re.I)
_BARE_DATE = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d")
_ENDING = re.compile(r"[ap]\.?m\.?|(?:utc|gmt)?[-+]\d\d:\d\d", re.IGNORECASE)
_OWN_ZONE = re.compile(r":\d\d(?:[.,]\d+)?\s*(?![ap]\.?m)[-+a-z]", re.IGNORECASE)
_SAMPLE_ROWS = 20


def time_choices(names: Sequence[str], rows: Sequence[Sequence[str]]) -> list[tuple[int, ...]]:
    """A column of stamps, or a date and a clock time; either with the AM, PM or offset in the column after it."""
    columns = [[row[index] for row in rows[:_SAMPLE_ROWS] if index < len(row)] for index in range(len(names))]
    kinds = list(map(_kind, columns, names))
    stamps, dates, clocks = ([i for i, each in enumerate(kinds) if each == k] for k in ("stamp", "date", "clock"))
    named = [index for index in clocks if TIME_NAME.search(plain(names[index]))]
    clocks = named or [index for index in clocks if index - 1 in dates]  # any other may be a duration
    pairs = zip(dates, clocks, strict=True) if len(dates) == len(clocks) else product(dates[:1], clocks)
    choices = sorted([*((each,) for each in stamps), *pairs])
    goes_on = {
        at - 1 for at, kind in enumerate(kinds) if at and kind == "ending" and _is_open(names[at - 1], columns[at - 1])
    }
    return [(*each, each[-1] + 1) if each[-1] in goes_on else each for each in choices]


def _is_open(name: str, cells: Sequence[str]) -> bool:
    """Whether times state no zone. An offset beside those that do only tells the local time."""
    has_zone = any(_OWN_ZONE.search(tidy(cell)) or is_numeric_stamp(cell) for cell in cells)
    return not has_zone and (zone_in_name(name) or "local").lower() == "local"


def _kind(cells: Sequence[str], name: str) -> str | None:
    filled = [text for cell in cells if (text := tidy(cell))]
    is_named = TIME_NAME.search(plain(name)) is not None

    def mostly(test: Callable[[str], object]) -> bool:
        return sum(bool(test(text)) for text in filled) > len(filled) / 2

    if mostly(is_stamp):
        times = {match["hour"] + match["minute"] for text in filled if (match := spelling_of(text)) and match["hour"]}
        return "stamp" if times - {"0000"} or (times and len(set(filled)) == len(filled) > 1) else "date"
    if is_named and mostly(is_numeric_stamp):
        return "stamp"
    if is_named and mostly(_BARE_DATE.fullmatch):
        return "date"
    if mostly(lambda text: _CLOCK.fullmatch(text) and (is_named or ":" in text)):
        return "clock"
    return "ending" if mostly(_ENDING.fullmatch) else None
