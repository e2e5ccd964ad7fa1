"""What a column's name says: the quantity, the statistic and the height."""

import re
from typing import NamedTuple
from unicodedata import combining, normalize

from ingest.files.makers import Sensor
from ingest.files.names import is_unit, split_unit
from stream_calc.channels import CHANNELS
from stream_calc.units import conversion

WIND = "wind_speed_1_mps"
SIGNAL_UNIT = "Hz"

_QUANTITIES = {
    "wind_direction_deg": r"dir|direction|wd(?! spd)|wdir|winddir|vane|wa|\w*richtung|dire[cz]\w*|vindretning",
    WIND: r"ws|wspd|spd|wsp|windspeed|wind|anem\w*|cup|speed|vel\w*|^v|windgeschw\w*|vitesse|vindhast\w*",
    "reactive_power_kvar": r"react|reactive|reactivepower|q|blindleistung|reactiva|reativa|reattiva",
    "power_kw": r"power|activepower|pwr|kw|p|leistung|wirkleistung|puissance|potencia|potenza|effekt|wtur w",
    "air_temperature_c": r"temp\w*|(?:luft|aussen)temp\w*|tmp|t|tc|ta|ot|tair",
    "air_pressure_hpa": r"press\w*|pres|prs|baro\w*|bp|p|luftdruck|lufttryk\w*|presion",
    "air_density_kgm3": r"density|rho|luftdichte",
    "relative_humidity_percent": r"rh|hum\w*|luftfeuchte",
    "system_energy_kwh": r"energy|meter|energie",
    "logger_battery_v": r"batt\w*",
    "rotor_speed_rpm": r"rotor|rs",
}
_TOLD_BY_UNIT = (WIND, "power_kw", "reactive_power_kvar", "air_pressure_hpa", "air_density_kgm3", "air_temperature_c")
_STATISTICS = {
    "_sd": r"sd|std\w*|standard|dev|deviation|sigma",
    "_count": r"count",
    "_min": r"min|minimum",
    "_max": r"max|maximum",
    "": r"avg|ave|average|mean|wvc|wvt|smp|samples|ø",
}
_SOMETHING_ELSE = re.compile(
    r"gust\w*|turbulence|ti|shear|veer|counts|vertical|bin|corrected|adjusted|long|potential|theoretical|expected"
    r"|available|setpoint|limit|reference|curve|factor|apparent|lost|loss|forecast"
    r"|tot|est|psble|ref|budget|status|flag|error|offset"
    r"|gear\w*|getriebe\w*|lager\w*|bearing|oil|generator|gen|stator"
    r"|transformer|converter|brake|hyd\w*|motor|cabinet|panel|p temp|cpu"
    r"|pitch|blade|yaw|position|relative(?! hum)|dew\w*|sensor|timeon|endvalue|import|consumption|aux\w*"
)
_OTHERS_OF = {
    WIND: r"rotor|shaft|tip|fan|batt\w*|density",
    "air_temperature_c": r"rotor|nac|hub|nacelle(?! ambient)|logger|internal|box|pvt?|module|soil",
    "rotor_speed_rpm": r"temp\w*|current|voltage",
}
_PREFERRED = re.compile(r"\b(mast|met|active|act|actual|grid|grd|amb|ambient|air|outdoor|outside|export)\b")
_LAST_RESORT = re.compile(r"\b(lidar|sodar|nacelle|turbine)\b")
_HEIGHT = re.compile(r"(?<![\d.])(\d{1,3}(?:\.\d+)?) ?m(?![a-z/])")


class Meaning(NamedTuple):
    channels: tuple[str, ...]
    """Those that the column could feed."""
    statistic: str
    stem: tuple[str, ...]
    """The same for all statistics of one sensor."""
    height_m: float | None
    merit: int


def meaning_of(name: str, unit: str, sensor: Sensor) -> Meaning:
    stem = split_unit(name)[0]
    words = _words(stem)
    text = " ".join([*words, *_words(sensor.description)])
    statistic = next((suffix for suffix, pattern in _STATISTICS.items() if _has(pattern, " ".join(words))), "")
    height = _HEIGHT.search(stem) or re.match(r"([\d.]+) *m?$", sensor.height)
    return Meaning(
        channels=() if _has(_SOMETHING_ELSE.pattern, " ".join(words)) else _channels(text, unit),
        statistic=statistic,
        stem=tuple(word for word in words if not _has("|".join(_STATISTICS.values()), word)),
        height_m=float(height[1]) if height and height[1].count(".") < 2 and height[1] != "." else None,
        merit=bool(_PREFERRED.search(text)) - bool(_LAST_RESORT.search(text)),
    )


def _channels(text: str, unit: str) -> tuple[str, ...]:
    is_telling = (is_unit(unit) and unit != "W") or "/" in unit  # W may be a boom that points west
    fitting = [name for name in _QUANTITIES if not is_telling or conversion(unit, CHANNELS[name].unit)]
    fitting += [WIND] * (unit == SIGNAL_UNIT and _has(_QUANTITIES[WIND], text))
    named = [name for name in fitting if _has(_QUANTITIES[name], text)]
    for wide, narrow in ((WIND, "wind_direction_deg"), ("power_kw", "reactive_power_kvar")):
        if wide in named and narrow in named:
            named.remove(wide)
    by_unit = [name for name in _TOLD_BY_UNIT if is_telling and unit not in "FK" and name in fitting]
    return tuple(name for name in named or by_unit if not (name in _OTHERS_OF and _has(_OTHERS_OF[name], text)))


def _words(name: str) -> list[str]:
    unaccented = "".join(each for each in normalize("NFD", name) if not combining(each))
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![^\W\d_A-Z])|[A-Z]?[^\W\d_A-Z]+|\d+", unaccented)]


def _has(pattern: str, text: str) -> bool:
    return re.search(rf"\b(?:{pattern})\b", text) is not None
