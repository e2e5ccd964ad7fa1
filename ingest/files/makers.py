"""Read the metadata that loggers and their programs write around a table: maker, time zone, turbine, sensors."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ingest.cells.names import name_key
from stream_calc.plan.table import zone_of

AMMONIT, CAMPBELL, GREENBYTE, NRG, WINDOGRAPHER = "Ammonit", "Campbell TOA5", "Greenbyte", "NRG", "Windographer"

_SIGNATURES = {
    "TOA5": CAMPBELL,
    "TOACI1": CAMPBELL,
    "NRG ": NRG,
    "SymphoniePRO": NRG,
    "SDR\t": NRG,
    "Windographer": WINDOGRAPHER,
    "Greenbyte": GREENBYTE,
}
_SETTING = re.compile(r"\W*([^\t:=]+?)\s*[\t:=][\s:=]*([^\t]*)")
_ZONE_KEYS = ("timezone", "utcoffset", "timeoffsethrs", "zeitzone", "fuseauhoraire", "zonahoraria")
_OFFSET = re.compile(r"(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?(?![\d.])", re.I)
_ZONE_IN_WORDS = re.compile(r"\btime(?:s| ?stamps?)? (?:are |is )?(?:given )?in (local time|(?:UTC|GMT)\S*)", re.I)
_STAMP_LINE = re.compile(r"time ?stamps? (?:indicate|mark)s? the (beginning|start|middle|end)", re.I)
_NRG_COLUMN = re.compile(r"ch(\d+)(?!\d)", re.I)


class Sensor(NamedTuple):
    """A sensor's settings, as the header spells them."""

    unit: str = ""
    description: str = ""
    height: str = ""


@dataclass(frozen=True)
class Metadata:
    maker: str | None = None
    zone_text: str | None = None
    stamp: str | None = None
    """Which part of its period a stamp marks: "start", "middle" or "end"."""
    turbine: str | None = None
    elevation: str | None = None
    sensors: dict[str, Sensor] = field(default_factory=dict)
    """By column name."""


def is_ammonit(names: Iterable[str]) -> bool:
    return any(name.count(";") == 2 for name in names)


def read_metadata(lines: Sequence[str], names: Sequence[str]) -> Metadata:
    """`lines` have tabs between their cells."""
    sections = _sections(lines)
    general = {key: value for settings in reversed(sections.values()) for key, value in settings.items()}
    makers = (maker for line in lines[:3] for mark, maker in _SIGNATURES.items() if mark in line)
    zones = [*filter(None, map(general.get, _ZONE_KEYS)), *_search_lines(_ZONE_IN_WORDS, lines)]
    stamps = [each.lower().replace("beginning", "start") for each in _search_lines(_STAMP_LINE, lines)]
    return Metadata(
        maker=next(makers, AMMONIT if is_ammonit(names) else None),
        zone_text=zones[0] if zones else None,
        stamp=stamps[0] if stamps else None,
        turbine=general.get("turbine"),
        elevation=general.get("elevation") or general.get("siteelevation"),
        sensors={name: _sensor(sections[key]) for name in names if (key := _section_of(name)) and key in sections},
    )


def zone_name(text: str) -> str | None:
    """A plan's name for a zone as headers spell it: "-5", "UTC-5:00", "(UTC+01:00) Berlin", "Europe/Paris"."""
    offset = _OFFSET.search(text)
    name = offset[0] if offset else re.sub(r"^\((UTC|GMT)\).*", r"\1", text.strip(" .,;"))
    if re.fullmatch(r"[-+]?\d\d?(\.\d+)?", name):
        hours, minutes = divmod(round(abs(float(name)) * 60), 60)
        name = f"UTC{'-' if name[0] == '-' else '+'}{hours:02}:{minutes:02}"
    try:
        zone_of(name)
    except ValueError:
        return None
    return name


def zone_in_name(name: str) -> str | None:
    """The zone in a column's name, such as "Time (UTC+01:00)"."""
    named = r"(?<![a-z])(?:utc|gmt|local|[cew]es?t|me[s]?z|[ecmp][sd]t|bst)(?![a-z])|(?<=[(\[])[a-z]{4,}/\w+(?=[)\]])"
    found = _OFFSET.search(name) or re.search(named, name, re.I)
    return found[0] if found else None


def _search_lines(pattern: re.Pattern[str], lines: Iterable[str]) -> list[str]:
    return [found[1] for line in lines if (found := pattern.search(line))]


def _sections(lines: Iterable[str]) -> dict[str, dict[str, str]]:
    """Settings under NRG's "Channel: 2" or Ammonit's "[Cup;wind_speed]"; those before any are under ""."""
    sections: dict[str, dict[str, str]] = {"": {}}
    current = sections[""]
    for line in lines:
        if line.startswith("[") and line.endswith("]"):
            current = sections.setdefault(line[1:-1], {})
        elif (found := _SETTING.match(line[:300])) and found[2].strip():
            if name_key(found[1]) == "channel":
                current = sections.setdefault(found[2].strip(), {})
            current.setdefault(name_key(found[1]), found[2].strip())
    return sections


def _section_of(name: str) -> str:
    channel = _NRG_COLUMN.match(name)
    return channel[1] if channel else name.rpartition(";")[0]


def _sensor(settings: dict[str, str]) -> Sensor:
    return Sensor(
        settings.get("units") or settings.get("unit", ""),
        settings.get("description", ""),
        settings.get("height") or settings.get("sensorheight", ""),
    )
