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
from stream_calc.segments.categories import Edge
from stream_calc.segments.conditions import in_arcs
from stream_calc.segments.neighbours import neighbour_columns, shares_cap
from stream_calc.segments.table import Segments

Basis: TypeAlias = Literal["neighbours", "own_curve", "reference", "none"]
BASES: tuple[Basis, ...] = get_args(Basis)

SECTOR_DEG = 10
SECTORS = 360 // SECTOR_DEG + 1
"""The last is for segments without a direction."""
_LEVEL_EDGES = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 0.98])
"""Shares of the neighbour's rated power. Wakes take most at low power, and nothing at rated."""
_LEVELS = len(_LEVEL_EDGES) + 1
_PRIOR_SEGMENTS = 3
"""A ratio from few segments leans on the broader one, as if that had been seen so often."""
_LEAST_SEGMENTS = 36
_CURVE_BIN_MPS = 0.5
_LEAST_IN_A_BIN = 3
_WIDEST_GAP_MPS = 2
_WIND_IN_DOUBT = Reason.suspect | Reason.anemometer_disagreement | Reason.logbook


class Potential(NamedTuple):
    power_kw: Floats
    basis: Ints
    """The place in `BASES`."""


def sector_of(direction_deg: Floats) -> Ints:
    return np.nan_to_num(np.floor(direction_deg % 360 / SECTOR_DEG), nan=SECTORS - 1).astype(np.int64)


def potential_inputs(plan: Plan, segments: AssessedSegments) -> dict[str, Floats]:
    """All that `potential` reads of a segment, so that it can be kept until the usual ratios are known."""
    wind_mps = np.where(segments.has(_WIND_IN_DOUBT), np.nan, segments.measured_wind_speed_mps)
    columns = {"power_kw": segments.mean_power_kw, "category": segments["category"], "wind_mps": wind_mps}
    columns["edge"] = segments["edge"]
    if reference := reference_of(plan):
        at_own_density_kw = reference.power_kw(segments.test_wind_speed_mps, plan.reference.curve_density_kgm3)
        known_kw = np.where(np.isnan(segments.reference_power_kw), at_own_density_kw, segments.reference_power_kw)
        columns["reference_kw"] = np.where(np.isnan(wind_mps), np.nan, known_kw)
    for number in range(len(plan.neighbours)):
        names = neighbour_columns(number)
        theirs_deg = segments[names.direction]  # a turbine that stands may not follow the wind
        columns[names.power] = segments[names.power]
        columns[names.direction] = np.where(np.isnan(theirs_deg), segments["wind_direction_deg"], theirs_deg)
    return columns


def sum_usual(plan: Plan, inputs: Segments) -> dict[str, KeyedSums]:
    """From the segments in which nothing held the turbine back. Calms count, or light winds would be overrated."""
    category, power_kw = inputs["category"], inputs["power_kw"].clip(min=0)
    wind_mps = inputs["wind_mps"]
    is_calm = (category == PRIORITY["out_of_environmental_specification"]) & ~(wind_mps > 10)
    free = (
        ((category == PRIORITY["full_performance"]) | is_calm) & np.isfinite(power_kw) & (inputs["edge"] == Edge.none)
    )
    measured = free & np.isfinite(wind_mps)
    bins = centred_bin(wind_mps[measured], _CURVE_BIN_MPS)
    is_silent = category == PRIORITY["information_unavailable"]
    running = sum(inputs[neighbour_columns(number).power] > 0 for number in range(len(plan.neighbours)))
    ratios, silences = [], []
    for number, neighbour in enumerate(plan.neighbours):
        theirs_kw = inputs[neighbour_columns(number).power]
        both = free & (theirs_kw > 0)
        sector, level = _cells(inputs, number, neighbour)
        keys, seen = pair_keys(number, sector * _LEVELS + level), is_silent & (theirs_kw > 0)
        ratios.append(KeyedSums.of(keys[both], own_kw=power_kw[both], theirs_kw=theirs_kw[both]))
        silences.append(KeyedSums.of(keys[seen], theirs_kw=(theirs_kw / np.maximum(running, 1))[seen]))
    return {
        "own_curve": KeyedSums.of(bins, wind_mps=wind_mps[measured], power_kw=power_kw[measured]),
        "usual_ratios": KeyedSums.merged(ratios),
        "beside_silence": KeyedSums.merged(silences),
    }


def potential(plan: Plan, sums: Sums, inputs: Segments) -> Potential:
    """NaN where nothing gives an estimate."""
    estimates_kw = [_by_neighbours(plan, sums, inputs), _by_own_curve(plan, sums, inputs), inputs["reference_kw"]]
    known = [np.isfinite(each) for each in estimates_kw]
    power_kw = np.select(known, estimates_kw, np.nan).clip(min=0)
    return Potential(power_kw, np.select(known, list(range(len(known))), BASES.index("none")))


def without_information_kwh(plan: Plan, sums: Sums) -> float:
    """The potential energy of the time without information, by the mean of the neighbours that ran."""
    usual, silences, total_kw = sums["usual_ratios"], sums["beside_silence"], 0.0
    for number, neighbour in enumerate(plan.neighbours):
        cells, theirs = usual.take(usual.major == number), silences.take(silences.major == number)
        if cells.total("count") >= _LEAST_SEGMENTS:
            total_kw += float(theirs["theirs_kw"] @ _usual_ratios(cells, neighbour).ravel()[theirs.minor])
    return total_kw * segment_h(plan)


def _cells(inputs: Segments, number: int, neighbour: Neighbour) -> tuple[Ints, Ints]:
    names = neighbour_columns(number)
    return sector_of(inputs[names.direction]), _LEVEL_EDGES.searchsorted(inputs[names.power] / neighbour.rated_power_kw)


def _usual_ratios(cells: KeyedSums, neighbour: Neighbour) -> Floats:
    """By sector and level of power."""
    own_kw, theirs_kw = np.zeros((2, SECTORS, _LEVELS))
    place = np.divmod(cells.minor, _LEVELS)
    own_kw[place], theirs_kw[place] = cells["own_kw"], cells["theirs_kw"]
    prior_kw = _PRIOR_SEGMENTS * neighbour.rated_power_kw * np.append(_LEVEL_EDGES, 1)
    by_level = (own_kw.sum(axis=0) + prior_kw * own_kw.sum() / theirs_kw.sum()) / (theirs_kw.sum(axis=0) + prior_kw)
    return np.asarray((own_kw + prior_kw * by_level) / (theirs_kw + prior_kw), dtype=np.float64)


def _by_neighbours(plan: Plan, sums: Sums, inputs: Segments) -> Floats:
    """Their median. One in this turbine's wake gains by its stop, and so serves only where no other does."""
    neighbours, usual = plan.neighbours, sums["usual_ratios"]
    estimates_kw = np.full((max(len(neighbours), 1), len(inputs)), np.nan)
    downwind: Mask = np.zeros(estimates_kw.shape, dtype=np.bool_)
    is_held_back = inputs["category"] == PRIORITY["partial_performance"]
    for number, neighbour in enumerate(neighbours):
        cells, names = usual.take(usual.major == number), neighbour_columns(number)
        if cells.total("count") >= _LEAST_SEGMENTS:
            theirs_kw = inputs[names.power]
            held_too = (is_held_back & shares_cap(inputs["power_kw"], theirs_kw)) | (
                inputs["edge"] == Edge.with_neighbours
            )
            scaled_kw = theirs_kw * _usual_ratios(cells, neighbour)[_cells(inputs, number, neighbour)]
            estimates_kw[number] = np.where((theirs_kw > 0) & ~held_too, scaled_kw, np.nan)
            downwind[number] = in_arcs(inputs[names.direction], neighbour.downwind_deg)
    has_other = (np.isfinite(estimates_kw) & ~downwind).any(axis=0)
    estimates_kw[downwind & has_other] = np.nan
    ranked, count, places = np.sort(estimates_kw, axis=0), np.isfinite(estimates_kw).sum(axis=0), np.arange(len(inputs))
    return np.asarray((ranked[(count - 1) // 2, places] + ranked[count // 2, places]) / 2, dtype=np.float64)


def _by_own_curve(plan: Plan, sums: Sums, inputs: Segments) -> Floats:
    """Only in winds that the curve has seen. Once it has reached rated power, it holds up to cut-out."""
    curve, wind_mps = sums["own_curve"], inputs["wind_mps"]
    curve = curve.take(curve["count"] >= _LEAST_IN_A_BIN)
    if len(curve) < 2:
        return inputs[""]
    speeds_mps, powers_kw = curve.mean("wind_mps"), curve.mean("power_kw")
    is_at_rated = powers_kw[-1] >= 0.95 * (rated_power_kw(plan) or np.inf)
    seen = (wind_mps >= speeds_mps[0] - _CURVE_BIN_MPS) | (powers_kw[0] == 0)
    seen &= (wind_mps <= speeds_mps[-1] + _CURVE_BIN_MPS) | is_at_rated
    seen &= np.r_[0, np.diff(speeds_mps), 0][speeds_mps.searchsorted(wind_mps)] <= _WIDEST_GAP_MPS
    running_kw = np.interp(wind_mps, speeds_mps, powers_kw) * (wind_mps < (cut_out_mps(plan) or np.inf))
    return np.where(seen, running_kw, np.nan)
