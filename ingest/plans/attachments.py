"""Read the files that a plan names: its power curve, wind-speed adjustments and wind histogram."""

import json
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from xml.etree import ElementTree

import numpy as np
from pydantic import BaseModel, ValidationError

from ingest.cells.names import split_unit
from ingest.cells.numbers import is_number
from ingest.files.containers import read_errors
from ingest.files.sheet import decode
from ingest.files.small_table import SmallTable, read_table
from stream_calc.errors import InputError
from stream_calc.plan import PowerCurve, WindAdjustment, WindHistogram
from stream_calc.units import conversion

_DENSITY_IN_TEXT = re.compile(r"(?<![\d.,])([01][.,]\d+|1(?![\w.,]))(?![\d.,]*\d)")
_DENSITY_WORD = re.compile(r"densi[td]|dichte|masse vol|\brho\b|\N{GREEK SMALL LETTER RHO}|kg/m", re.IGNORECASE)
_STATED_DENSITY = re.compile(
    rf"(?:{_DENSITY_WORD.pattern})[3³]?(?:\D|(?<=m)3){{0,25}}([01][.,]\d+)|([01][.,]\d+)\s*kg/m", re.IGNORECASE
)
_RANGE = re.compile(r"\b[01][.,]\d+\s*(?:kg/m\S*\s*)?(?:-|\.\.+|to|and|bis)\s*1[.,]\d")
_STATED_UNIT = re.compile(r"(?:\bin |(?<!\d)(?<!\d )[(\[]\s*(?=\S+\s*[)\]]))(kW|MW|W|m/s|mph|knots|km/h)\b")
_NOT_POWER = re.compile(r"coeff|\bc_?[pt]\b|thrust|turbul|sound|noise|uncert|dev|\bstd|\bsd\b|_sd|factor|react", re.I)
_POWER = re.compile("power|^p$|leistung|puissance|potencia", re.IGNORECASE)
_MAX_SPEED_MPS = 60

Model = TypeVar("Model", bound=BaseModel)

_BEARING = r"(\d+(?:[.,]\d+)?)\s*(?:°|deg)?"
_SECTOR = re.compile(rf"(?:sector\s*)?{_BEARING}\s*(?:-|_| |\.\.|to|\N{{EM DASH}})\s*{_BEARING}", re.IGNORECASE)


class Curve(NamedTuple):
    table: PowerCurve
    density_kgm3: float | None = None
    """The density of a curve with one power column, if its file states one."""


def read_curve(path: Path) -> Curve:
    """Read a power curve from a table, PCWG XML or IEC 61400-16 JSON."""
    with read_errors(str(path)), path.open("rb") as stream:
        start = decode(stream.read(200)).lstrip()
        if not re.match(r"\{|<[?!]|<(\w+:)?PowerCurve", start):
            return _table_curve(read_table(path))
        text = decode(path.read_bytes()).lstrip()
    return _pcwg_curve(text, str(path)) if start[0] == "<" else _iec_curve(text, str(path))


def read_wind_adjustment(path: Path) -> WindAdjustment:
    table = read_table(path)
    speed = _speed_column(table)
    order = _rising_order(table, speed)
    sectors = {}
    for index, name in enumerate(table.names):
        if found := _SECTOR.fullmatch(split_unit(name)[0]):
            sectors[index] = [float(bearing.replace(",", ".")) for bearing in found.groups()]
        elif index != speed and any(map(is_number, table.texts(index))):
            raise table.error("name each column after its sector in degrees, like 100.5-160.5.", column=index)
    columns = sorted(sectors, key=lambda index: sectors[index])
    adjustments = [_in_mps(table, index, table.unit(speed)) for index in columns]
    return validated(
        WindAdjustment,
        table.name,
        from_speeds_mps=_reordered(table.numbers(speed, "m/s"), order),
        sectors_deg=[sectors[index] for index in columns],
        adjustment_mps=_reordered(list(zip(*adjustments, strict=True)), order) if columns else [],
    )


def read_wind_histogram(path: Path) -> WindHistogram:
    table = read_table(path)
    speed = _speed_column(table)
    order = _rising_order(table, speed)
    hours = table.numbers(table.column("hours", "hours_per_year", "hours (h)", "h"))
    speeds_mps = table.numbers(speed, "m/s")
    return validated(
        WindHistogram, table.name, speeds_mps=_reordered(speeds_mps, order), hours=_reordered(hours, order)
    )


def _build_curve(name: str, speeds_mps: list[float], columns: dict[float | None, list[float]]) -> Curve:
    densities = sorted(density for density in columns if density is not None)
    powers = [columns[density] for density in densities] or [columns[None]]
    table = validated(
        PowerCurve,
        name,
        speeds_mps=speeds_mps,
        densities_kgm3=densities if len(densities) > 1 else (),
        power_kw=list(zip(*powers, strict=True)),
    )
    if table.speeds_mps[-1] > _MAX_SPEED_MPS:
        raise InputError(f'{name}: speeds reach {table.speeds_mps[-1]:g} m/s. Name their unit, like "speed (km/h)".')
    return Curve(table, densities[0] if len(densities) == 1 else None)


def _table_curve(table: SmallTable) -> Curve:
    speed = _speed_column(table)
    order = _rising_order(table, speed)
    powers = _power_columns(table, speed)
    columns = {density: _reordered(_numbers(table, index, "kW"), order) for density, index in powers.items()}
    return _build_curve(table.name, _reordered(_numbers(table, speed, "m/s"), order), columns)


def _numbers(table: SmallTable, column: int, unit: str) -> list[float]:
    """A column in `unit`. A title may state its unit, but not one like "Rated power [MW]: 2"."""
    titles = " ".join(line for line in table.remarks if not is_number(re.split(r"[\t:=]", line)[-1]))
    stated = {each for each in _STATED_UNIT.findall(titles) if conversion(each, unit)}
    return table.numbers(column, unit, stated.pop() if len(stated) == 1 else "")


def _power_columns(table: SmallTable, speed: int) -> dict[float | None, int]:
    others = [index for index in range(len(table.names)) if index != speed and any(table.texts(index))]
    others = [index for index in others if not _NOT_POWER.search(table.names[index])]
    densities = [(_density(table.names[index]), index) for index in others]
    by_density: dict[float | None, int] = {density: index for density, index in densities if density}
    if len(by_density) == 1 and not any(_is_plainly_a_density(table.names[index]) for index in by_density.values()):
        by_density = {}
    if by_density:
        for density, index in densities:
            if by_density.get(density) != index and (density or any(map(is_number, table.texts(index)))):
                raise table.error("each power column needs its own density in kg/m3, like 1.225.", column=index)
        return by_density
    named = [i for i in others if conversion(table.unit(i), "kW") or _POWER.search(table.names[i])]
    if len(named or others) != 1:
        raise table.error("a curve needs wind speeds, then one power column, or one named after each air density.")
    return {_stated_density(table): (named or others)[0]}


def _is_plainly_a_density(name: str) -> bool:
    """The number in "Power 1.225" is one; those in "Power GE 1.5sle" and "S64 1.25" name a turbine."""
    return bool(is_number(name) or _DENSITY_WORD.search(name) or re.fullmatch(r"\D*[01][.,]\d\d+\D*", name))


def _stated_density(table: SmallTable) -> float | None:
    """From the lines around the table, or from a column that repeats it in every row."""
    lines = [line for line in table.remarks if not _RANGE.search(line)]
    texts = [one or other for line in lines for one, other in _STATED_DENSITY.findall(line)]
    columns = (set(table.texts(at)) - {""} for at, name in enumerate(table.names) if _DENSITY_WORD.search(name))
    texts += [cells.pop() for cells in columns if len(cells) == 1]
    stated = {density for text in texts if (density := _density(text))}
    return stated.pop() if len(stated) == 1 else None


def _density(name: str) -> float | None:
    found = _DENSITY_IN_TEXT.search(name) if name == "1" or re.search(r"\d[.,]\d", name) else None
    density = float(found[1].replace(",", ".")) if found else 0
    return density if 0.6 <= density <= 1.6 and not re.search(r"\d\s*[MkK]?W", name) else None


def _pcwg_curve(text: str, name: str) -> Curve:
    if "<!DOCTYPE" in text:  # entities could unfold without end, and no curve has them
        raise InputError(f"{name} is not a PCWG power curve: it declares a document type. Save the curve as CSV.")
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text))
        levels = sorted(
            [float(level.findtext(f"{{*}}PowerCurveLevel{part}", "")) for part in ("WindSpeed", "Power")]
            for level in root.iterfind(".//{*}PowerCurveLevel")
        )
        density = root.findtext(".//{*}PowerCurveDensity")
        columns = {float(density) if density else None: [power_kw for _, power_kw in levels]}
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{name} is not a PCWG power curve ({error}). Mend it, or save the curve as CSV.") from None
    if not levels:
        raise InputError(f"{name} is not a PCWG power curve: it has no PowerCurveLevel. Save the curve as CSV.")
    return _build_curve(name, [speed_mps for speed_mps, _ in levels], columns)


def _iec_curve(text: str, name: str) -> Curve:
    """The default operating mode, whose powers are in watts, with one axis for each parameter that varies."""
    try:
        curves = json.loads(text)["power_curves"]
        modes = {mode["label"]: mode for mode in curves["operating_modes"]}
        mode = modes[curves["default_operating_mode_label"]]
        parameters: dict[str, Any] = {each["label"]: each for each in mode["parameters"]}
        varying = {label for label, each in parameters.items() if len(each.get("values", ())) > 1}
        power_kw = np.array(mode["power"], dtype=np.float64) / 1000
        speeds_mps = [float(each) for each in parameters["wind-speed"]["values"]]
        air = parameters.get("air-density", {})
        densities = [each and float(each) for each in air.get("values", [air.get("value")])]
        columns = np.moveaxis(power_kw, int(parameters["wind-speed"]["axis"]), -1).reshape(-1, len(speeds_mps))
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{name} is not an IEC 61400-16 power curve ({cause}). Save the curve as CSV.") from None
    if (others := varying - {"wind-speed", "air-density"}) or len(columns) != len(set(densities)):
        about = ", ".join(sorted(others)) or "more than its parameters"
        raise InputError(f"{name}: the power depends on {about}. Save the agreed curve as CSV.")
    return _build_curve(name, speeds_mps, dict(zip(densities, columns.tolist(), strict=True)))


def _speed_column(table: SmallTable) -> int:
    """The column that is named as a wind speed or has its unit; or else the first, if that is no power or count."""
    pattern = re.compile(r"wind|speed|vitesse|velocidad|^(ws|v|u)(\b|_)|m/s", re.IGNORECASE)
    other = re.compile(r"rotor|shaft|tip|rpm|power|ratio", re.IGNORECASE)
    named = [index for index, name in enumerate(table.names) if pattern.search(name) and not other.search(name)]
    named += [index for index in range(len(table.names)) if conversion(table.unit(index), "m/s")]
    is_a_count = table.texts(0) == [str(row + 1) for row in range(len(table))]
    unexplained = [
        name for at, name in enumerate(table.names) if at and not table.unit(at) and not re.search(r"\d", name)
    ]
    if not named and (conversion(table.unit(0), "kW") or (is_a_count and unexplained and len(table.names) > 2)):
        raise table.error('no column is named as the wind speed. Name it, like "wind speed (m/s)".')
    return named[0] if named else 0


def _rising_order(table: SmallTable, speed: int) -> list[int]:
    """The row indices by rising speed. The table may rise or fall; a row out of order is probably mistyped."""
    speeds = table.numbers(speed)
    order = list(range(len(speeds)))[:: 1 if speeds[0] <= speeds[-1] else -1]
    for before, after in pairwise(order):
        if speeds[after] <= speeds[before]:
            cause = f"wind speeds must rise, but {speeds[after]:g} follows {speeds[before]:g}. Correct or sort them."
            raise table.error(cause, after, speed)
    return order


def _reordered(values: Sequence[Any], order: Sequence[int]) -> list[Any]:
    return [values[index] for index in order]


def validated(model: type[Model], name: str, **fields: Any) -> Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        details = error.errors()[0]
        cause = details["msg"].removeprefix("Value error, ")
        about = f"{details['loc'][0]}: " if details["loc"] else ""
        raise InputError(f"{name}: {about}{cause}. Correct the table.") from None


def _in_mps(table: SmallTable, column: int, speed_unit: str) -> list[float]:
    """A sector's name may end in "deg", which is not the unit of its values."""
    if table.unit(column).lower() in ("deg", "°"):
        table.units[column] = speed_unit or "m/s"
    return table.numbers(column, "m/s", stated=speed_unit)
