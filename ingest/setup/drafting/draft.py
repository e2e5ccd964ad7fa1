"""Draft a first plan from the user's files: data first, then curves, masts and certificates."""

import json
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ingest.errors import NotATableError
from ingest.files import read_rows
from ingest.files.containers import read_errors
from ingest.files.status_events import EVENT_CHANNELS
from ingest.files.text import decode
from ingest.plans.curves import LARGEST_TURBINE_KW, Curve, read_curve
from ingest.setup.drafting.channels import readings_of
from ingest.setup.drafting.column_names import SIGNAL_UNIT, WIND
from ingest.setup.drafting.data_file import Preview, describe_columns, describe_source, identifier, preview_file
from ingest.setup.drafting.outline import DraftKey, DraftPlan, guess, placeholder
from ingest.setup.drafting.task43 import describe_certificate, describe_mast
from ingest.setup.hints import hints
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.units import conversion

_MAX_DOCUMENT_BYTES = 2**25
_DOCUMENT_KEYS = ("power_curves", "measurement_location", "calibration_id")


def draft_plan(paths: Sequence[Path]) -> str:
    outline = _empty_outline(paths[0])
    documents = {path: document for path in paths if (document := _json_in(path)) is not None}
    read = {path: _data_or_curve(path) for path in paths if path not in documents}
    previews = [each for each in read.values() if isinstance(each, Preview)]
    first = min(previews, key=lambda each: each.data.header.lists_events, default=None)
    if first:
        describe_source(outline, first)
    for path, curve in read.items():
        if isinstance(curve, Curve):
            _describe_curve(outline, path, curve, first)
    for kind in _DOCUMENT_KEYS:
        for path in (path for path, document in documents.items() if kind in document):
            with _schema_errors(path):
                _describe_document(outline, kind, documents[path], path, first)
    if any(each.data.header.lists_events for each in previews):
        outline.channels |= {name: DraftKey(name, "from the events") for name in EVENT_CHANNELS}
    if first:
        describe_columns(outline, first)
    _describe_site_and_rules(outline)
    for path in (path for path, each in read.items() if each is first):
        outline.remarks += [f"CHECK: {text}" for text in _hints_on(outline, path)]
    return outline.text(
        f"Drafted from {', '.join(path.name for path in paths)}. Check each GUESS and fill in the lines that start "
        "with #. Then run: windwatch check PLAN FILE"
    )


def _empty_outline(path: Path) -> DraftPlan:
    return DraftPlan(
        turbine={
            "id": guess(identifier(path.name.split(".")[0]), "from the file's name; it goes into topics and addresses"),
            "rated_power_kw": placeholder(2000),
            "regulation": placeholder("pitch", 'or "stall"'),
            "cut_in_mps": placeholder(3),
            "cut_out_mps": placeholder(25),
            "rotor_diameter_m": placeholder(90),
            "hub_height_m": placeholder(80),
        },
        site={
            "invalid_sectors_deg": placeholder([[340, 100]], "where the mast is in a wake, clockwise"),
            "wind_adjustment": placeholder("wind-adjustment.csv", "from the mast's wind to the turbine's, if agreed"),
            "time_zone": placeholder("Europe/Paris", "for months and display"),
        },
        reference={
            "power_curve": placeholder("reference-curve.csv", "the Test Energy Ratio needs it"),
            "weibull_scale_mps": placeholder(8.5, "the Annual Energy Ratio needs these two"),
            "weibull_shape": placeholder(2),
        },
    )


def _json_in(path: Path) -> dict[str, Any] | None:
    with read_errors(str(path)), path.open("rb") as stream:
        if not path.is_file() or not decode(stream.read(200)).lstrip().startswith("{"):
            return None
        stream.seek(0)
        text = decode(stream.read(_MAX_DOCUMENT_BYTES))
    try:
        document: dict[str, Any] = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Mend it, or export the data as CSV.") from None
    if not any(kind in document for kind in _DOCUMENT_KEYS):
        raise InputError(
            f"{path} is neither an IEA Task 43 mast description or certificate, nor an IEC 61400-16 power curve. "
            "Export data as CSV."
        )
    return document


@contextmanager
def _schema_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} does not follow its standard's schema ({cause}). Validate it and mend it.") from None


def _data_or_curve(path: Path) -> Preview | Curve:
    try:
        return preview_file(path)
    except NotATableError as error:
        try:
            return read_curve(path)
        except InputError:
            if path.suffix.lower() in (".wtg", ".pow", ".xml"):
                raise
        raise error


def _hints_on(outline: DraftPlan, path: Path) -> list[str]:
    """Read the file's first rows by the draft, as `check` would. A draft that is not yet a plan gets no hints."""
    tables = tomllib.loads(outline.text(""))
    with suppress(ValueError, InputError):
        if name := tables["reference"].get("power_curve"):
            curve = read_curve(Path(name))
            tables["reference"]["power_curve"] = curve.in_kw(name, tables["turbine"].get("rated_power_kw"))
        plan = Plan.model_validate(tables)
        rows = next(read_rows(path, plan.source(), plan=plan, only_mapped=True))
        return [hint.text for hint in hints(plan, plan.source(), rows)]
    return []


def _describe_document(outline: DraftPlan, kind: str, document: Any, path: Path, data: Preview | None) -> None:
    if kind == "power_curves":
        _describe_curve(outline, path, read_curve(path), data)
        _describe_turbine(outline, document)
    elif kind == "measurement_location":
        describe_mast(outline, document, data.rows if data else None)
    else:
        header, cup = data.data.header if data else None, outline.channels.get(WIND, DraftKey(None)).value
        is_signal = header and cup in header.names and header.unit(header.names.index(cup)) == SIGNAL_UNIT
        describe_certificate(outline, document, path.name, has_readings=bool(outline.channels) and not is_signal)


def _describe_curve(outline: DraftPlan, path: Path, curve: Curve, data: Preview | None) -> None:
    outline.reference["power_curve"] = DraftKey(path.as_posix(), "relative to this plan")
    outline.turbine |= {key: DraftKey(value, "as the curve's file says") for key, value in curve.turbine}
    measured_kw = _highest_power_kw(outline, data) if data and curve.powers == "no unit" else 0
    rename = "Put that in its column's name, like"
    if curve.powers == "shares":
        rating = placeholder(2000, "needed: the curve gives shares of the rating, which are multiplied by it")
    elif curve.powers == "no unit" and curve.peak > LARGEST_TURBINE_KW:
        rating = guess(curve.peak / 1000, "the curve's highest; it looks like W, and is read so")
    elif curve.peak / 5000 < measured_kw < curve.peak / 500:
        rating = guess(curve.peak / 1000, f'beside the data, the curve looks like W. {rename} "power (W)"')
    elif measured_kw > 20 * curve.peak and 0.98 < curve.peak < 1.02:
        rating = guess(measured_kw, f'the data\'s highest; the curve looks like shares of it. {rename} "power (-)"')
    elif 100 * curve.peak < measured_kw < 2000 * curve.peak < 2 * LARGEST_TURBINE_KW:
        rating = guess(curve.peak * 1000, f'beside the data, the curve looks like MW. {rename} "power (MW)"')
    else:
        rating = guess(curve.peak, "the curve's highest")
    if curve.peak > 0:
        outline.turbine["rated_power_kw"] = rating


def _highest_power_kw(outline: DraftPlan, data: Preview) -> float:
    """0 unless the data's power states its unit: else the data may be what is in W or MW."""
    name, header = outline.channels.get("power_kw", DraftKey(None)).value, data.data.header
    if not isinstance(name, str) or not (scale := conversion(header.unit(header.names.index(name)), "kW")):
        return 0
    return float(np.nan_to_num(readings_of(data.rows.fields[name])).max() * scale.slope)


def _describe_turbine(outline: DraftPlan, document: Any) -> None:
    turbine, curves = document.get("turbine", {}), document["power_curves"]
    mode = next(each for each in curves["operating_modes"] if each["label"] == curves["default_operating_mode_label"])
    turbine |= mode.get("overrides") or {}
    cuts = {each["cut_type"]: each["wind_speed"] for each in sorted(mode.get("cuts", []), key=lambda x: x["period"])}
    stated = {
        "manufacturer": turbine.get("manufacturer_display_name"),
        "model": turbine.get("model_name"),
        "rated_power_kw": turbine.get("rated_power", 0) / 1000,
        "regulation": turbine.get("regulation_type") if turbine.get("regulation_type") in ("pitch", "stall") else None,
        "cut_in_mps": cuts.get("low-cut-in"),
        "cut_out_mps": cuts.get("high-cut-out"),  # of several, the one with the longest averaging time
        "rotor_diameter_m": turbine.get("rotor_diameter"),
    }
    outline.turbine |= {key: DraftKey(value) for key, value in stated.items() if value}
    if isinstance(heights_m := turbine.get("available_hub_heights"), list) and heights_m:
        outline.turbine["hub_height_m"] = placeholder(heights_m[0], f"offered are {', '.join(map(str, heights_m))}")


def _describe_site_and_rules(outline: DraftPlan) -> None:
    channels = {name for name, line in outline.channels.items() if line.is_set}
    if "wind_speed_1_mps" in channels:
        count = 1 + ("wind_speed_2_mps" in channels)
        outline.site = {"anemometers": DraftKey(count, "PTC 42 asks for two" if count == 1 else "")} | outline.site
    if "air_temperature_c" in channels and not channels & {"air_pressure_hpa", "air_density_kgm3"}:
        outline.site.setdefault("elevation_m", placeholder(100))
        outline.site["pressure"] = placeholder("elevation", "no barometer was found; this estimates the pressure")
    if "system_energy_kwh" in channels:
        outline.rules["energy"] = guess("meter", 'or "power", to integrate the power instead')
