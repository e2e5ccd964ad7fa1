"""Column names: when two are the same, and what unit one states."""

import re
from functools import lru_cache
from unicodedata import normalize

from stream_calc.units import UNITS, Conversion, conversion

_BRACKETED = re.compile(r"(.*\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_SEPARATOR = re.compile(r"[_,;/\s]+(?:in\s+)?")
_STATISTIC = re.compile(r"(?<=\w)_(?:avg|mean|min|max|std|sd)$", re.IGNORECASE)
_MAX_UNIT_CHARACTERS = 20


def plain(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", normalize("NFKC", name).casefold())


@lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    return bool(text) and any(conversion(text, to) for to in UNITS)


def is_foreign(unit: str) -> bool:
    """Whether a column in this unit needs converting, whichever channel it may feed."""
    return is_unit(unit) and Conversion() not in (conversion(unit, to) for to in UNITS)


def bare_unit(cell: str) -> str:
    """The unit in a cell of a row of units, such as "[m/s]"."""
    text = cell.strip()
    return text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text


def split_unit(name: str) -> tuple[str, str]:
    """The stem and unit of "Power (kW)", "Power [kW]", "Power, kW" or "Power_kW_Avg". Without one, the name and ""."""
    if bracketed := _BRACKETED.fullmatch(name):
        inside = (bracketed[2] or bracketed[3] or "").strip().removeprefix("in ")
        if is_unit(inside) or re.fullmatch(r"[^\W\d]+/[^\W\d]+|°.*", inside):
            return bracketed[1], inside
    if (statistic := _STATISTIC.search(name)) and (inner := _split_suffix(name[: statistic.start()]))[1]:
        return inner[0] + statistic[0], inner[1]
    return _split_suffix(name)


def _split_suffix(name: str) -> tuple[str, str]:
    for separator in _SEPARATOR.finditer(name, max(1, len(name) - _MAX_UNIT_CHARACTERS)):
        if is_unit(name[separator.end() :]):
            return name[: separator.start()], name[separator.end() :]
    return name, ""
