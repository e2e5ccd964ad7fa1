"""The units that a column may come in, and their conversion to a channel's own unit."""

import math
import re
from functools import lru_cache
from typing import NamedTuple


class Conversion(NamedTuple):
    slope: float = 1.0
    offset: float = 0.0


def _scales(*groups: tuple[str, float]) -> dict[str, Conversion]:
    return {name: Conversion(slope) for names, slope in groups for name in names.split("|")}


_FAHRENHEIT = Conversion(5 / 9, -32 * 5 / 9)
_KELVIN = Conversion(1, -273.15)

UNITS: dict[str, dict[str, Conversion]] = {
    "m/s": _scales(
        ("m/s|mps|m s-1|meters/second|metres/second|meter/second|m/sec|м/\u0441", 1),
        ("meters per second|metres per second|m s⁻¹", 1),
        ("mph|mp/h|miles/hour|mi/h|miles per hour", 0.44704),
        ("knots|knot|kn|kt|kts|Knoten|nudos|noeuds|nœuds", 1852 / 3600),
        ("km/h|km/hr|kph|kmh|kmph|km h-1|kilometers/hour|km/u|km/t|км/ч", 1 / 3.6),
        ("km per hour|kilometers per hour|kilometres per hour", 1 / 3.6),
        ("ft/s|fps", 0.3048),
    ),
    "deg": _scales(("deg|degree|degrees", 1), ("rad|radians", 180 / math.pi)),
    "kW": _scales(
        ("kW|kWe|kilowatt|kilowatts|кВт", 1), ("W|watt|watts|Вт", 1e-3), ("MW|MWe|megawatt|megawatts|МВт", 1e3)
    ),
    "kvar": _scales(("kvar", 1), ("var", 1e-3), ("Mvar", 1e3)),
    "kWh": _scales(("kWh", 1), ("Wh", 1e-3), ("MWh", 1e3), ("GWh", 1e6)),
    "deg C": _scales(("deg C|C|celsius|celcius|degrees C|degrees celsius|oC", 1))
    | dict.fromkeys(("deg F", "F", "fahrenheit", "degrees F", "degrees fahrenheit"), _FAHRENHEIT)
    | dict.fromkeys(("K", "kelvin", "deg K"), _KELVIN),
    "hPa": _scales(
        ("hPa|mbar|mb|millibar|millibars", 1),
        ("Pa", 0.01),
        ("kPa", 10),
        ("bar", 1000),
        ("inHg", 33.863886),
        ("mmHg", 1.3332239),
        ("psi", 68.947573),
    ),
    "kg/m3": _scales(("kg/m3|kg m-3", 1), ("g/m3", 1e-3), ("lb/ft3", 16.018463)),
    "%": _scales(("%|percent|%RH", 1), ("fraction", 100)),
    "V": _scales(("V|volt|volts|Vdc", 1), ("mV", 1e-3)),
    "Nm": _scales(("Nm", 1), ("kNm", 1e3)),
    "rpm": _scales(("rpm|1/min", 1), ("rad/s", 30 / math.pi), ("Hz", 60)),
    "dBA": _scales(("dBA|dB(A)|dB", 1)),
    "": _scales(("fraction", 1), ("%|percent", 0.01)),
}


@lru_cache(maxsize=1024)
def _normalised(unit: str) -> str:
    degrees = re.sub("Â?[°º˚\ufffd]", "deg", unit).replace("℃", "degC").replace("℉", "degF")  # and their garbled forms
    return re.sub(r"[\s_^·.]", "", re.sub("Â?³", "3", degrees)).lower()


def units_for(to: str) -> list[str]:
    """The usual spelling of each unit that converts to `to`."""
    usual: dict[Conversion, str] = {}
    for name, each in UNITS.get(to, {to: Conversion()}).items():
        usual.setdefault(each, name)
    return list(usual.values())


def conversion(unit: str, to: str) -> Conversion | None:
    """How a value in `unit` becomes one in `to`, or None if it cannot. Letter case and spaces do not matter."""
    known = {to: Conversion()} | UNITS.get(to, {})
    return next((each for name, each in known.items() if _normalised(name) == _normalised(unit)), None)
