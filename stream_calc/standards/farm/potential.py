"""Potential power: what a turbine would have given, had it run freely.

It comes from the neighbours that run, each scaled by its usual ratio to this turbine in that direction and at that
power; else from the turbine's own curve, as learnt from the whole test; else from the reference curve.
"""

from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.formulas.bins import centred_bin
from stream_calc.formulas.sums import KeyedSums, Sums, pair_keys
from stream_calc.plan import Plan
from stream_calc.plan.categories import PRIORITY
from stream_calc.plan.derived import cut_out_mps, rated_power_kw, reference_of, segment_h
from stream_calc.plan.plan import Neighbour
from stream_calc.segments import AssessedSegments, Reason
from stream_calc.segments.categories import StopEdge
from stream_calc.segments.conditions import in_arcs
from stream_calc.segments.neighbours import neighbour_columns, shares_cap
from stream_calc.segments.table import Segments

Basis: TypeAlias = Literal["neighbours", "own_curve", "reference", "none"]
BASES: tuple[Basis, ...] = get_args(Basis)

SECTOR_DEG = 10
SECTORS = 360 // SECTOR_DEG + 1
"""The last is for segments without a direction."""
_LEVEL_EDGES = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 0.98])
"""The bins of the neighbour's power, in shares of its rating. Wakes take most at low power, and nothing at rated."""
_LEVELS = len(_LEVEL_EDGES) + 1
_PRIOR_SEGMENTS = 3
"""A ratio from few segments is drawn towards the wider average, which weighs as much as this many segments."""
_LEAST_SHARED_SEGMENTS = 36
"""A neighbour gives an estimate once both turbines have run freely in this many segments."""
_CURVE_BIN_MPS = 0.5
_LEAST_SEGMENTS_IN_A_BIN = 3
_WIDEST_CURVE_GAP_MPS = 2
_CALM_UP_TO_MPS = 10
_WIND_IN_DOUBT = Reason.suspect | Reason.anemometer_disagreement | Reason.logbook


class Potential(NamedTuple):
    power_kw: Floats
    basis: Ints
    """An index into `BASES`."""


def sector_of(direction_deg: Floats) -> Ints:
    return np.nan_to_num(np.floor(direction_deg % 360 / SECTOR_DEG), nan=SECTORS - 1).astype(np.int64)


def is_calm(inputs: Segments) -> Mask:
    """Where the turbine stands for too little wind. A storm has the same category."""
    is_weather: Mask = inputs["category"] == PRIORITY["out_of_environmental_specification"]
    return is_weather & ~(inputs["wind_mps"] > _CALM_UP_TO_MPS)


def potential_inputs(plan: Plan, segments: AssessedSegments) -> dict[str, Floats]:
    """The columns that `potential` needs. They are stored, as the usual ratios are known only from the whole test."""
    wind_mps = np.where(segments.has(_WIND_IN_DOUBT), np.nan, segments.measured_wind_speed_mps)
    columns = {"power_kw": segments.mean_power_kw, "category": segments["category"], "wind_mps": wind_mps}
    columns["stop_edge"] = segments["stop_edge"]
    if reference := reference_of(plan):
        at_own_density_kw = reference.power_kw(segments.test_wind_speed_mps, plan.reference.curve_density_kgm3)
        known_kw = np.where(np.isnan(segments.reference_power_kw), at_own_density_kw, segments.reference_power_kw)
        columns["reference_kw"] = np.where(np.isnan(wind_mps), np.nan, known_kw)
    for number in range(len(plan.neighbours)):
        names = neighbour_columns(number)
        neighbour_deg = segments[names.direction]  # a turbine that stands may not follow the wind
        columns[names.power] = segments[names.power]
        columns[names.direction] = np.where(np.isnan(neighbour_deg), segments["wind_direction_deg"], neighbour_deg)
    return columns


def sum_for_potential(plan: Plan, inputs: Segments) -> dict[str, KeyedSums]:
    """The turbine's own curve and its usual ratio to each neighbour, from the segments in which it ran freely.

    Calms count, or light winds would be overrated. The third table is for `without_information_kwh`.
    """
    category, power_kw, wind_mps = inputs["category"], inputs["power_kw"].clip(min=0), inputs["wind_mps"]
    free = (category == PRIORITY["full_performance"]) | is_calm(inputs)
    free &= np.isfinite(power_kw) & (inputs["stop_edge"] == StopEdge.none)
    measured = free & np.isfinite(wind_mps)
    bins = centred_bin(wind_mps[measured], _CURVE_BIN_MPS)
    lacks_information = category == PRIORITY["information_unavailable"]
    running_count = sum(inputs[neighbour_columns(number).power] > 0 for number in range(len(plan.neighbours)))
    ratios, without_information = [], []
    for number, neighbour in enumerate(plan.neighbours):
        neighbour_kw = inputs[neighbour_columns(number).power]
        sector, level = _sector_and_level(inputs, number, neighbour)
        keys = pair_keys(number, sector * _LEVELS + level)
        both, only_neighbour = free & (neighbour_kw > 0), lacks_information & (neighbour_kw > 0)
        ratios.append(KeyedSums.of(keys[both], own_kw=power_kw[both], neighbour_kw=neighbour_kw[both]))
        part_of_mean_kw = neighbour_kw / np.maximum(running_count, 1)
        without_information.append(KeyedSums.of(keys[only_neighbour], neighbour_kw=part_of_mean_kw[only_neighbour]))
    return {
        "own_curve": KeyedSums.of(bins, wind_mps=wind_mps[measured], power_kw=power_kw[measured]),
        "usual_ratios": KeyedSums.merged(ratios),
        "without_information": KeyedSums.merged(without_information),
    }


def potential(plan: Plan, sums: Sums, inputs: Segments) -> Potential:
    """NaN where nothing gives an estimate."""
    estimates_kw = [_by_neighbours(plan, sums, inputs), _by_own_curve(plan, sums, inputs), inputs["reference_kw"]]
    known = [np.isfinite(each) for each in estimates_kw]
    power_kw = np.select(known, estimates_kw, np.nan).clip(min=0)
    return Potential(power_kw, np.select(known, list(range(len(known))), BASES.index("none")))


def without_information_kwh(plan: Plan, sums: Sums) -> float:
    """The potential energy of the time without information, by the mean of the neighbours that ran."""
    meanwhile, total_kw = sums["without_information"], 0.0
    for number, neighbour in enumerate(plan.neighbours):
        if (ratios := _usual_ratios(sums, number, neighbour)) is not None:
            cells = meanwhile.take(meanwhile.major == number)
            total_kw += float(cells["neighbour_kw"] @ ratios.ravel()[cells.minor])
    return total_kw * segment_h(plan)


def _sector_and_level(inputs: Segments, number: int, neighbour: Neighbour) -> tuple[Ints, Ints]:
    names = neighbour_columns(number)
    return sector_of(inputs[names.direction]), _LEVEL_EDGES.searchsorted(inputs[names.power] / neighbour.rated_power_kw)


def _usual_ratios(sums: Sums, number: int, neighbour: Neighbour) -> Floats | None:
    """This turbine's power over that neighbour's, by sector and level of power. None with too little data."""
    cells = sums["usual_ratios"].take(sums["usual_ratios"].major == number)
    if cells.total("count") < _LEAST_SHARED_SEGMENTS:
        return None
    own_kw, neighbour_kw = np.zeros((2, SECTORS, _LEVELS))
    place = np.divmod(cells.minor, _LEVELS)
    own_kw[place], neighbour_kw[place] = cells["own_kw"], cells["neighbour_kw"]
    prior_kw = _PRIOR_SEGMENTS * neighbour.rated_power_kw * np.append(_LEVEL_EDGES, 1)
    own_prior_kw = prior_kw * own_kw.sum() / neighbour_kw.sum()
    by_level = (own_kw.sum(axis=0) + own_prior_kw) / (neighbour_kw.sum(axis=0) + prior_kw)
    return np.asarray((own_kw + prior_kw * by_level) / (neighbour_kw + prior_kw), dtype=np.float64)


def _by_neighbours(plan: Plan, sums: Sums, inputs: Segments) -> Floats:
    """The median of the neighbours' estimates.

    A neighbour in this turbine's wake gains by its stop, and so serves only where no other does.
    """
    estimates_kw = np.full((max(len(plan.neighbours), 1), len(inputs)), np.nan)
    downwind: Mask = np.zeros(estimates_kw.shape, dtype=np.bool_)
    is_capped = inputs["category"] == PRIORITY["partial_performance"]
    is_beside_common_stop = inputs["stop_edge"] == StopEdge.with_neighbours
    for number, neighbour in enumerate(plan.neighbours):
        if (ratios := _usual_ratios(sums, number, neighbour)) is not None:
            names = neighbour_columns(number)
            neighbour_kw = inputs[names.power]
            is_held_too = (is_capped & shares_cap(inputs["power_kw"], neighbour_kw)) | is_beside_common_stop
            scaled_kw = neighbour_kw * ratios[_sector_and_level(inputs, number, neighbour)]
            estimates_kw[number] = np.where((neighbour_kw > 0) & ~is_held_too, scaled_kw, np.nan)
            downwind[number] = in_arcs(inputs[names.direction], neighbour.downwind_deg)
    has_other = (np.isfinite(estimates_kw) & ~downwind).any(axis=0)
    estimates_kw[downwind & has_other] = np.nan
    return _column_medians(estimates_kw)


def _column_medians(values: Floats) -> Floats:
    """As `np.nanmedian`, without its warning for a column that has no value."""
    ranked, count, columns = np.sort(values, axis=0), np.isfinite(values).sum(axis=0), np.arange(values.shape[1])
    return np.asarray((ranked[(count - 1) // 2, columns] + ranked[count // 2, columns]) / 2, dtype=np.float64)


def _by_own_curve(plan: Plan, sums: Sums, inputs: Segments) -> Floats:
    """Only in winds that the curve has seen. Once it has reached rated power, it holds up to cut-out."""
    curve, wind_mps = sums["own_curve"], inputs["wind_mps"]
    curve = curve.take(curve["count"] >= _LEAST_SEGMENTS_IN_A_BIN)
    if len(curve) < 2:
        return np.full(len(inputs), np.nan)
    speeds_mps, powers_kw = curve.mean("wind_mps"), curve.mean("power_kw")
    is_at_rated = powers_kw[-1] >= 0.95 * (rated_power_kw(plan) or np.inf)
    seen = (wind_mps >= speeds_mps[0] - _CURVE_BIN_MPS) | (powers_kw[0] == 0)
    seen &= (wind_mps <= speeds_mps[-1] + _CURVE_BIN_MPS) | is_at_rated
    seen &= np.r_[0, np.diff(speeds_mps), 0][speeds_mps.searchsorted(wind_mps)] <= _WIDEST_CURVE_GAP_MPS
    running_kw = np.interp(wind_mps, speeds_mps, powers_kw) * (wind_mps < (cut_out_mps(plan) or np.inf))
    return np.where(seen, running_kw, np.nan)
