"""An anemometer's digital calibration certificate (IEA Wind Task 43) as one of a plan's instruments."""

from datetime import date
from typing import Any

from ingest.drafting.outline import Instrument, Keys, Line, Outline, blank, guess
from stream_calc.errors import InputError
from stream_calc.units import Conversion, conversion

_CUPS = ("wind_speed_1_mps", "wind_speed_2_mps")


def describe_certificate(outline: Outline, document: Any, name: str, has_readings: bool) -> None:
    """`has_readings` says that the cups' columns are speeds already, so that a logger has applied a calibration."""
    item, result = document["test_item"], document["result"]
    slope, offset = (result["linear_regression"][key] for key in ("slope", "offset"))
    if conversion(offset["unit"], "m/s") != Conversion():
        raise InputError(f"{name} is not an anemometer's certificate in m/s. Enter it by hand, in [[instruments]].")
    serial = str(item["serial_number"])
    known = [each for each in outline.instruments if each.keys.get("serial") == Line(serial)]
    keys: Keys = {"calibrated": Line(date.fromisoformat(document["setup"]["date_of_calibration"]))}
    if accuracy_mps := max(map(_uncertainty_mps, result.get("table") or []), default=0):
        keys["accuracy"] = guess(accuracy_mps, "the certificate's largest, at k = 2; add mounting and class")
    for instrument in known:
        instrument.keys.update(keys)
        instrument.calibrate(slope["value"], offset["value"])
    if known:
        return
    free = [each for each in _CUPS if all(other.keys["channel"].value != each for other in outline.instruments)]
    if not free:
        outline.remarks.append(f'{name} is not used: neither anemometer has the serial number "{serial}".')
        return
    if has_readings:
        keys["slope"] = blank(float(slope["value"]), f"{slope['unit']}; only if the column is the cup's raw signal")
    else:
        keys["slope"] = guess(float(slope["value"]), f"{slope['unit']}; delete both if the logger applies them")
    keys["offset"] = Line(float(offset["value"]), is_set=not has_readings)
    model = " ".join(filter(None, [(item.get("oem") or {}).get("company_name"), item.get("model")]))
    about = {"channel": guess(free[0], "in the order given"), "serial": Line(serial), "description": Line(model)}
    outline.instruments.append(Instrument(about | keys))


def _uncertainty_mps(point: Any) -> float:
    stated = (point.get("deviation") or {}).get("uncertainty") or point["reference"].get("uncertainty") or {}
    return float(2 * stated.get("value", 0) / (stated.get("coverage_factor") or 2))
