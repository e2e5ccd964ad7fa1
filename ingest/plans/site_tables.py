"""Read the tables that describe a site: its layout and its calibration."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ingest.errors import in_plain_words
from ingest.files.small_table import SmallTable, read_table
from ingest.plans.attachments import Model, validated
from stream_calc.formulas.sectors import Position, distance_and_bearing
from stream_calc.plan.iec import CalibrationTable, SectorCorrection
from stream_calc.plan.layout import MAX_STRUCTURES, Layout, Structure

_NAMES = ("name", "wind_turbine_name", "turbine_name", "turbine", "turbine_id", "asset_id", "title", "label", "id")
_SIZES = {
    "rotor_diameter_m": ("m", "rotor_diameter", "diameter_m", "diameter"),
    "hub_height_m": ("m", "hub_height"),
    "rated_power_kw": ("kW", "rated_power"),
    "elevation_m": ("m", "elevation"),
    "height_m": ("m", "height"),
    "width_m": ("m", "width"),
}
"""For each optional column, its unit and its other names."""
_MASTS = (
    "mast",
    "metmast",
    "mettower",
    "meteorologicalmast",
    "meteorologicaltower",
    "measurementmast",
    "lidar",
    "sodar",
)
_KINDS = {"turbine": "turbine", "obstacle": "obstacle"} | dict.fromkeys(_MASTS, "mast")
_YES_OR_NO = dict.fromkeys(("true", "yes", "1", "wahr", "vrai"), True) | dict.fromkeys(
    ("false", "no", "0", "falsch", "faux"), False
)
_LATITUDE_HEADING = re.compile(r"(^|\t)lat(itude(_deg)?)?\t", re.IGNORECASE)
_USUAL_WIDTH_DEG = 10
_SITE_M, _OTHER_SITE_M, _DEGREE_M = 5_000, 50_000, 111_000


def read_layout(path: Path) -> Layout:
    """A row for each turbine, obstacle or mast. Columns that it does not know are ignored."""
    table = read_table(path, named_rows=True)
    if len(table) > MAX_STRUCTURES:
        raise table.error(f"a layout has at most {MAX_STRUCTURES:,} rows. Keep those near the site.")
    if table.find("latitude_deg", "latitude", "lat") is None:
        if table.find("easting", "northing", "x") is not None:
            raise table.error("give latitude and longitude in WGS84 degrees. A map grid's north is not true north.")
        if any(_LATITUDE_HEADING.search(line) for line in table.remarks):  # the names were taken for a title
            raise table.error("this row's units are not known. Write them like deg, m and kW, or delete the row.")
    columns: dict[str, list[Any]] = {
        "name": table.texts(table.column(*_NAMES)),
        "latitude_deg": table.numbers(table.column("latitude_deg", "latitude", "lat")),
        "longitude_deg": table.numbers(table.column("longitude_deg", "longitude", "lon", "long", "lng")),
    }
    for field, (unit, *names) in _SIZES.items():
        if (column := table.find(field, *names)) is not None:
            columns[field] = table.optional_numbers(column, unit)
    kind_column = table.find("kind", "type")
    kinds = [""] * len(table) if kind_column is None else table.texts(kind_column)
    structures = []
    for row, kind in enumerate(kinds):
        fields = {field: values[row] or None if field in _SIZES else values[row] for field, values in columns.items()}
        # A "type" may also be a turbine's model or "barn". The sizes then tell.
        by_size = "obstacle" if fields.get("width_m") and not fields.get("rotor_diameter_m") else "turbine"
        named = _KINDS.get("".join(filter(str.isalpha, kind.lower())))
        if not named and by_size == "obstacle" and "mast" in f"{kind} {fields['name']}".lower():
            raise table.error('give it the kind "mast" if it measures the wind, or else "obstacle".', row)
        structures.append(_row(Structure, table, row, kind=named or by_size, **fields))
    layout = validated(Layout, table.name, structures=structures)
    _check_positions(layout.structures, table)
    return layout


def _check_positions(structures: Sequence[Structure], table: SmallTable) -> None:
    """Refuse the slips in coordinates that would lose a wake, or turn it."""
    positions = np.array([each.position for each in structures])
    middle = structures[np.abs(positions - np.median(positions, axis=0)).sum(axis=1).argmin()]
    for row, each in enumerate(structures):
        north, east = each.position
        slips = (Position(-north, east), Position(north, -east), Position(-north, -east), Position(east, north))
        away_m = distance_and_bearing(middle.position, each.position)[0]
        if away_m > _OTHER_SITE_M and any(distance_and_bearing(middle.position, at)[0] < _SITE_M for at in slips):
            cause = f"{each.name} is {away_m / 1000:,.0f} km from {middle.name}."
            raise table.error(f"{cause} Check the signs, and the order of latitude and longitude.", row)
        apart_m = np.hypot(*((positions - each.position) * (1, np.cos(np.radians(north)))).T) * _DEGREE_M
        for other in (structures[at] for at in np.flatnonzero(apart_m < each.diameter_m / 2).tolist() if at != row):
            if each.kind == "turbine" and (other.kind == "turbine" or other.position == each.position):
                cause = f"{each.name} and {other.name} stand in one place."
                raise table.error(f"{cause} Check their positions, and give five decimals.", row)


def read_calibration(path: Path) -> CalibrationTable:
    """The table of `windwatch calibrate`, or one of factors. A sector that is not `complete` is left out."""
    table = read_table(path)
    centres_deg = table.numbers(table.column("sector_deg", "sector", "direction_deg", "direction"))
    columns: dict[str, list[Any]] = {"slope": table.optional_numbers(table.column("slope", "factor"))}
    for field, *names in (("offset_mps", "offset", "intercept"), ("uncertainty_mps", "uncertainty")):
        if (column := table.find(field, *names)) is not None:
            columns[field] = table.optional_numbers(column, "m/s")
    if (column := table.find("width_deg", "width")) is not None:
        columns["width_deg"] = table.numbers(column)
    elif len(centres_deg) > 2 and not any((each + _USUAL_WIDTH_DEG) % 360 in centres_deg for each in centres_deg):
        raise table.error(f'no two sectors are {_USUAL_WIDTH_DEG} degrees apart. Add a column "width_deg".')
    sectors = []
    for row in _complete_rows(table):
        fields = {field: values[row] for field, values in columns.items() if values[row] is not None}
        sectors.append(_row(SectorCorrection, table, row, sector_deg=centres_deg[row], **fields))
    if not sectors:
        raise table.error("no sector is complete. Calibrate with more data.")
    return validated(CalibrationTable, table.name, sectors=sectors)


def _complete_rows(table: SmallTable) -> list[int]:
    if (column := table.find("complete")) is None:
        return list(range(len(table)))
    cells = [cell.lower() for cell in table.texts(column)]
    for row, cell in enumerate(cells):
        if cell not in _YES_OR_NO:
            raise table.error("write true or false.", row, column)
    return [row for row, cell in enumerate(cells) if _YES_OR_NO[cell]]


def _row(model: type[Model], table: SmallTable, row: int, /, **fields: Any) -> Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        details = error.errors()[0]
        cause = in_plain_words(details)
        raise table.error(f"{''.join(f'{each}: ' for each in details['loc'])}{cause}. Correct the row.", row) from None
