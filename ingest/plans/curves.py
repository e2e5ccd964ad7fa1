"""Read a reference power curve: a table, PCWG XML, WAsP .wtg, a .pow file or IEC 61400-16 JSON."""

import json
import re
from collections.abc import Callable
from itertools import pairwise, takewhile, zip_longest
from pathlib import Path
from typing import Any, Literal, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ingest.cells.names import bare_unit, is_unit
from ingest.cells.numbers import is_number
from ingest.files.containers import read_errors, sheets_of
from ingest.files.header import cells_of
from ingest.files.makers import read_metadata
from ingest.files.sheet import Block
from ingest.files.small_table import SmallTable, read_table
from ingest.files.text import decode
from ingest.plans.attachments import reordered, rising_order, speed_column, validated
from stream_calc.errors import InputError
from stream_calc.plan import PowerCurve
from stream_calc.units import conversion

_DENSITY_IN_TEXT = re.compile(r"(?<![\d.,])([01][.,]\d+|1(?![\w.,]))(?![\d.,]*\d)")
_DENSITY_WORD = re.compile(
    r"densi[td]|dicht(?:e|heid)|masse vol|密度|\brho\b|\bad\b|\N{GREEK SMALL LETTER RHO}|g/m|lb/ft", re.IGNORECASE
)
_DENSITY_UNIT = re.compile(r"(?<=\d)\s*kg/m\^?[3³]")
_FIGURE = re.compile(r"(?<![\w.,])(\d+(?:[.,]\d+)?)\s*([^\W\d][\w/^]*|%)?")
_RANGE = re.compile(r"\b[01][.,]\d+\s*(?:kg/m\S*\s*)?(?:-|\.\.+|to|and|bis)\s*1[.,]\d")
_NOT_POWER = re.compile(
    r"coeff|\bc_?[pt]\b|thrust|turbul|sound|noise|uncert|dev|\bstd|\bsd\b|_sd|(?<!capacity.)factor|react"
    r"|aerodyn|mechanical|shaft|power density|W/m",
    re.I,
)
_POWER = re.compile("power|^p$|leistung|puissance|potencia", re.IGNORECASE)
_MAX_SPEED_MPS = 60
_MAX_HALF_POWER_MPS = 15

_SHARE = re.compile(
    r"[(\[]\s*(?:-|1|p\.?u\.?)\s*[)\]]|%|per ?cent|\bp\.?u\b|_pu\b|per.unit|normali[sz]|normiert|relativ|fraction"
    r"|\bp ?/ ?p|capacity.?factor",
    re.IGNORECASE,
)
_SPEED_LINE = re.compile(r"wind|speed|vitesse|velocidad|^(ws|v|u)\b|m/s", re.IGNORECASE)
_MAX_DOCUMENT_BYTES = 2**25
_POW_TITLE_LINES = 5

LARGEST_TURBINE_KW = 30_000


class Curve(NamedTuple):
    table: PowerCurve
    density_kgm3: float | None = None
    """The density of a curve with one power column, if its file states one."""
    powers: Literal["kW", "no unit", "shares"] = "kW"
    """What the powers in `table` are. `in_kw` converts those with no unit, and shares of the rating."""
    turbine: tuple[tuple[str, float], ...] = ()
    """The keys of [turbine] that the file states."""
    possible_densities_kgm3: tuple[float, ...] = ()
    """For a curve with one power column, the figures that its file names without settling which is its density."""

    @property
    def peak(self) -> float:
        return max(map(max, self.table.power_kw))

    def in_kw(self, name: str, rated_kw: float | None) -> PowerCurve:
        """The table in kW. Powers with no unit are taken as watts if they are too large for any turbine in kW."""
        factor = 1.0
        if self.powers == "shares":
            if rated_kw is None:
                raise InputError(f"{name} gives shares of the rating. Set turbine.rated_power_kw, to multiply them by.")
            factor = rated_kw
        elif self.powers == "no unit" and self.peak > max(LARGEST_TURBINE_KW, 20 * (rated_kw or 0)):
            factor = 1e-3
        times = 2 if self.powers == "no unit" and self.peak in (1, 100) else 20  # those look like shares
        if rated_kw and not rated_kw / times < self.peak * factor < rated_kw * times:
            unit = "W" if self.peak > rated_kw else "MW"
            shares = ' If it gives shares of the rating, write "power (-)" or "power (%)".' * (self.peak < 115)
            raise InputError(
                f"{name} peaks at {self.peak:g} kW, but rated_power_kw is {rated_kw:g}. If the curve is in "
                f'another unit, put that in its column\'s name, like "power ({unit})".{shares}'
            )
        if factor == 1:
            return self.table
        powers_kw = tuple(tuple(float(f"{each * factor:.12g}") for each in row) for row in self.table.power_kw)
        return self.table.model_copy(update={"power_kw": powers_kw})


def read_curve(path: Path) -> Curve:
    name = str(path)
    with read_errors(name), path.open("rb") as stream:
        start = decode(stream.read(1000)).lstrip()
        read = _document_reader(start)
        stream.seek(0)
        content = stream.read(_MAX_DOCUMENT_BYTES + 1) if read else b""
    if len(content) > _MAX_DOCUMENT_BYTES:
        raise InputError(f"{name} is over 32 MB, the limit for a power curve. Check that it is the right file.")
    return read(decode(content).lstrip(), name) if read else _table_curve(_transposed_table(path) or read_table(path))


def _document_reader(start: str) -> Callable[[str, str], Curve] | None:
    """The reader for a file that begins with this text. None for a table."""
    if re.match(r"<[?!]|<[\w:]+[\s>]", start):
        return _xml_curve
    if start.startswith("{"):
        return _iec_curve
    return _pow_curve if _is_pow(start) else None


def _transposed_table(path: Path) -> SmallTable | None:
    """A data sheet's curve, whose wind speeds run along a line, with the powers below them."""
    heads = [(sheet, next(sheet.blocks())) for sheet in sheets_of(path, str(path))]
    for sheet, head in heads if len(heads) == 1 else ():
        rows = [row for row in map(cells_of, head.rows) if row]
        if (at := next((at for at, row in enumerate(rows) if _is_line_of_speeds(row)), None)) is None:
            continue
        lines: dict[str, list[str]] = {}  # a long curve wraps, and its labels come again
        rest = []
        for label, *cells in rows[at:]:
            if (label in lines and cells) or len(cells) > 2:
                unit = cells.pop(0) if is_unit(bare_unit(cells[0])) else ""
                lines.setdefault(label, [f"{label} ({bare_unit(unit)})" if unit else label]).extend(cells)
            else:
                rest.append([label, *cells])
        if len(lines) > 1:
            transposed = [*map(list, zip_longest(*lines.values(), fillvalue=""))]
            transposed[0][0] = transposed[0][0] if _SPEED_LINE.search(transposed[0][0]) else "wind speed"
            everything = [*map(list, rows[:at]), *transposed, *rest]
            block = Block([head.line_numbers[at]] * len(everything), everything, head.delimiter)
            return SmallTable(sheet._replace(blocks=[block].__iter__))
    return None


def _is_line_of_speeds(row: tuple[str, ...]) -> bool:
    label, *cells = row
    cells = cells[1:] if cells and conversion(bare_unit(cells[0]), "m/s") else cells
    speeds = [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(r"\d\d?([.,]\d+)?", cell)]
    if not (len(speeds) == len(cells) > 2 and speeds == sorted(speeds) and speeds[-1] > 5):
        return False
    return bool(_SPEED_LINE.search(label)) or (not is_number(label) and speeds[0] < 5 and speeds[-1] > 10)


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
    table.names = tuple(_DENSITY_UNIT.sub(" density", name) for name in table.names)  # it is not the column's unit
    table.units = [unit * (not _DENSITY_WORD.search(unit)) for unit in table.units]
    speed = speed_column(table)
    order = rising_order(table, speed)
    powers = _power_columns(table, speed)
    first = next(iter(powers.values()))
    if not (curve := _is_share(table, first) and _shares_curve(table, speed, order, powers)):
        columns = {density: reordered(_numbers(table, index, "kW"), order) for density, index in powers.items()}
        curve = _build_curve(table.name, reordered(_numbers(table, speed, "m/s"), order), columns)
        curve = curve._replace(powers="kW" if _unit(table, first, "kW") else "no unit")
    rows = zip(curve.table.speeds_mps, curve.table.power_kw, strict=True)
    below_half_mps = max((each for each, row in takewhile(lambda row: max(row[1]) <= curve.peak / 2, rows)), default=0)
    if below_half_mps > _MAX_HALF_POWER_MPS and curve.peak > 0 and not _unit(table, speed, "m/s"):
        cause = f'at {below_half_mps:g} m/s the power is not past half. Name the unit, like "speed (mph)" or "(m/s)".'
        raise table.error(cause, column=speed)
    if None not in powers:
        return curve
    title = _title_in_words(table.title)
    stated = _stated_densities(table, title)
    if len(stated) == 1:
        return curve._replace(density_kgm3=stated[0])
    # A sheet named "PC 1.15" is probably for that density, but "Rev 1.15" is not.
    in_title = _densities_in(title) if re.search(r"[.,]\d\d", title) else []
    return curve._replace(possible_densities_kgm3=stated or tuple(in_title))


def _title_in_words(title: str) -> str:
    """A sheet's name may not have a slash, and is often terse, as in "rho_1150", "1.15 kg_m3" or "1.15"."""
    words = re.sub(r"_|(?<=[^\W\d])(?=\d)", " ", re.sub(r"(?i)kg\W?_?m\W*[3³]?", " density ", title))
    if _DENSITY_WORD.search(words):
        return re.sub(r"(?<![.,])\b([01]) ?(\d{2,3})\b(?![.,]\d)", r"\1.\2", words)
    return f"density {words}" if re.fullmatch(r"[01][.,]\d\d+", words) else words


def _is_share(table: SmallTable, column: int) -> bool:
    stated = table.unit(column) or table.units[column]
    return not conversion(table.unit(column), "kW") and bool(_SHARE.search(f"{table.names[column]} [{stated}]"))


def _shares_curve(table: SmallTable, speed: int, order: list[int], powers: dict[float | None, int]) -> Curve | None:
    """Powers from 0 to 1, or to 100 %. None if they reach neither."""
    columns = {density: reordered(table.numbers(index), order) for density, index in powers.items()}
    peak = max(map(max, columns.values()))
    whole = next((each for each in (1, 100) if 0.5 < peak / each < 1.2), None)
    if whole is None:
        return None
    shares = {density: [each / whole for each in column] for density, column in columns.items()}
    return _build_curve(table.name, reordered(_numbers(table, speed, "m/s"), order), shares)._replace(powers="shares")


def _numbers(table: SmallTable, column: int, unit: str) -> list[float]:
    return table.numbers(column, unit, _unit(table, column, unit))


def _unit(table: SmallTable, column: int, unit: str) -> str:
    """A column's unit, of the same quantity as `unit`. A title may state it, but not one like "Rated power [MW]: 2"."""
    stated = read_metadata([*table.remarks, table.title], ()).units_like(unit)
    return table.unit(column) or (stated.pop() if len(stated) == 1 else "")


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
    named = [index for index in named if not _is_share(table, index)] or named
    if len(named or others) != 1:
        raise table.error("a curve needs wind speeds, then one power column, or one named after each air density.")
    return {None: (named or others)[0]}


def _is_plainly_a_density(name: str) -> bool:
    """The number in "Power 1.225" is one; those in "Power GE 1.5sle" and "S64 1.25" name a turbine."""
    return bool(is_number(name) or _DENSITY_WORD.search(name) or re.fullmatch(r"\D*[01][.,]\d\d+\D*", name))


def _stated_densities(table: SmallTable, title: str) -> tuple[float, ...]:
    """From the lines around the table, its sheet's title, or a column that repeats one in every row."""
    lines = [*table.remarks, *table.below_names, "", title]
    texts = []
    for line, below in pairwise([*(line for line in lines if not _RANGE.search(line)), ""]):
        cells = line.split("\t")
        for at, cell in enumerate(cells):
            if _DENSITY_WORD.search(cell):  # its value is in it, beside it or below it
                places = cell, " ".join(cells[max(at - 1, 0) : at + 3]), " ".join(below.split("\t")[at : at + 1])
                texts += [each for each in places if _densities_in(each)][:1]
    columns = (set(table.texts(at)) - {""} for at, name in enumerate(table.names) if _DENSITY_WORD.search(name))
    texts += [cells.pop() for cells in columns if len(cells) == 1]
    return tuple(sorted({density for text in texts for density in _densities_in(text)}))


def _densities_in(text: str) -> list[float]:
    """The figures that could be an air density in kg/m3. Those with another unit, such as 1.5 MW, are not."""
    found = []
    for number, word in _FIGURE.findall(text):
        scale = conversion(word, "kg/m3")
        density = float(number.replace(",", ".")) * (scale.slope if scale else 1)
        if 0.6 <= density <= 1.6 and (scale or not (is_unit(word) or word == "m" or number.isdigit())):
            found.append(round(density, 4))
    return found


def _density(name: str) -> float | None:
    name = re.sub(r"[\d.,]+\s*[MkK]?W", "", name)  # a rating
    found = _DENSITY_IN_TEXT.search(name) if name == "1" or re.search(r"\d[.,]\d", name) else None
    density = float(found[1].replace(",", ".")) if found else 0
    return density if 0.6 <= density <= 1.6 else None


def _xml_curve(text: str, name: str) -> Curve:
    if "<!DOCTYPE" in text:  # entities could unfold without end, and no curve has them
        raise InputError(f"{name} is not a power curve: it declares a document type. Save the curve as CSV.")
    is_wasp = "<WindTurbineGenerator" in text
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text))
        return _wasp_curve(root, name) if is_wasp else _pcwg_curve(root, name)
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError) as error:
        kind = "WAsP" if is_wasp else "PCWG"
        raise InputError(f"{name} is not a {kind} power curve ({error}). Mend it, or save the curve as CSV.") from None


def _wasp_curve(root: ElementTree.Element, name: str) -> Curve:
    """A table for each air density, with powers in watts."""

    def number(element: ElementTree.Element, key: str) -> float:
        if key not in element.attrib:
            raise ValueError(f"it lacks {key}")
        return float(element.attrib[key].replace(",", "."))

    tables = root.findall(".//{*}PerformanceTable")
    points = {
        number(table, "AirDensity"): sorted(
            (number(each, "WindSpeed"), number(each, "PowerOutput") / 1000)
            for each in table.iterfind(".//{*}DataPoint")
        )
        for table in tables
    }
    if not (points and all(points.values())):
        raise ValueError("it lacks a PerformanceTable with DataPoints")
    if len(points) < len(tables):
        raise InputError(f"{name} has several tables for one air density, such as noise modes. Keep the agreed ones.")
    if len({(each[0][0], each[-1][0]) for each in points.values()}) > 1:
        raise InputError(f"{name}: its tables cover different wind speeds. Save the agreed curve as CSV.")
    speeds_mps = sorted({speed for each in points.values() for speed, _ in each})
    columns: dict[float | None, list[float]] = {
        density: np.interp(speeds_mps, *np.transpose(each)).tolist() for density, each in points.items()
    }
    stated = {
        "rotor_diameter_m": (root.iterfind(".[@RotorDiameter]"), "RotorDiameter"),
        "cut_in_mps": (root.iterfind(".//{*}StartStopStrategy[@LowSpeedCutIn]"), "LowSpeedCutIn"),
        "cut_out_mps": (root.iterfind(".//{*}StartStopStrategy[@HighSpeedCutOut]"), "HighSpeedCutOut"),
    }
    values = {key: {number(each, attribute) for each in elements} for key, (elements, attribute) in stated.items()}
    turbine = tuple((key, min(each)) for key, each in values.items() if len(each) == 1 and min(each) > 0)
    return _build_curve(name, speeds_mps, columns)._replace(turbine=turbine)


def _is_pow(start: str) -> bool:
    """A turbine's name, then one quoted number a line."""
    lines = start.splitlines()[1 : _POW_TITLE_LINES + 5]
    return len(lines) > _POW_TITLE_LINES and all(re.fullmatch(r'"\s*[\d.]+\s*"\s*', line) for line in lines)


def _pow_curve(text: str, name: str) -> Curve:
    """The rotor's diameter, a line that is not used, the cut-out, the cut-in, and the kW at 1, 2, 3 ... m/s."""
    cells = (line.strip('" \t') for line in text.splitlines()[1:])
    numbers = [float(each) for each in takewhile(re.compile(r"-?(\d+\.?\d*|\.\d+)").fullmatch, cells)]
    if len(numbers) < _POW_TITLE_LINES or not 0 < numbers[3] < numbers[2]:
        raise InputError(f"{name} is not a .pow file: lines 4 and 5 are no cut-out and cut-in. Save the curve as CSV.")
    diameter_m, _, cut_out_mps, cut_in_mps, *powers_kw = numbers
    powers_kw = powers_kw[: int(min(cut_out_mps, _MAX_SPEED_MPS))]
    curve = _build_curve(name, [float(at + 1) for at in range(len(powers_kw))], {None: powers_kw})
    stated = {"rotor_diameter_m": diameter_m, "cut_in_mps": cut_in_mps, "cut_out_mps": cut_out_mps}
    return curve._replace(turbine=tuple((key, value) for key, value in stated.items() if value))


def _pcwg_curve(root: ElementTree.Element, name: str) -> Curve:
    levels = sorted(
        [float(level.findtext(f"{{*}}PowerCurveLevel{part}", "")) for part in ("WindSpeed", "Power")]
        for level in root.iterfind(".//{*}PowerCurveLevel")
    )
    density = root.findtext(".//{*}PowerCurveDensity")
    columns = {float(density) if density else None: [power_kw for _, power_kw in levels]}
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
