"""Parse numbers as people write them: 1234.5, 1234,5, 1,234.5, 1.234,5, 1 234,5."""

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from math import isfinite, nan

import numpy as np
import orjson

from ingest.errors import CellError
from stream_calc.arrays import Floats
from stream_calc.errors import InputError
from stream_calc.rows import Column

NO_VALUE = frozenset({
    "", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "null", "\\n", "none", "nil", "missing", "no data", "-", "--",
    "---", "\N{EM DASH}", "?", ".", "inf", "-inf", "+inf", "infinity", "-infinity",
    "#n/a", "#nv", "#n/d", "#n/b", "#value!", "#div/0!", "#num!", "#ref!", "#name?", "#null!",
})  # fmt: skip
_TRUE = "true yes on wahr vrai verdadero verdadeiro vero waar sand sant sann prawda"
_FALSE = "false no off falsch faux falso onwaar falsk falskt usann fałsz"
BOOLEAN_WORDS = dict.fromkeys(_TRUE.split(), 1.0) | dict.fromkeys(_FALSE.split(), 0.0)
"""Includes the words that a spreadsheet in another language writes for TRUE and FALSE."""

_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\xa0\u202f\u2009\u2019", "--   '") | {
    wide: wide - 0xFEE0
    for wide in range(0xFF0B, 0xFF1B)  # East Asian keyboards' digits and signs
}
_NUMBER_AS_TEXT = re.compile(r"""="(.*)"|'(.*?)'?""")
_WITH_POINT = re.compile(
    r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?)", re.ASCII
)
_SWAP_MARKS = str.maketrans(",.", ".,")
_GROUPING = str.maketrans("", "", ", '")
_ERROR_VALUE = re.compile(
    r"#\S+[!?]|-?1[.,]#[A-Z]+0*"
)  # a spreadsheet's error in any language; NaN from Windows programs
_DECIMAL_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def clean_cell(cell: str) -> str:
    """The cell without padding, typographic signs, or the quotes that keep a number as text."""
    text = cell.translate(_TYPOGRAPHY).strip(" \t\r\n\0\x1a\ufeff\u200b")
    wrapped = _NUMBER_AS_TEXT.fullmatch(text)
    return (wrapped[1] or wrapped[2] or "") if wrapped else text


def could_be_thousands(text: str) -> bool:
    return _DECIMAL_OR_THOUSANDS.fullmatch(text) is not None


def has_thousands_marks(cells: Sequence[str]) -> bool:
    """Whether a column of whole numbers goes from such as 889 to 1,256, which is then unlikely to mean 1.256."""
    marked = {cell for cell in cells if "." in cell or "," in cell}
    if not (marked and all(map(could_be_thousands, marked))):
        return False
    steps = (sorted(pair, key=len) for pair in pairwise(filter(None, cells)) if marked.intersection(pair))
    return any(
        whole.isdecimal() and len(whole) == 3 and int(whole) > 100 * abs(float(other.replace(",", ".")))
        for whole, other in steps
    )


def is_number(cell: str) -> bool:
    return bool(_values_by_mark(clean_cell(cell)))


def _values_by_mark(text: str) -> dict[str, float]:
    """The text's value under each decimal mark that it can be read with."""
    spellings = {".": text, ",": text.translate(_SWAP_MARKS)}
    return {mark: float(each.translate(_GROUPING)) for mark, each in spellings.items() if _WITH_POINT.fullmatch(each)}


def _plain_marks(cells: Iterable[str]) -> set[str]:
    return {mark for cell in cells if len(marks := _values_by_mark(clean_cell(cell))) == 1 for mark in marks}


def _floats(cells: Sequence[str]) -> Floats:
    """As `float` reads each cell, with NaN for an empty one. A JSON parser rounds alike, in a third of the time."""
    text = f",{','.join(cells)},".encode()
    if not text.translate(None, b"0123456789+-.eE,") and b",-0," not in text:
        with suppress(ValueError):  # JSON has no "+5", "05" or ".5"
            values = orjson.loads(b"[%b]" % text.replace(b",,", b",null,").replace(b",,", b",null,")[1:-1])
            if len(values) == len(cells):
                return np.fromiter(values, np.float64, len(values))
    return np.array([cell or "nan" for cell in cells] if "" in cells else cells, dtype=np.float64)


class NumberReader:
    """Parses one table's numbers. Whether 1,107 means 1.107 or 1107 is learnt from its other cells."""

    def __init__(self, delimiter: str, mark: str | None = None, advice: str = "") -> None:
        self._delimiter = delimiter
        self._advice = advice or "Save the file without thousands separators, or with one more decimal."
        self._is_given = mark is not None
        self._marks = {mark} if mark else set()

    @property
    def mark(self) -> str | None:
        return next(iter(self._marks)) if len(self._marks) == 1 else None

    def learn(self, cells: Iterable[str]) -> None:
        """Note the decimal mark of each cell that can be read in only one way."""
        if not self._is_given:
            distinct = {cell for cell in cells if "," in cell or "." in cell}
            # Some programs write exponents with a point whatever their locale, so those count last.
            with_exponent = {cell for cell in distinct if "e" in cell or "E" in cell}
            self._marks |= _plain_marks(distinct - with_exponent)
            self._marks = self._marks or _plain_marks(with_exponent)

    def cell(self, cell: str) -> float | None:
        """The cell's number; NaN if it says "no value"; None for any other text."""
        text = clean_cell(cell)
        readings = _values_by_mark(text)
        if not readings:
            return nan if text.lower() in NO_VALUE or _ERROR_VALUE.fullmatch(text) else None
        values = set(readings.values())
        value = values.pop() if len(values) == 1 else readings[self._decimal_mark(text)]
        return value if isfinite(value) else nan

    def column(self, cells: Sequence[str], missing: Collection[str] = ()) -> Column:
        """Floats; or objects, if any cell is text. `missing` holds more words, in lower case, for no value."""
        if not self._marks and has_thousands_marks(cells):
            self._marks = {".", ","}  # the delimiter's usual mark is no longer a safe guess
        with suppress(ValueError):
            return self._plain_column(cells, missing)
        if self.mark is None:
            self.learn(cells)
        values: dict[str, float | str] = {}
        for cell in dict.fromkeys(cells):
            try:
                number = nan if cell.strip().lower() in missing else self.cell(cell)
            except InputError as error:
                raise CellError(cells.index(cell), error) from None
            values[cell] = cell.strip() if number is None else number
        if not any(isinstance(value, str) for value in values.values()):
            return np.array([values[cell] for cell in cells], dtype=np.float64)
        objects = {cell: value if value == value else None for cell, value in values.items()}
        return np.array([objects[cell] for cell in cells], dtype=object)

    def _plain_column(self, cells: Sequence[str], missing: Collection[str]) -> Column:
        """The fast path. Raises ValueError if any cell needs a closer look."""
        joined = "\0".join(cells)
        if "_" in joined or ("." in joined and self._usual_mark(".") != "."):
            raise ValueError
        if self.mark == "," and not any("," in each for each in missing):
            cells = joined.replace(",", ".").split("\0", len(cells) - 1)
        column = _floats(cells)
        column[np.isinf(column)] = nan
        return column

    def _usual_mark(self, seen: str) -> str | None:
        """The table's decimal mark. Until one is learnt, `seen` counts only if it is usual with this delimiter."""
        usual = "," if self._delimiter == ";" else "."
        return self.mark if self._marks else seen if seen == usual else None

    def _decimal_mark(self, text: str) -> str:
        mark = self._usual_mark("," if "," in text else ".")
        if mark is None:
            decimal, whole = text.replace(",", "."), re.sub("[.,]", "", text)
            raise InputError(f"{text!r} could be {decimal} or {whole}. {self._advice}")
        return mark
