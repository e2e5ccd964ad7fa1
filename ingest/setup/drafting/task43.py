"""Draft channels and instruments from IEA Wind Task 43 mast descriptions and calibration certificates."""

from collections.abc import Collection, Iterator
from datetime import date, datetime, tzinfo
from typing import Any

from ingest.files.stated_clock import zone_name
from ingest.setup.drafting.channels import SAME_HEIGHT_M
from ingest.setup.drafting.data_file import identifier
from ingest.setup.drafting.outline import DraftInstrument, DraftKey, DraftPlan, Keys, guess, placeholder
from stream_calc.channels import CHANNELS, split_statistic
from stream_calc.errors import InputError
from stream_calc.plan.table import zone_of
from stream_calc.rows import Rows
from stream_calc.times import to_iso
from stream_calc.units import Conversion, conversion

_CHANNELS = {
    "wind_speed": ("wind_speed_1_mps", "wind_speed_2_mps"),
    "wind_direction": ("wind_direction_deg",),
    "air_temperature": ("air_temperature_c",),
    "air_pressure": ("air_pressure_hpa",),
    "air_density": ("air_density_kgm3",),
    "relative_humidity": ("relative_humidity_percent",),
}
_SMALL_SPEEDS = {"cm/s": 0.01, "mm/s": 0.001}
_MAX_GAIN = 1.25
_SUFFIXES = {"avg": "", "sd": "_sd", "min": "_min", "max": "_max"}
_SUFFIXES_BY_UNIT = {"m/s": ("", "_sd", "_min", "_max"), "deg": ("", "_sd")}


def describe_mast(outline: DraftPlan, document: Any, rows: Rows | None) -> None:
    """`rows` are the data file's first, if there is one. What the description says replaces any guess."""
    columns, moment = (rows.fields, to_iso(rows.time_ms.max())) if rows else (None, "9999")
    location, *others = document["measurement_location"]
    if others:
        outline.remarks.append(f"Only the first of {len(others) + 1} measurement locations is used.")
    if outline.turbine["id"].remark:
        outline.turbine["id"] = guess(identifier(location["name"]), "the mast's name")
    zone = _describe_logger(outline, location.get("logger_main_config") or [{}], moment)
    points = [each for each in location["measurement_point"] if _columns(each, columns)]
    if not points:
        outline.remarks.append("The mast's description names none of the data file's columns.")
    for channel, point in _highest_points(points):
        _describe_channel(outline, channel, point, columns, moment)
        outline.instruments += _instruments(channel, point, zone)


def _describe_logger(outline: DraftPlan, configs: list[Any], moment: str) -> tzinfo | None:
    config = _in_force(sorted(configs, key=lambda each: each.get("date_from") or ""), moment)
    remark = "as the mast's description says"
    if not outline.source:
        outline.source = {
            "name": DraftKey("logger"),
            "kind": DraftKey("segments"),
            "time_column": guess("Timestamp", "usual"),
        }
        if (minutes := config.get("averaging_period_minutes") or 10) != 10:
            outline.rules["segment_minutes"] = DraftKey(int(minutes), remark)
    if (is_end := config.get("timestamp_is_end_of_period")) is not None:
        outline.source["stamp"] = DraftKey("end" if is_end else "start", remark)
    if len({(each.get("offset_from_utc_hrs"), each.get("timestamp_is_end_of_period")) for each in configs}) > 1:
        since = config.get("date_from")
        outline.remarks.append(
            f"GUESS: the logger's clock changed. This is its setting from {since}; add a source for others."
        )
    if name := zone_name(str(config.get("offset_from_utc_hrs"))):
        outline.source["time_zone"] = DraftKey(name, remark)
    return zone_of(name) if name else None


def _configs(point: Any) -> list[Any]:
    return sorted(point.get("logger_measurement_config") or [], key=lambda each: each["date_from"])


def _columns(point: Any, present: Collection[str] | None) -> dict[str, str]:
    """A point's column names by statistic suffix, from the latest configuration whose mean is in the file."""
    for config in reversed(_configs(point)):
        usable = [each for each in config.get("column_name") or [] if not each.get("is_ignored")]
        found = {
            _SUFFIXES[each["statistic_type_id"]]: str(each["column_name"])
            for each in usable
            if each["statistic_type_id"] in _SUFFIXES and (present is None or each["column_name"] in present)
        }
        if "" in found:
            return found
    return {}


def _highest_points(points: list[Any]) -> Iterator[tuple[str, Any]]:
    """The highest sensor of each kind, and a second cup beside the first."""
    for kind, channels in _CHANNELS.items():
        alike = [each for each in points if each["measurement_type_id"] == kind]
        top_m = max((each.get("height_m") or 0 for each in alike), default=0)
        highest = [each for each in alike if (each.get("height_m") or 0) >= top_m - SAME_HEIGHT_M]
        yield from zip(channels, highest, strict=False)


def _describe_channel(
    outline: DraftPlan, channel: str, point: Any, present: Collection[str] | None, moment: str
) -> None:
    own, height_m = CHANNELS[channel].unit, point.get("height_m")
    outline.channels = {name: line for name, line in outline.channels.items() if split_statistic(name)[0] != channel}
    unit = _in_force(_configs(point), moment).get("measurement_units_id") or own
    scale = {"unit": own, "slope": _SMALL_SPEEDS[unit]} if unit in _SMALL_SPEEDS else {}
    scale = scale if conversion(unit, own) in (None, Conversion()) else {"unit": unit}
    if len({each.get("measurement_units_id") for each in _configs(point)} - {None}) > 1:
        outline.remarks.append(f"GUESS: the unit of {point['name']} changed. {unit} is used; add a source for others.")
    for suffix, column in _columns(point, present).items():
        if suffix in _SUFFIXES_BY_UNIT.get(own, ("",)):
            value = {"column": column} | scale if scale else column
            about = f"{point['name']}, at {height_m} m" if height_m else str(point["name"])
            outline.channels[channel + suffix] = DraftKey(value) if suffix else guess(value, f"the highest: {about}")
    key = {"wind_speed_1_mps": "anemometer_height_m", "air_pressure_hpa": "barometer_height_m"}.get(channel)
    if height_m and key:
        is_usable = key == "anemometer_height_m"
        outline.site[key] = DraftKey(float(height_m), "" if is_usable else "needs turbine.hub_height_m", is_usable)


def _instruments(channel: str, point: Any, zone: tzinfo | None) -> Iterator[DraftInstrument]:
    """An instrument for each period in which the sensor and the logger's scaling stayed the same."""
    sensors = sorted(point.get("sensor") or [], key=lambda each: each["date_from"])
    configs = _configs(point)
    before: Keys = {}
    for start in sorted({each["date_from"] for each in (*sensors, *configs)}) if sensors else ():
        keys, applied = _instrument(_in_force(sensors, start), _in_force(configs, start), start, channel)
        if _values(keys) != _values(before):
            moment = datetime.fromisoformat(start)
            since = {"from": DraftKey(moment if moment.tzinfo else moment.replace(tzinfo=zone))} if before else {}
            yield DraftInstrument({"channel": DraftKey(channel)} | since | keys, applied)
        before = keys


def _in_force(periods: list[Any], moment: str) -> Any:
    return next((each for each in reversed(periods) if (each.get("date_from") or "") <= moment), periods[0])


def _values(keys: Keys) -> dict[str, Any]:
    return {key: line.value for key, line in keys.items()}


def _instrument(sensor: Any, config: Any, start: str, channel: str) -> DraftInstrument:
    model = " ".join(str(sensor[key]) for key in ("oem", "model") if sensor.get(key))
    texts = {"serial": sensor.get("serial_number"), "description": model}
    keys = {key: DraftKey(str(text)) for key, text in texts.items() if text}
    instrument = DraftInstrument(keys, (config["slope"], config.get("offset") or 0) if config.get("slope") else None)
    kind = next(kind for kind, channels in _CHANNELS.items() if channel in channels)
    own = [each for each in sensor.get("calibration") or [] if each.get("measurement_type_id") in (kind, None)]
    calibrations = sorted(own, key=lambda each: each.get("date_of_calibration") or "")
    if not calibrations:
        return instrument
    valid = [each for each in calibrations if (each.get("date_of_calibration") or "") <= start] or calibrations[:1]
    calibration = valid[-1]
    if calibration.get("date_of_calibration"):
        keys["calibrated"] = DraftKey(date.fromisoformat(calibration["date_of_calibration"]))
    if calibration.get("slope") and instrument.applied:
        instrument.calibrate(calibration["slope"], calibration.get("offset") or 0)
    if "slope" in keys:
        _check_correction(keys, channel, config.get("measurement_units_id") or CHANNELS[channel].unit)
    return instrument


def _check_correction(keys: Keys, channel: str, unit: str) -> None:
    """Put a correction into the channel's unit, or leave it to the user where it cannot be the calibration's alone."""
    gain, shift, why = keys["slope"].value, keys["offset"].value, keys["slope"].remark
    scale = Conversion(_SMALL_SPEEDS[unit]) if unit in _SMALL_SPEEDS else conversion(unit, CHANNELS[channel].unit)
    if CHANNELS[channel].kind == "direction" and scale:
        doubt = "a vane's offset in the logger holds its orientation, which stays"
        keys.update(slope=placeholder(gain, f"not applied, {why}: {doubt}"), offset=placeholder(0))
    elif scale and not 1 / _MAX_GAIN < gain < _MAX_GAIN:
        doubt = "the two seem to be of different signals"
        keys.update(slope=placeholder(gain, f"not applied, {why}: {doubt}"), offset=placeholder(shift))
    else:
        slope, offset = scale or Conversion()
        keys.update(slope=guess(gain, why), offset=DraftKey(round(slope * shift + offset * (1 - gain), 9)))


def describe_certificate(outline: DraftPlan, document: Any, name: str, has_readings: bool) -> None:
    """`has_readings` says that the cups' columns are speeds already, so that a logger has applied a calibration."""
    item, result = document["test_item"], document["result"]
    slope, offset = (result["linear_regression"][key] for key in ("slope", "offset"))
    if conversion(offset["unit"], "m/s") != Conversion():
        raise InputError(f"{name} is not an anemometer's certificate in m/s. Enter it by hand, in [[instruments]].")
    serial = str(item["serial_number"])
    known = [each for each in outline.instruments if each.keys.get("serial") == DraftKey(serial)]
    keys: Keys = {"calibrated": DraftKey(date.fromisoformat(document["setup"]["date_of_calibration"]))}
    if accuracy_mps := max(map(_uncertainty_mps, result.get("table") or []), default=0):
        keys["accuracy"] = guess(accuracy_mps, "the certificate's largest, at k = 2; add mounting and class")
    for instrument in known:
        instrument.keys.update(keys)
        instrument.calibrate(slope["value"], offset["value"])
    if known:
        return
    free = [
        each
        for each in _CHANNELS["wind_speed"]
        if all(other.keys["channel"].value != each for other in outline.instruments)
    ]
    if not free:
        outline.remarks.append(f'{name} is not used: neither anemometer has the serial number "{serial}".')
        return
    if has_readings:
        keys["slope"] = placeholder(
            float(slope["value"]), f"{slope['unit']}; only if the column is the cup's raw signal"
        )
    else:
        keys["slope"] = guess(float(slope["value"]), f"{slope['unit']}; delete both if the logger applies them")
    keys["offset"] = DraftKey(float(offset["value"]), is_set=not has_readings)
    model = " ".join(filter(None, [(item.get("oem") or {}).get("company_name"), item.get("model")]))
    about = {
        "channel": guess(free[0], "in the order given"),
        "serial": DraftKey(serial),
        "description": DraftKey(model),
    }
    outline.instruments.append(DraftInstrument(about | keys))


def _uncertainty_mps(point: Any) -> float:
    stated = (point.get("deviation") or {}).get("uncertainty") or point["reference"].get("uncertainty") or {}
    return float(2 * stated.get("value", 0) / (stated.get("coverage_factor") or 2))
