"""The base class and the field types that the plan's tables share."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from difflib import get_close_matches
from re import fullmatch
from typing import Annotated, TypeAlias
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

KEY_UNITS = {
    "mps": "m/s",
    "kw": "kW",
    "kwh": "kWh",
    "mwh": "MWh",
    "kgm3": "kg/m³",
    "hpa": "hPa",
    "deg": "°",
    "m": "m",
    "c": "°C",
    "h": "h",
    "percent": "%",
}
"""The unit that the end of a key's name stands for."""
_WORDS = {"min": "minimum", "max": "maximum"} | {each: each.upper() for each in ("ter", "aer", "iec", "astm")}


def _label(key: str, _field: object) -> str:
    """A field's label in forms, unless it has a title: "Rated power (kW)" for `rated_power_kw`."""
    *words, last = key.strip("_").split("_")
    ending = f"({KEY_UNITS[last]})" if words and last in KEY_UNITS else last
    text = " ".join(_WORDS.get(each, each) for each in (*words, ending))
    return text[0].upper() + text[1:]


class PlanTable(BaseModel):
    """A table of the plan: frozen, with no unknown key and no NaN. It reads back from its own JSON."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        populate_by_name=True,
        coerce_numbers_to_str=True,
        defer_build=True,
        field_title_generator=_label,
    )


def zone_of(name: str) -> tzinfo:
    """The zone for "Europe/Paris", "UTC", or a fixed offset such as "+01:00" or "UTC-5"."""
    if name.upper() in ("UTC", "Z", "GMT"):
        return UTC
    try:
        if fixed := fullmatch(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?", name.upper()):
            offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
            return timezone(-offset if fixed[1] == "-" else offset)
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'"{name}" is no time zone; write one like "Europe/Paris", "UTC" or "+01:00"') from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known name, or else all of them."""
    choices = list(known)
    nearest = get_close_matches(name.lower(), choices, n=1)
    return f'did you mean "{nearest[0]}"?' if nearest else f"choose from {', '.join(choices)}"


def _checked_zone(name: str) -> str:
    zone_of(name)
    return name


def _checked_name(name: str) -> str:
    if not fullmatch(r"\w[\w .-]{0,63}", name):
        raise ValueError("a name goes into topics and addresses: use up to 64 letters, digits, dots, - and _")
    return name


def _as_datetime(value: object) -> object:
    if isinstance(value, int | float):
        raise ValueError("write a date or a time, like 2026-03-14 or 2026-03-14T10:20:00Z")
    return f"{value.isoformat()}T00:00:00" if type(value) is date else value


Positive: TypeAlias = Annotated[float, Field(gt=0)]
NotNegative: TypeAlias = Annotated[float, Field(ge=0)]
Share: TypeAlias = Annotated[float, Field(ge=0, le=1)]
Density: TypeAlias = Annotated[float, Field(ge=0.6, le=1.6)]
Name: TypeAlias = Annotated[str, AfterValidator(_checked_name)]
ZoneName: TypeAlias = Annotated[str, AfterValidator(_checked_zone)]
Moment: TypeAlias = Annotated[datetime, BeforeValidator(_as_datetime)]
"""A date means its first instant. Without a zone it is the site's time: read it with `Plan.time_ms`."""
