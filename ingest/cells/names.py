"""Compare column names, and find the unit that a name or a column's cells state."""

import re
from collections.abc import Iterable
from functools import lru_cache
from unicodedata import normalize

from stream_calc.units import UNITS, Conversion, conversion

_ENDS_IN_BRACKETS = re.compile(r"(.*\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_SEPARATOR = re.compile(r"[_,;/\s]+(?:in\s+)?")
_STATISTIC = re.compile(r"(?<=\w)_(?:avg|mean|min|max|std|sd)$", re.IGNORECASE)
_MAX_UNIT_CHARACTERS = 20
_NUMBER_WITH_UNIT = re.compile(r"\d[\d.,]* ?([^\d\s.,].{0,8})")
_IN_BRACKETS = re.compile(r"[(\[{<]([^()\[\]{}<>]+)[)\]}>]")
_UNAMBIGUOUS_UNIT = re.compile(
    r"(?:(?<![^\W_])|(?<=[a-z])(?=[A-Z])|(?i:(?<=speed))|(?=°))"  # where a word begins
    r"((?i:mph|knots|kts|(?<=_)k[nt](?=_)|km/h|kmh|kph|ft/s|kPa|inHg|mmHg|(?:°|deg)[ _]?F)"
    r"|(?<=.)(?:[cCdm]m[/_p]?s|ft_?s|[bB]ft|[bB]eaufort|x10+)"  # not converted; CMS is a condition monitor
    r"|(?<=.)(?<!\d[\s_-])(?:MWh?|Wh))(?![^\W_])"  # after a number it is a rating; at the start, a site's initials
)
_FAHRENHEIT = re.compile(r"(?i:\btempf\b)|(?:Temp|AirT)F(?![^\W_])")
_FACTOR = r"0[.,]0*1|1/10+|10\^\d|[x*\N{MULTIPLICATION SIGN}] ?10+|万"
_SCALED_UNIT = re.compile(rf"(?:{_FACTOR}) ?(\D.*)|(.+?) ?(?:[x*/] ?10+)")
_UNKNOWN_UNITS = {"m/s": r"[cdm]m/s|bft|beaufort", "kW": r"GW|[kM]VA|p\.?u\.?"}
"""Those that no channel converts, by the unit of their quantity."""
_GARBLED = re.compile(r"[\x80-\xff\u0152-\u02ff\u2013-\u2122\ufffd]{3}")


def is_garbled(name: str) -> bool:
    """Whether a name looks like another alphabet's code page, read as Windows-1252."""
    return _GARBLED.search(name) is not None


def name_key(name: str) -> str:
    """The name without its letter case, spaces and punctuation, for comparing it with others."""
    return re.sub(r"[\W_]", "", normalize("NFKC", name).casefold())


@lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    return bool(text) and any(conversion(text, to) for to in UNITS)


def measures(unit: str, own: str) -> bool:
    """Whether a unit is of the same quantity as `own`, even if it cannot be converted, as "0.1 m/s" or "Bft"."""
    scaled = _SCALED_UNIT.fullmatch(unit)
    is_unknown = own in _UNKNOWN_UNITS and re.fullmatch(_UNKNOWN_UNITS[own], unit, re.IGNORECASE)
    return bool(is_unknown or conversion(scaled[1] or scaled[2] if scaled else unit, own))


@lru_cache(maxsize=4096)
def is_any_unit(text: str) -> bool:
    return bool(text) and any(measures(text, own) for own in UNITS)


def needs_conversion(unit: str) -> bool:
    """Whether values in this unit need converting, because no channel is kept in it."""
    return is_unit(unit) and Conversion() not in (conversion(unit, to) for to in UNITS)


def bare_unit(cell: str) -> str:
    """The unit in a cell of a row of units, such as "[m/s]"."""
    text = cell.strip()
    return (text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text).removeprefix("in ").strip()


def unit_in_name(name: str) -> str:
    """The unit that a name states anywhere, as in "Wind (mph) at 80 m" or "WS_mph_S_WVT". Without one, ""."""
    text = normalize("NFKC", name)
    parts = (part for each in _IN_BRACKETS.findall(text) for part in re.split("[,;] ", each))
    bracketed = [unit for each in parts if is_any_unit(unit := bare_unit(each))]
    within = bracketed or _UNAMBIGUOUS_UNIT.findall(text) or ["deg F"] * bool(_FAHRENHEIT.search(text))
    return split_unit(name)[1] or (within[0] if len(set(within)) == 1 else "")


def unit_in_cells(cells: Iterable[str]) -> str:
    """The one unit that follows every positive number in a column, as in "80%" or "427 kW". Without one, ""."""
    measures = (_NUMBER_WITH_UNIT.fullmatch(cell) for cell in cells if cell[:1].isdigit() and cell.strip("0.,"))
    units = {found[1] if found else "" for found in measures}
    return unit if len(units) == 1 and is_unit(unit := units.pop()) else ""


def split_unit(name: str) -> tuple[str, str]:
    """The stem and unit of "Power (kW)", "Power [kW]", "Power, kW" or "Power_kW_Avg". Without one, the name and ""."""
    if bracketed := _ENDS_IN_BRACKETS.fullmatch(name):
        inside = (bracketed[2] or bracketed[3] or "").strip().removeprefix("in ")
        if is_any_unit(inside) or re.fullmatch(r"[^\W\d]+/[^\W\d]+|°.*", inside):
            return bracketed[1], inside
    if (statistic := _STATISTIC.search(name)) and (inner := _split_suffix(name[: statistic.start()]))[1]:
        return inner[0] + statistic[0], inner[1]
    return _split_suffix(name)


def _split_suffix(name: str) -> tuple[str, str]:
    for separator in _SEPARATOR.finditer(name, max(1, len(name) - _MAX_UNIT_CHARACTERS)):
        if is_unit(name[separator.end() :]):
            return name[: separator.start()], name[separator.end() :]
    return name, ""
