"""Read what a column's name says: its quantity, its statistic and its height."""

import re
from typing import NamedTuple
from unicodedata import combining, normalize

from ingest.cells.names import is_unit, split_unit
from ingest.files.makers import Sensor
from stream_calc.channels import CHANNELS
from stream_calc.units import conversion

WIND = "wind_speed_1_mps"
SIGNAL_UNIT = "Hz"

_QUANTITIES = {
    "wind_direction_deg": r"dir|dd|direction|wd(?! spd)|wdir|winddir|vane|wa|\w*richtung|dire[cz]\w*|vindretning"
    r"|\w*[风風]向\w*|направление",
    WIND: r"h?ws|vh|ff|wspd|spd|wsp|windspeed|wind|anem\w*|cup|speed|vel\w*|^v|windgeschw\w*|vitesse|vindhast\w*"
    r"|\w*[风風]速\w*|скорость",
    "reactive_power_kvar": r"react|reactive|reactivepower|q|blindleistung|reactiva|reativa|reattiva"
    r"|\w*无功\w*|реактивная",
    "power_kw": r"power|output|activepower|pwr|kw|p|leistung|wirkleistung|puissance|potencia|potenza|effekt|wtur w"
    r"|\w*(?:功率|出力)\w*|мощность",
    "air_temperature_c": r"temp\w*|(?:luft|aussen)temp\w*|tmp|t|tc|ta|ot|tair|环境温度|[气気]温|температура",
    "air_pressure_hpa": r"press\w*|pres|prs|baro\w*|bp|p|luftdruck|lufttryk\w*|presion|\w*[气気][压圧]|давление",
    "air_density_kgm3": r"density|air dens|rho|luftdichte|\w*密度",
    "relative_humidity_percent": r"rh|hum\w*|luftfeuchte",
    "system_energy_kwh": r"energy|meter|energie",
    "logger_battery_v": r"batt\w*",
    "rotor_speed_rpm": r"rotor|rs",
}
_IDENTIFIED_BY_UNIT = (
    WIND,
    "power_kw",
    "reactive_power_kvar",
    "air_pressure_hpa",
    "air_density_kgm3",
    "air_temperature_c",
)
_STATISTICS = {
    "_sd": r"sd|std\w*|standard|dev|deviation|sigma|dispersion|disp|stdabw|标准差",
    "_count": r"count",
    "_min": r"min|minimum|\w*最小\w*",
    "_max": r"max|maximum|\w*最大\w*",
    "": r"avg|ave|average|mean|wvc|wvt|smp|samples|ø",
}
_UNRELATED_WORDS = (
    r"gust\w*|turbulence|ti|shear|veer|counts|vertical|bin|corrected|adjusted|long|potential|theoretical|expected"
    r"|available|possible|rated|nominal|supply|radial|\w*垂直\w*|setpoint|limit|reference|curve|factor|apparent|lost|loss|forecast"
    r"|tot|est|psble|ref|budget|status|flag|error|offset"
    r"|gear\w*|getriebe\w*|lager\w*|bearing|oil|stator"
    r"|transformer|converter|brake?|hyd\w*|motor|cabinet|panel|p temp|cpu"
    r"|vert|z wind|w wind|(?:std|sd) w|quality|packets|cnr|snr|dopp|availability|turb int|component"
    r"|pitch|blade|yaw|position|relative(?! hum)|dew\w*|sensor|timeon|endvalue|import|consumption|aux\w*"
)
_EXCLUDING_WORDS = {
    WIND: r"freq|rotor|shaft|tip|fan|batt\w*|density|rain\w*|precip\w*|regen|niederschlag|sum|mm",
    "air_temperature_c": r"rotor|nac|hub|nacel(?:le)?(?! amb)|main|twr|logger|internal|box|pvt?|module|soil"
    r"|pod|int|(?:upper|lower) temp",
    "relative_humidity_percent": r"pod|int|internal|logger|box|soil|twr|hub(?! height)",
    "rotor_speed_rpm": r"temp\w*|current|voltage",
}
_PREFERRED = re.compile(r"\b(mast|met|active|act?|actual|grid|grd|amb|ambie(?:nt)?|air|outdoor|outside|export)\b")
_LAST_RESORT = re.compile(r"\b(lidar|sodar|nacelle|turbine|generator|gen|corr|synth\w*|filtered|vector)\b")
_VAGUE = re.compile(r"^v\b|^speed$")
_HEIGHT = re.compile(r"(?<![\d.])(\d{1,3}(?:[.,]\d+)?) ?(m|ft)(?![a-z/])")
_BARE_HEIGHT = re.compile(r"(?<!\bch )(?<!channel )(?<!\bt )(?<!wtg )(?<!\bwt )(?<!turbine )\b([1-9]\d|[12]\d\d)\b")
_OTHER_UNITS = ("mm", "cm", "in", "inch", "inches", "s")


class ParsedName(NamedTuple):
    channels: tuple[str, ...]
    """Those that the column could feed."""
    statistic: str
    stem: tuple[str, ...]
    """The same for all statistics of one sensor."""
    height_m: float | None
    score: int
    """1 for a preferred sensor, such as the mast's; -1 for a last resort, such as the nacelle's."""
    naming: int
    """2 if its name tells its quantity, 1 if it has only a word such as "speed", and 0 if only its unit does."""


def parse_name(name: str, unit: str, sensor: Sensor) -> ParsedName:
    stem = sensor.meaning or split_unit(name)[0]
    words = _words(stem)
    text = " ".join([*words, *_words(sensor.description)])
    statistic = next((suffix for suffix, pattern in _STATISTICS.items() if _has_word(pattern, " ".join(words))), "")
    channels = () if _has_word(_UNRELATED_WORDS, " ".join(words)) or unit in _OTHER_UNITS else _channels(text, unit)
    return ParsedName(
        channels=channels,
        naming=sum(any(_has_word(_QUANTITIES[each], it) for each in channels) for it in (text, _VAGUE.sub("", text))),
        statistic=statistic,
        stem=tuple(word for word in words if not _has_word("|".join(_STATISTICS.values()), word)),
        height_m=_height_m(stem, words, sensor),
        score=bool(_PREFERRED.search(text)) - bool(_LAST_RESORT.search(text)),
    )


def _height_m(stem: str, words: list[str], sensor: Sensor) -> float | None:
    """From "Spd 80m", from the sensor's settings, or from "ws_80"."""
    if found := _HEIGHT.search(stem) or re.fullmatch(r"(\d+(?:[.,]\d+)?) *(m|ft)?", sensor.height):
        return float(found[1].replace(",", ".")) * (0.3048 if found[2] == "ft" else 1)
    bare = _BARE_HEIGHT.findall(" ".join(words))
    return float(bare[-1]) if bare else None


def _channels(text: str, unit: str) -> tuple[str, ...]:
    has_known_unit = (is_unit(unit) and unit != "W") or "/" in unit  # W may be a boom that points west
    fitting = [name for name in _QUANTITIES if not has_known_unit or conversion(unit, CHANNELS[name].unit)]
    fitting += [WIND] * (unit == SIGNAL_UNIT and _has_word(_QUANTITIES[WIND], text))
    named = [name for name in fitting if _has_word(_QUANTITIES[name], text)]
    for wide, narrow in ((WIND, "wind_direction_deg"), ("power_kw", "reactive_power_kvar")):
        if wide in named and narrow in named:
            named.remove(wide)
    by_unit = [name for name in _IDENTIFIED_BY_UNIT if has_known_unit and unit not in "FK" and name in fitting]
    if _has_word("generator|gen", text):
        return tuple({"power_kw"}.intersection(named))
    return tuple(
        name for name in named or by_unit if not (name in _EXCLUDING_WORDS and _has_word(_EXCLUDING_WORDS[name], text))
    )


def _words(name: str) -> list[str]:
    unaccented = "".join(each for each in normalize("NFD", name) if not combining(each))
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![^\W\d_A-Z])|[A-Z]?[^\W\d_A-Z]+|\d+", unaccented)]


def _has_word(pattern: str, text: str) -> bool:
    return re.search(rf"\b(?:{pattern})\b", text) is not None
