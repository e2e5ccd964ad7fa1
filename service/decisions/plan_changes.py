"""Put the differences between two versions of a plan into words, and pick out the curves that differ."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel

from service.storage.plans import PlanChange, changes_between
from stream_calc.plan.table import KEY_UNITS

_ITEMS = {"instruments": "instrument", "sources": "source"}
_CURVE = re.compile(r"(.*\bpower_curve)(\.\w+)?")


class Curve(BaseModel):
    speeds_mps: list[float]
    power_kw: list[float]


class CurveChange(BaseModel):
    name: str
    before: Curve | None
    after: Curve | None


def changes_in_words(changes: Sequence[PlanChange], old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """A line for each change, like "slope of A-1041: 1.004 to 1.02". The plans are their JSON."""
    lines = []
    for change in changes:
        if change.key.startswith("farm.nearest"):
            continue
        name, unit = _name_and_unit(change.key.split("."), old, new)
        if _CURVE.fullmatch(change.key):
            lines += [f"{each.name}: {_points_text(each)}" for each in curve_changes([change], old, new)]
        elif change.before is None and isinstance(change.after, dict):
            lines.append(f"{name} added: {_text(change.after)}")
        elif change.after is None and isinstance(change.before, dict):
            lines.append(f"{name} removed: {_text(change.before)}")
        else:
            lines.append(f"{name}: {_text(change.before)} to {_text(change.after)}{unit}")
    return list(dict.fromkeys([*lines, *_neighbours_in_words(old, new)]))


def _neighbours_in_words(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """By their names: their places in the list move when a turbine joins, and each holds a whole plan."""
    before, after = (
        {each["plan"]["turbine"]["id"]: each for each in _at(plan, ["farm", "nearest"]) or ()} for plan in (old, new)
    )
    if list(before) != list(after):
        yield f"neighbours: {_text(list(before))} to {_text(list(after))}"
    for name in filter(before.__contains__, after):
        one, other = (each[name]["plan"] | each[name] | {"plan": None} for each in (before, after))
        yield from (f"neighbour {name}, {line}" for line in changes_in_words(changes_between(one, other), one, other))


def curve_changes(changes: Sequence[PlanChange], old: dict[str, Any], new: dict[str, Any]) -> list[CurveChange]:
    """One for each column of a changed power curve."""
    found = []
    for key in dict.fromkeys(match[1] for each in changes if (match := _CURVE.fullmatch(each.key))):
        before, after = (dict(_columns(_at(plan, key.split(".")))) for plan in (old, new))
        name = _name_and_unit(key.split("."), old, new)[0]
        found += [
            CurveChange(name=name + column, before=before.get(column), after=after.get(column))
            for column in before | after
            if before.get(column) != after.get(column)
        ]
    return found


def _columns(curve: dict[str, Any] | None) -> Iterator[tuple[str, Curve]]:
    if curve:
        names = [f" at {density:g} kg/m³" for density in curve["densities_kgm3"]] or [""]
        for name, powers_kw in zip(names, zip(*curve["power_kw"], strict=True), strict=True):
            yield name, Curve(speeds_mps=curve["speeds_mps"], power_kw=powers_kw)


def _points_text(change: CurveChange) -> str:
    old, new = (
        dict(zip(each.speeds_mps, each.power_kw, strict=True)) if each else {} for each in (change.before, change.after)
    )
    return "; ".join(
        f"at {speed_mps:g} m/s, {_text(old.get(speed_mps))} to "
        + (f"{_text(new[speed_mps])} kW" if speed_mps in new else "none")
        for speed_mps in sorted(old | new)
        if old.get(speed_mps) != new.get(speed_mps)
    )


def _name_and_unit(path: list[str], old: dict[str, Any], new: dict[str, Any]) -> tuple[str, str]:
    """The last key in words, and what it belongs to. An instrument goes by its serial, and a source by its name."""
    stem, _, suffix = path[-1].rpartition("_")
    unit = KEY_UNITS.get(suffix) if stem and "channels" not in path else None
    words = [each.replace("_", " ") for each in (*path[:-1], stem if unit else path[-1])]
    if len(path) > 1 and path[1].isdigit():
        item = _at(new, path[:2]) or _at(old, path[:2]) or {}
        kind = _ITEMS.get(path[0], words[0])
        label = item.get("serial") or f"{kind} {item.get('name') or path[1]}"
        name = f"{' '.join(words[2:])} of {label}" if path[2:] else label
    elif len(path) > 1:
        name = " ".join(words[1:]) + ("" if path[0] == "reference" else f" ({words[0]})")
    else:
        name = words[0]
    return name, f" {unit}" if unit else ""


def _at(value: Any, path: Sequence[str]) -> Any:
    """The value at that path in a plan's JSON, or None. A list's items count from 1."""
    for key in path:
        value = dict(enumerate(value, 1)).get(int(key)) if isinstance(value, list) else (value or {}).get(key)
    return value


def _text(value: Any) -> str:
    match value:
        case None:
            return "none"
        case bool():
            return "yes" if value else "no"
        case float():
            return repr(value).removesuffix(".0")
        case str():
            return f'"{value}"'
        case list():
            return (
                ", ".join(f"({_text(each)})" if isinstance(each, list | dict) else _text(each) for each in value)
                or "none"
            )
        case dict():
            given = {key: each for key, each in value.items() if each not in (None, [], {}) and key != "nearest"}
            return ", ".join(f"{key.replace('_', ' ')} {_text([each])}" for key, each in given.items())
    return str(value)
