"""The base class and the field types that the plan's tables share."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from difflib import get_close_matches
from re import fullmatch
from typing import Annotated, TypeAlias
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class PlanTable(BaseModel):
    """A table of the plan: frozen, with no unknown key and no NaN. It reads back from its own JSON."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        populate_by_name=True,
        coerce_numbers_to_str=True,
        defer_build=True,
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
