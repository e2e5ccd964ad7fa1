"""Turn a farm's plan into one plan for each of its turbines, and give each its neighbours."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from stream_calc.channels import split_statistic
from stream_calc.formulas.sectors import joined_arcs
from stream_calc.plan import Plan
from stream_calc.plan.agreement import Arc
from stream_calc.plan.derived import rated_power_kw
from stream_calc.plan.layout import Structure
from stream_calc.plan.plan import Farm, Neighbour

MAX_TURBINES = 500
NAME_MARK = "{id}"
"""Stands for each turbine's name, in a farm's plan and in the names of its files."""

_KEYS_FROM_THE_TABLE = {"rated_power_kw", "rotor_diameter_m", "hub_height_m", "latitude_deg", "longitude_deg"}
_NEIGHBOUR_CHANNELS = {
    *("power_kw", "power_limit_kw", "wind_direction_deg"),
    *("online", "turbine_available", "system_available", "in_partial_performance"),
}
_METRES_A_DEGREE = 111_200


def turbine_tables(
    tables: dict[str, Any], name: str, row: Structure | None, override: dict[str, Any]
) -> dict[str, Any]:
    """One turbine's tables: the farm's, overlaid by its row in `farm.turbines`, and then by its overrides."""
    if row:
        elevation = {} if row.elevation_m is None else {"site": {"elevation_m": row.elevation_m}}
        given = {"turbine": row.model_dump(include=_KEYS_FROM_THE_TABLE, exclude_none=True)}
        tables = _merged(_merged(elevation, tables), given)
    named: dict[str, Any] = _with_name(_merged(_merged(tables, override), {"turbine": {"id": name}}), name)
    return named


def _merged(base: Any, over: Any, key: str = "") -> Any:
    """Tables are merged key by key, and sources by their names. Instruments are added; any other list is replaced."""
    if isinstance(base, dict) and isinstance(over, dict):
        return base | {name: _merged(base.get(name), value, name) for name, value in over.items()}
    if not (isinstance(base, list) and isinstance(over, list) and all(isinstance(each, dict) for each in base + over)):
        return over
    if key != "sources":
        return base + over if key == "instruments" else over
    sources = {str(each.get("name")): each for each in base}
    for each in over:
        name = str(each.get("name", next(iter(sources), None)))
        sources[name] = _merged(sources.get(name), each)
    return list(sources.values())


def _with_name(value: Any, name: str) -> Any:
    if isinstance(value, dict):
        return {key: _with_name(each, name) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_name(each, name) for each in value]
    return value.replace(NAME_MARK, name) if isinstance(value, str) else value


def with_neighbours(farm_id: str, plans: Sequence[Plan], structures: Sequence[Structure]) -> list[Plan]:
    """The plans, each with its farm's name and its nearest neighbours filled in.

    `structures` are all that cast a wake. Without any, a turbine's neighbours are those next to it in `plans`.
    """
    places = {each.name: each for each in structures}
    by_id = {plan.turbine.id: plan for plan in plans}
    ratings_kw = {name: kw for name, plan in by_id.items() if (kw := rated_power_kw(plan))}
    order = {name: number for number, name in enumerate(by_id)}
    wakes = {
        name: _wakes_on(places[name], structures, _farm_options(plan).wake_diameters) if places else {}
        for name, plan in by_id.items()
    }

    def apart(one: str, other: str) -> float:
        return _distance_m(places[one], places[other]) if places else abs(order[one] - order[other])

    as_neighbours = {name: _plan_as_neighbour(plan) for name, plan in by_id.items()}

    def neighbour(of: str, name: str) -> Neighbour:
        return Neighbour(
            plan=as_neighbours[name],
            rated_power_kw=ratings_kw[name],
            waked_deg=tuple(joined_arcs([*wakes[of].values(), *wakes[name].values()])) if places else None,
            downwind_deg=(wakes[name][of],) if of in wakes[name] else (),
        )

    def farm_of(name: str, plan: Plan) -> Farm:
        others = sorted((apart(name, each), each) for each in ratings_kw if each != name)
        found = tuple(neighbour(name, each) for _, each in others[: _farm_options(plan).neighbours])
        return _farm_options(plan).model_copy(update={"id": farm_id, "nearest": found})

    return [plan.model_copy(update={"farm": farm_of(name, plan)}) for name, plan in by_id.items()]


def _farm_options(plan: Plan) -> Farm:
    return plan.farm or Farm()


def _distance_m(one: Structure, other: Structure) -> float:
    """On a flat earth, which is quick, and close enough for choosing neighbours."""
    east_deg = ((one.longitude_deg - other.longitude_deg + 180) % 360 - 180) * math.cos(math.radians(one.latitude_deg))
    return _METRES_A_DEGREE * math.hypot(east_deg, one.latitude_deg - other.latitude_deg)


def _wakes_on(turbine: Structure, structures: Sequence[Structure], diameters: float) -> Mapping[str, Arc]:
    """By name, the sector that each structure within so many of its diameters disturbs at the turbine."""
    near = (each for each in structures if 0 < _distance_m(turbine, each) < 1.01 * diameters * each.diameter_m)
    sectors = ((each, each.disturbs(turbine.position)) for each in near)
    return {each.name: at.arc_deg for each, at in sectors if at and at.distance_m <= diameters * each.diameter_m}


def _plan_as_neighbour(plan: Plan) -> Plan:
    """Only what gives the `_NEIGHBOUR_CHANNELS`, so that few edits of a plan change its neighbours' plans too."""
    sources = []
    for source in plan.sources:
        kept = {name: each for name, each in source.channels.items() if split_statistic(name)[0] in _NEIGHBOUR_CHANNELS}
        if kept or source.status_codes or not source.channels:
            sources.append(source.model_copy(update={"channels": kept}))
    return Plan.model_validate(
        {
            "turbine": {"id": plan.turbine.id},
            "site": {"time_zone": plan.site.time_zone},
            "rules": plan.rules.model_dump(include={"segment_minutes", "segment_offset_minutes", "min_sample_share"}),
            "sources": sources or plan.sources[:1],
            "channels": () if sources else plan.channels,
            "instruments": [each for each in plan.instruments if each.channel in _NEIGHBOUR_CHANNELS],
            "farm": {},
        }
    )
