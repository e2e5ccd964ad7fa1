"""Read the tables that describe a site: its layout and its calibration."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ingest.files.small_table import SmallTable, read_table
from ingest.plans.attachments import Model, validated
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
_KINDS = {"turbine": "turbine", "obstacle": "obstacle", "mast": "mast", "met mast": "mast", "lidar": "mast"}
_YES_OR_NO = dict.fromkeys(("true", "yes", "1", "wahr", "vrai"), True) | dict.fromkeys(
    ("false", "no", "0", "falsch", "faux"), False
)
_USUAL_WIDTH_DEG = 10


def read_layout(path: Path) -> Layout:
    """A row for each turbine, obstacle or mast. Columns that it does not know are ignored."""
    table = read_table(path, named_rows=True)
    if len(table) > MAX_STRUCTURES:
        raise table.error(f"a layout has at most {MAX_STRUCTURES:,} rows. Keep those near the site.")
    if table.find("latitude_deg", "latitude", "lat") is None and table.find("easting", "northing", "x") is not None:
        raise table.error("give latitude and longitude in WGS84 degrees. A map grid's north is not true north.")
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
        structures.append(_row(Structure, table, row, kind=_KINDS.get(kind.lower(), by_size), **fields))
    return validated(Layout, table.name, structures=structures)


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
        cause = details["msg"].removeprefix("Value error, ")
        raise table.error(f"{''.join(f'{each}: ' for each in details['loc'])}{cause}. Correct the row.", row) from None
