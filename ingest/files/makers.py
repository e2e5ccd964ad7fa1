"""Read what loggers and their programs write around a table: maker, clock, units, turbine and sensors."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ingest.cells.names import bare_unit, is_any_unit, is_unit, measures, name_key
from ingest.files.stated_clock import date_order_in, stamp_in_lines, zone_in_lines
from stream_calc.units import conversion

AMMONIT, CAMPBELL, GREENBYTE, NRG, WINDOGRAPHER = "Ammonit", "Campbell TOA5", "Greenbyte", "NRG", "Windographer"
WINDCUBE, WINDPRO = "Windcube", "windPRO"

_SIGNATURES = {
    "TOA5": CAMPBELL,
    "TOACI1": CAMPBELL,
    "NRG ": NRG,
    "SymphoniePRO": NRG,
    "SDR\t": NRG,
    "DR Version": NRG,
    "Windographer": WINDOGRAPHER,
    "Greenbyte": GREENBYTE,
    "ID System=WLS": WINDCUBE,
    "CSV Converter:": "ZephIR",
    "Triton ": "Triton",
    "[BOF]": "AQ500",
    "WindPRO": WINDPRO,
}
_SETTING = re.compile(r"\W*([^\t:=]+?)\s*[\t:=][\s:=]*([^\t]*)")
_NRG_COLUMN = re.compile(r"ch(\d+)(?!\d)", re.I)
_UNIT_KEY = re.compile(r"unit|uom|einheit|unidad|enhed|enhet|eenheid")
_QUANTITY = r"speed|wind|geschw|vitesse|velocid|temp|press|druck|power|leistung|puissance|potencia|energ"
_ABOUT_UNITS = re.compile(rf"{_QUANTITY}|{_UNIT_KEY.pattern}|values|werte|^\W*p\b", re.I)
_OF_ONE_FIGURE = re.compile(r"[\t:=]\s*[-+]?\d[\d.,]*\s*(?:\t|$)|rated|nominal|nenn|capacity", re.I)
_LONGEST_UNIT_WORDS = 3
_WINDCUBE_1_COLUMNS = {
    "Vhm": ("wind speed", "m/s"),
    "dVh": ("wind speed sd", "m/s"),
    "VhMax": ("wind speed max", "m/s"),
    "VhMin": ("wind speed min", "m/s"),
    "Azim": ("wind direction", "deg"),
}
_AQ500_FIELD = re.compile(r"Data field ([\d\t,]+): *(.+)")
_MAX_FIELDS = 5000


class Sensor(NamedTuple):
    """A sensor's settings, as the header spells them."""

    unit: str = ""
    description: str = ""
    height: str = ""
    meaning: str = ""
    """What the column holds, where its name is only the maker's code."""


@dataclass(frozen=True)
class Metadata:
    maker: str | None = None
    zone_text: str | None = None
    stamp: str | None = None
    """Which part of its period a stamp marks: "start", "middle" or "end"."""
    date_order: str | None = None
    turbine: str | None = None
    elevation: str | None = None
    sensors: dict[str, Sensor] = field(default_factory=dict)
    """By column name."""
    units: tuple[str, ...] = ()
    """Those that the header states without naming a column, as in "Speed units: mph"."""
    is_imperial: bool = False

    def units_like(self, own: str) -> list[str]:
        """The different `units` that measure what `own` does."""
        return list({conversion(unit, own): unit for unit in self.units if measures(unit, own)}.values())


def is_ammonit(names: Iterable[str]) -> bool:
    return any(name.count(";") == 2 for name in names)


def read_metadata(lines: Sequence[str], names: Sequence[str]) -> Metadata:
    """`lines` have tabs between their cells."""
    sections = _sections(lines)
    general = {key: value for settings in reversed(sections.values()) for key, value in settings.items()}
    makers = (maker for line in lines[:3] for mark, maker in _SIGNATURES.items() if mark in line)
    by_names = AMMONIT if is_ammonit(names) else WINDPRO if any("UID_" in name for name in names) else None
    tied = {name: key for name in names if (key := _section_of(name)) and key in sections}
    loose = [each for key in sections.keys() - tied.values() for each in sections[key].items()]
    systems = [value.lower() for key, value in general.items() if _UNIT_KEY.search(key)]
    formats = [value for key, value in general.items() if re.search("(date|datum|time|zeit).*format", key)]
    return Metadata(
        maker=next(makers, by_names),
        zone_text=zone_in_lines(lines),
        stamp=stamp_in_lines(lines),
        date_order=date_order_in(" ".join(formats)),
        turbine=general.get("turbine"),
        elevation=general.get("elevation") or general.get("siteelevation"),
        sensors={name: _sensor(sections[key]) for name, key in tied.items()} | _windcube_1_sensors(lines, names),
        units=() if tied else tuple(sorted({*_units_in_settings(loose), *_units_in_words(lines)})),
        is_imperial=any(re.match("english|imperial|us\\b", each) for each in systems),
    )


def status_columns(names: Sequence[str], index: int) -> list[int]:
    """The columns in which windPRO marks a column's value as disabled or faulty, with anything but 0."""
    signal = names[index].partition("|")[0]
    if "UID_" not in signal:
        return [0] if tuple(names[:2]) == ("Disabled", "Time stamp") and index > 1 else []
    flags = {f"DataStatus_{signal}", f"SampleStatus_{signal.partition('UID_')[2]}"}
    return [
        at for at, name in enumerate(names) if name.partition("|")[0] in flags and not signal.startswith("DataStatus")
    ]


def numbered_fields(lines: Sequence[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The column names and units of an AQ500 sodar, whose header lists them by number. Empty for any other file."""
    settings = _sections(lines)[""] | _sections(lines).get("BOH", {})
    try:
        lowest, highest, step = (int(settings[key]) for key in ("lowestlevelllm", "highestlevelhlm", "intervalm"))
        heights_m = range(lowest, highest + 1, step)[:_MAX_FIELDS]
    except (KeyError, ValueError):
        return (), ()
    fields: dict[int, tuple[str, str]] = {}
    count = 0
    for found in filter(None, map(_AQ500_FIELD.fullmatch, lines)):
        numbers, text = [int(each) for each in re.findall(r"\d{1,4}", found[1])], found[2]
        count = max([count, *numbers])
        if len(numbers) == 1 and not text.endswith("=False"):
            name, _, unit = text.removesuffix("=True").removesuffix(")").partition("(")
            fields[numbers[0]] = name.replace(" sensor", ""), unit
        elif len(numbers) == len(heights_m):  # the sodar's own lists sometimes skip a number
            name, _, unit = text.removesuffix("(LL to HL)").partition(" m/s" if " m/s" in text else " degrees")
            unit = "m/s" if " m/s" in text else "deg" * (" degrees" in text)
            fields |= {at: (f"{name} {height}m", unit) for at, height in zip(numbers, heights_m, strict=True)}
    columns = [fields.get(at, (f"Field {at}", "")) for at in range(1, count + 1)]
    return tuple(name for name, _ in columns), tuple(unit for _, unit in columns)


def _units_in_settings(settings: Iterable[tuple[str, str]]) -> Iterator[str]:
    for key, value in settings:
        units = [bare_unit(each) for each in re.split("[,;]", value)]
        if _UNIT_KEY.search(key):
            yield from filter(is_unit, units)
        elif re.search(_QUANTITY, key) and len(units[0]) > 1:  # a lone W may be a boom that points west
            yield from filter(is_unit, units[:1])


def _units_in_words(lines: Iterable[str]) -> Iterator[str]:
    """The units that remarks give, as in "All speeds are km/h". One that belongs to a figure, as in "2 MW" or
    "Rated power [MW]: 2", says nothing of the columns."""
    for line in (line[:300] for line in lines):
        yield from (cell for cell in line.split("\t") if len(cell) > 2 and conversion(cell, "m/s"))
        if not _ABOUT_UNITS.search(line) or _OF_ONE_FIGURE.search(line):
            continue
        words, at = re.findall(r"[(\[]|[^\s,;:=()\[\]]+", line), 1
        while at < len(words):
            is_announced = words[at - 1].lower() in ("(", "[", "in", "en")
            spellings = (" ".join(words[at : at + n]).rstrip(".") for n in range(_LONGEST_UNIT_WORDS, 0, -1))
            unit = next(filter(is_any_unit, spellings), "")
            is_plain = len(unit) > 2 or unit in ("kW", "MW", "Pa", "°F", "°C")
            ends_the_phrase = words[at + 1 : at + 2] in ([], ["and"], ["und"], ["et"], ["("], ["["])
            if unit and (is_announced or not unit[0].isdigit()) and not words[at - 1][-1].isdigit():
                yield from [unit] * (is_plain or (is_announced and (ends_the_phrase or words[at - 1] in "([")))
            at += unit.count(" ") + 1


def _windcube_1_sensors(lines: Iterable[str], names: Sequence[str]) -> dict[str, Sensor]:
    """The first Windcube numbers its heights, and lists them in the header."""
    heights = next((line.split("\t")[1:] for line in lines if line.startswith("Altitudes")), [])
    return {
        name: Sensor(unit, height=height, meaning=f"{meaning} {height}m")
        for number, height in enumerate(heights, 1)
        for code, (meaning, unit) in _WINDCUBE_1_COLUMNS.items()
        if (name := f"{code}{number}") in names
    }


def _sections(lines: Iterable[str]) -> dict[str, dict[str, str]]:
    """Settings under NRG's "Channel: 2" or Ammonit's "[Cup;wind_speed]"; those before any are under ""."""
    sections: dict[str, dict[str, str]] = {"": {}}
    current = sections[""]
    for line in lines:
        if line.startswith("[") and line.endswith("]"):
            channel = re.fullmatch(r"\[Channel ?0*(\d+)\]", line)
            current = sections.setdefault(channel[1] if channel else line[1:-1], {})
        elif (found := _SETTING.match(line[:300])) and found[2].strip():
            key, value = name_key(found[1]), found[2].strip()
            if key == "channel":
                current = sections.setdefault(value, {})
            if _UNIT_KEY.search(key):  # commas may have split a list of units into cells
                value = line[:300][found.start(2) :].strip().replace("\t", ",")
            current.setdefault(key, value)
    return sections


def _section_of(name: str) -> str:
    channel = _NRG_COLUMN.match(name)
    return channel[1].lstrip("0") if channel else name.rpartition(";")[0]


def _sensor(settings: dict[str, str]) -> Sensor:
    return Sensor(
        (settings.get("units") or settings.get("unit", "")).partition(",")[0],
        settings.get("description", ""),
        settings.get("height") or settings.get("sensorheight", ""),
    )
