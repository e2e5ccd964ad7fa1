"""Give each segment of a farm's turbine its category of IEC 61400-26-1."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from stream_calc.arrays import Ints, Mask
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.plan.categories import CATEGORIES, PRIORITY, CategoryName, category_channel
from stream_calc.plan.derived import cut_out_mps
from stream_calc.segments.neighbours import neighbour_columns, shares_cap
from stream_calc.segments.table import AssessedSegments, Reason, TimeClass

_WINDY_SHARE_OF_RATED = 0.1
"""While every running neighbour gives this much, a standstill is no calm, whatever the turbine's anemometer says."""
_FRESH_MPS = 5
_STORM_SHARE_OF_CUT_OUT = 0.8
_USUAL_CUT_OUT_MPS = 25
_OF_TIME_CLASS: dict[str, CategoryName] = {
    "non_operational": "forced_outage",
    "excluded": "out_of_electrical_specification",
    "unknown": "information_unavailable",
}


class Edge(IntEnum):
    """Whether a stop or a cap may have begun or ended within a segment of full performance."""

    none = 0
    alone = 1
    with_neighbours = 2
    """None of them ran freely either, so their power in this segment may be short too."""


def categories(plan: Plan, segments: AssessedSegments, logbook: Sequence[Entry]) -> tuple[Ints, Mask]:
    """Each category's priority, and whether it was stated rather than inferred.

    The logbook overrides the status codes, and they override what power and wind show.
    """
    found = _inferred(plan, segments)
    stated = np.zeros(len(segments), dtype=np.int64)
    for name, priority in PRIORITY.items():
        stated[segments[category_channel(name)].round(9) > 1 - plan.duration.min_available_share] = priority
    found = np.where(stated > 0, stated, found)
    for entry in logbook:
        if entry.state == "agreed" and entry.time_class:
            covered = segments.overlapping(entry.span)
            stated[covered] = bool(entry.category)
            if named := entry.category or _OF_TIME_CLASS.get(entry.time_class):
                found[covered] = PRIORITY[named]
            else:
                found[covered] = np.minimum(found[covered], PRIORITY["out_of_environmental_specification"])
                found[covered & (segments.mean_power_kw > 0) & (found > 1)] = PRIORITY["full_performance"]
    may_generate = np.array([each.time_class == "operational" for each in CATEGORIES.values()])[found]
    lacks_power = np.isnan(segments.mean_power_kw) | segments.has(Reason.impossible_power)
    return np.where(may_generate & lacks_power, PRIORITY["information_unavailable"], found), stated > 0


def edges(plan: Plan, segments: AssessedSegments) -> Ints:
    """Each segment's `Edge`. The potential power decides later whether it has lost anything."""
    held = (segments.mean_power_kw <= 0) | segments.has(Reason.power_capped)
    others_ran = np.zeros(len(segments), dtype=np.bool_)
    for number in range(len(plan.neighbours)):
        theirs_kw = segments[neighbour_columns(number).power]
        others_ran |= (theirs_kw > 0) & ~shares_cap(segments.mean_power_kw, theirs_kw)
    kind, adjoins = (
        held * np.where(others_ran, Edge.alone, Edge.with_neighbours),
        np.diff(segments.start_ms) == segments.length_ms,
    )
    beside = np.maximum(np.append(0, kind[:-1] * adjoins), np.append(kind[1:] * adjoins, 0))
    has_wind = _wind_by_neighbours(plan, segments)[0] | (segments.measured_wind_speed_mps >= _FRESH_MPS)
    return np.where(has_wind & (segments["category"] == PRIORITY["full_performance"]), beside, Edge.none)


def _inferred(plan: Plan, segments: AssessedSegments) -> Ints:
    power_kw, time_class = segments.mean_power_kw, segments.time_class
    idle, has_status = power_kw <= 0, np.isfinite(segments["turbine_available"])
    storm_mps = _STORM_SHARE_OF_CUT_OUT * (plan.turbine.cut_out_mps or max(cut_out_mps(plan) or 0, _USUAL_CUT_OUT_MPS))
    stormy = np.fmax(segments.measured_wind_speed_mps, segments["wind_speed_1_mps"]) >= storm_mps
    windy, calm = _wind_by_neighbours(plan, segments)
    limited_to_0 = (segments["power_limit_kw"] <= 0) & idle
    cases: list[tuple[Mask, CategoryName]] = [  # the first that holds counts
        (idle & stormy & ~has_status, "out_of_environmental_specification"),
        (time_class == TimeClass.non_operational, "forced_outage"),
        (limited_to_0, "requested_shutdown"),
        (time_class == TimeClass.excluded, "out_of_electrical_specification"),
        (segments.has(Reason.curtailed | Reason.power_capped) & (power_kw > 0), "partial_performance"),
        ((segments["online"].round(9) < plan.rules.min_online_share) & windy & ~has_status & ~stormy, "forced_outage"),
        (power_kw > 0, "full_performance"),
        (idle & stormy, "out_of_environmental_specification"),
        (segments["status_contradicted"] == 1, "forced_outage"),
        (idle & windy & has_status, "technical_standby"),
        (idle & windy, "forced_outage"),
        (idle & (calm | (time_class == TimeClass.operational)), "out_of_environmental_specification"),
    ]
    return np.select(
        [each for each, _ in cases], [PRIORITY[name] for _, name in cases], PRIORITY["information_unavailable"]
    )


def _wind_by_neighbours(plan: Plan, segments: AssessedSegments) -> tuple[Mask, Mask]:
    """Where they show that there is wind, and where that there is next to none."""
    least = np.full(len(segments), np.nan)
    runs = np.zeros(len(segments), dtype=np.bool_)
    for number, neighbour in enumerate(plan.neighbours):
        share = segments[neighbour_columns(number).power] / neighbour.rated_power_kw
        least = np.fmin(least, np.where(share > 0, share, np.nan))
        runs |= share >= 0
    windy = least >= _WINDY_SHARE_OF_RATED
    return windy, runs & ~windy
