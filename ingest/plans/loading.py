"""Load a TOML file, and the files that it names, as one self-contained plan."""

import tomllib
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from hashlib import file_digest
from pathlib import Path
from typing import Any
from unicodedata import normalize

from pydantic import BaseModel, ConfigDict, ValidationError

from ingest.files.containers import read_errors
from ingest.files.text import decode
from ingest.plans.attachments import read_wind_adjustment, read_wind_histogram
from ingest.plans.curves import Curve, read_curve
from ingest.plans.document import Key, PlanDocument, dotted_key, syntax_error, validation_error
from ingest.plans.farms import MAX_TURBINES, turbine_tables, with_neighbours
from ingest.plans.site_tables import read_calibration, read_layout
from stream_calc.errors import InputError
from stream_calc.formulas.sectors import distance_and_bearing
from stream_calc.plan import Plan
from stream_calc.plan.agreement import Turbine
from stream_calc.plan.layout import Layout, Structure
from stream_calc.plan.plan import Farm
from stream_calc.plan.table import suggestion

_TABLE_READERS: dict[tuple[str, str], Callable[[Path], Any]] = {
    ("site", "wind_adjustment"): read_wind_adjustment,
    ("site", "layout"): read_layout,
    ("site", "calibration"): read_calibration,
    ("reference", "wind_histogram"): read_wind_histogram,
}
_CURVE = ("reference", "power_curve")
FILE_KEYS = (*_TABLE_READERS, _CURVE)
"""The table and name of each key whose value names a file."""
_TURBINES = ("farm", "turbines")
_OF_THE_WHOLE_FARM = ("turbines", "overrides")
_FILLED_BY_LOADING = ("id", "nearest")

_MAX_PLAN_BYTES = 2**20


class _FarmName(BaseModel):
    model_config = ConfigDict(defer_build=True)

    turbine: Turbine


def load_plan(path: Path, *, without_calibration: bool = False) -> Plan:
    """The plan of one turbine. `without_calibration` ignores `site.calibration`, whose file need not exist then."""
    document = _read_document(path, without_calibration)
    return plan_of(document, _attached_paths(document))


def load_turbine_plans(path: Path) -> list[Plan]:
    """A plan for each turbine that the file stands for. Those of a farm have its name in `farm.id`."""
    document = _read_document(path)
    if not _is_of_a_farm(document):
        return [plan_of(document, _attached_paths(document))]
    farm_id, structures, documents = _farm_documents(document)
    plans = [plan_of(each, _attached_paths(each)) for each in documents]
    if len({(plan.segment_ms, plan.segment_offset_ms) for plan in plans}) > 1:
        raise document.error(
            ("farm", "overrides"), "a farm's turbines must have the same segments. Delete that override."
        )
    around = [each for plan in plans if structures and plan.site.layout for each in plan.site.layout.structures]
    return with_neighbours(
        farm_id, plans, list({each.name.casefold(): each for each in (*around, *structures)}.values())
    )


def _is_of_a_farm(document: PlanDocument) -> bool:
    farm = document.tables.get("farm")
    if not isinstance(farm, dict):
        return False
    for key in farm.keys() & _FILLED_BY_LOADING:
        raise document.error(("farm", key), f"farm.{key} follows from turbine.id and farm.turbines. Delete the key.")
    for key in sorted(farm.keys() - {*Farm.model_fields, *_OF_THE_WHOLE_FARM}):
        known = [*_OF_THE_WHOLE_FARM, *(each for each in Farm.model_fields if each not in _FILLED_BY_LOADING)]
        raise document.error(("farm", key), f'unknown key "{key}" in [farm]; {suggestion(key, known)}')
    return not farm.keys().isdisjoint(_OF_THE_WHOLE_FARM)


def _farm_documents(document: PlanDocument) -> tuple[str, Sequence[Structure], list[PlanDocument]]:
    """The farm's name, the rows of its table, and the document as it holds for each turbine."""
    farm = document.tables["farm"]
    names, layout = _turbines(document)
    overrides = _overrides(document, names)
    shared = document.tables | {"farm": {key: each for key, each in farm.items() if key not in _OF_THE_WHOLE_FARM}}
    try:
        farm_id = _FarmName.model_validate(shared).turbine.id
    except ValidationError as error:
        raise validation_error(document, error) from None
    documents = [
        document.for_turbine(
            name, turbine_tables(shared, name, layout.named(name) if layout else None, overrides.get(name, {}))
        )
        for name in names
    ]
    return farm_id, layout.structures if layout else (), documents


def _turbines(document: PlanDocument) -> tuple[list[str], Layout | None]:
    """Their names, from a table or from a list that has no positions."""
    farm, layout = document.tables["farm"], None
    if path := _attached_path(document, farm, _TURBINES):
        layout = read_layout(path)
        names = [each.name for each in layout.structures if each.kind == "turbine"]
    elif isinstance(listed := farm.get("turbines"), list) and all(type(each) in (str, int) for each in listed):
        names = list(map(str, listed))
    else:
        raise document.error(_TURBINES, 'farm.turbines must name a table, like "turbines.csv", or list their names.')
    if not 0 < len(names) <= MAX_TURBINES:
        raise document.error(_TURBINES, f"a farm has 1 to {MAX_TURBINES} turbines, and this one has {len(names)}.")
    if len({name.casefold() for name in names}) < len(names):
        raise document.error(_TURBINES, "farm.turbines has a name twice. Delete one.")
    return names, layout


def _overrides(document: PlanDocument, names: Sequence[str]) -> dict[str, dict[str, Any]]:
    given, found = document.tables["farm"].get("overrides", {}), {}
    if not isinstance(given, dict) or not all(isinstance(each, dict) for each in given.values()):
        raise document.error(("farm", "overrides"), "write each turbine's overrides under [farm.overrides.NAME].")
    for name, tables in given.items():
        if (turbine := next((each for each in names if each.casefold() == name.casefold()), None)) is None:
            advice = suggestion(name, names)
            raise document.error(("farm", "overrides", name), f'farm.turbines has no turbine "{name}"; {advice}')
        if turbine in found:
            raise document.error(("farm", "overrides", name), f"{turbine} has overrides twice. Join the two tables.")
        found[turbine] = document.normalised_tables(tables)
        if "sources" in found[turbine]:
            found[turbine]["sources"] = _overridden_sources(document, name, found[turbine]["sources"])
    return found


def _overridden_sources(document: PlanDocument, turbine: str, given: Any) -> list[Any]:
    """A slip in a source's name would add a source that nothing feeds, and leave the intended one as it was."""
    sources, shared = given if isinstance(given, list) else [given], document.tables.get("sources")
    known = [str(each.get("name")) for each in shared if isinstance(each, dict)] if isinstance(shared, list) else []
    for each in sources:
        if known and isinstance(each, dict) and str(each.get("name", known[0])) not in known and "kind" not in each:
            cause = f'the farm has no source "{each["name"]}"; {suggestion(str(each["name"]), known)}'
            raise document.error(("farm", "overrides", turbine, "sources"), f"{cause} To add one, give its `kind`.")
    return sources


def plan_of(document: PlanDocument, paths: dict[str, Path]) -> Plan:
    """`paths` are the files to read, by the name of their key. No other file is opened."""
    if _is_of_a_farm(document):
        raise document.error(_TURBINES, "the plan of one turbine is needed here, and this is a farm's.")
    for (table, name), read in _TABLE_READERS.items():
        if name in paths:
            document.tables[table][name] = read(paths[name])
    if "power_curve" in paths:
        _attach_curve(document, paths["power_curve"])
    try:
        return _with_mast_of_layout(Plan.model_validate(document.tables), document)
    except ValidationError as error:
        raise validation_error(document, error) from None


def _with_mast_of_layout(plan: Plan, document: PlanDocument) -> Plan:
    """A plan that does not place its mast takes the one in its layout."""
    if plan.site.layout is None or plan.site.mast_distance_m is not None:
        return plan
    turbine, others = plan.turbine.among(plan.site.layout)
    masts = [each for each in others if each.kind == "mast"]
    if len(masts) > 1:
        cause = f"the layout has {len(masts)} masts. Give site.mast_distance_m and mast_bearing_deg of the test's own."
        raise document.error(("site", "layout"), cause)
    if not masts:
        return plan
    distance_m, bearing_deg = distance_and_bearing(turbine.position, masts[0].position)
    document.tables["site"] |= {"mast_distance_m": round(distance_m, 2), "mast_bearing_deg": round(bearing_deg, 2)}
    return Plan.model_validate(document.tables)


def named_files(path: Path, *, without_calibration: bool = False) -> dict[str, Path]:
    """The files that a plan names, by their key. In a farm, a turbine's name comes before the key."""
    document = _read_document(path, without_calibration)
    if not _is_of_a_farm(document):
        return _attached_paths(document)
    found = {
        f"{each.tables['turbine']['id']}.{key}": named
        for each in _farm_documents(document)[2]
        for key, named in _attached_paths(each).items()
    }
    return found | {"turbines": _attached_path(document, document.tables["farm"], _TURBINES) or path}


def plans_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("[!.]*.[tT][oO][mM][lL]"))


def plan_paths(paths: Iterable[Path]) -> list[Path]:
    """A folder stands for the *.toml files in it."""
    found = []
    for path in paths:
        inside = plans_in(path) if path.is_dir() else [path]
        if not inside:
            raise InputError(f"{path} holds no *.toml file. Put one plan in it for each turbine.")
        found += inside
    return list({path.resolve(): path for path in found}.values())


def load_plans(paths: Iterable[Path]) -> list[Plan]:
    plans: dict[str, tuple[Path, Plan]] = {}
    for path in plan_paths(paths):
        for plan in load_turbine_plans(path):
            first, _ = plans.setdefault(plan.turbine.id, (path, plan))
            if first != path:
                raise InputError(f'{first} and {path} both have turbine.id "{plan.turbine.id}". Give each its own.')
    return [plan for _, plan in plans.values()]


def check_plan_size(name: str, size_bytes: int, advice: str) -> None:
    if size_bytes > _MAX_PLAN_BYTES:
        raise InputError(f"{name} is over the limit of {_MAX_PLAN_BYTES // 2**20} MB for a plan. {advice}")


def read_text(path: Path) -> str:
    with read_errors(str(path)), path.open("rb") as stream:
        content = stream.read(_MAX_PLAN_BYTES + 1)
    check_plan_size(str(path), len(content), "If it is a data file, give the plan first. If not, shorten it.")
    if content.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        raise InputError(f"{path} is not a plan. Give the TOML plan first, then the data files.")
    return plain_text(decode(content))


def plain_text(text: str) -> str:
    """Without what pasting brings along unseen: decomposed accents, and spaces that do not break."""
    return normalize("NFC", text).replace("\xa0", " ")


def parse_document(path: Path, text: str) -> PlanDocument:
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        raise syntax_error(path, text, error) from None
    return PlanDocument(path, text, tables)


def _read_document(path: Path, without_calibration: bool = False) -> PlanDocument:
    document = parse_document(path, read_text(path))
    if without_calibration and isinstance(site := document.tables.get("site"), dict):
        site.pop("calibration", None)
    return document


def _attached_paths(document: PlanDocument) -> dict[str, Path]:
    return {key[1]: path for key in FILE_KEYS if (path := _attached_path(document, document.tables.get(key[0]), key))}


def _attached_path(document: PlanDocument, table: Any, key: Key) -> Path | None:
    name = table.get(key[-1]) if isinstance(table, dict) else None
    if not isinstance(name, str):
        return None
    path = document.path.parent / name.replace("\\", "/")
    try:
        exists = path.is_file()
    except OSError:
        exists = False
    if not exists:
        raise document.error(key, f"{dotted_key(key)}: there is no file {str(path)!r}. Paths are relative to the plan.")
    return path


@lru_cache(maxsize=32)
def _cached_curve(path: Path, digest: bytes) -> Curve:
    """A fleet's plans name the same few curves, and reading one takes longer than the rest of a plan."""
    return read_curve(path)


def _attach_curve(document: PlanDocument, path: Path) -> None:
    reference = document.tables["reference"]
    with read_errors(str(path)), path.open("rb") as stream:
        digest = file_digest(stream, "sha256").digest()
    curve = _cached_curve(path, digest)
    density_kgm3 = curve.density_kgm3
    if density_kgm3 is not None and reference.setdefault("curve_density_kgm3", density_kgm3) != density_kgm3:
        cause = f"curve_density_kgm3 differs from the {density_kgm3:g} that {path.name} states. Delete the key."
        raise document.error(("reference", "curve_density_kgm3"), cause)
    if curve.possible_densities_kgm3 and "curve_density_kgm3" not in reference:
        named = " or ".join(f"{each:g}" for each in curve.possible_densities_kgm3)
        cause = f"{path.name} may be for an air density of {named}. Set reference.curve_density_kgm3 to the curve's."
        raise document.error(_CURVE, cause)
    turbine = document.tables.get("turbine")
    rated_kw = turbine.get("rated_power_kw") if isinstance(turbine, dict) else None
    is_rated = isinstance(rated_kw, int | float) and rated_kw > 0
    try:
        reference["power_curve"] = curve.in_kw(path.name, rated_kw if is_rated else None)
    except InputError as error:
        raise document.error(_CURVE, str(error)) from None
    if isinstance(turbine, dict) and (cut_out_mps := dict(curve.turbine).get("cut_out_mps")):
        turbine.setdefault("cut_out_mps", cut_out_mps)
