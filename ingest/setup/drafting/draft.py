"""Draft a first plan from the user's files: data first, then curves, masts and certificates."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ingest.errors import NotATableError
from ingest.files.containers import read_errors
from ingest.files.sheet import decode
from ingest.files.status_events import EVENT_CHANNELS
from ingest.plans.attachments import read_curve
from ingest.setup.drafting.channels import SIGNAL_UNIT, WIND
from ingest.setup.drafting.data_file import Preview, describe_columns, describe_source, identifier, preview_file
from ingest.setup.drafting.outline import DraftKey, DraftPlan, guess, placeholder
from ingest.setup.drafting.task43 import describe_certificate, describe_mast
from stream_calc.errors import InputError

_MAX_DOCUMENT_BYTES = 2**25
_DOCUMENT_KEYS = ("power_curves", "measurement_location", "calibration_id")


def draft_plan(paths: Sequence[Path]) -> str:
    outline = _empty_outline(paths[0])
    documents = {path: document for path in paths if (document := _json_in(path)) is not None}
    previews = [found for path in paths if path not in documents and (found := _data_or_curve(outline, path))]
    first = min(previews, key=lambda each: each.data.header.lists_events, default=None)
    if first:
        describe_source(outline, first)
    for kind in _DOCUMENT_KEYS:
        for path in (path for path, document in documents.items() if kind in document):
            with _schema_errors(path):
                _describe_document(outline, kind, documents[path], path, first)
    if any(each.data.header.lists_events for each in previews):
        outline.channels |= {name: DraftKey(name, "from the events") for name in EVENT_CHANNELS}
    if first:
        describe_columns(outline, first)
    _describe_site_and_rules(outline)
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


def _data_or_curve(outline: DraftPlan, path: Path) -> Preview | None:
    """Preview a data file. If it is a power curve instead, add that to the outline and return None."""
    try:
        return preview_file(path)
    except NotATableError as error:
        with suppress(InputError):
            _describe_curve(outline, path)
            return None
        raise error


def _describe_document(outline: DraftPlan, kind: str, document: Any, path: Path, data: Preview | None) -> None:
    if kind == "power_curves":
        _describe_curve(outline, path)
        _describe_turbine(outline, document)
    elif kind == "measurement_location":
        describe_mast(outline, document, data.rows.fields if data else None)
    else:
        header, cup = data.data.header if data else None, outline.channels.get(WIND, DraftKey(None)).value
        is_signal = header and cup in header.names and header.unit(header.names.index(cup)) == SIGNAL_UNIT
        describe_certificate(outline, document, path.name, has_readings=bool(outline.channels) and not is_signal)


def _describe_curve(outline: DraftPlan, path: Path) -> None:
    curve = read_curve(path).table
    outline.reference["power_curve"] = DraftKey(path.as_posix(), "relative to this plan")
    if (peak_kw := max(map(max, curve.power_kw))) > 0:
        outline.turbine["rated_power_kw"] = guess(peak_kw, "the curve's highest")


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
