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
_WINDY_MPS = 5
"""From this wind at its own anemometer, a turbine should give power."""
_STORM_SHARE_OF_CUT_OUT = 0.8
_USUAL_CUT_OUT_MPS = 25
_CATEGORY_OF_TIME_CLASS: dict[str, CategoryName] = {
    "non_operational": "forced_outage",
    "excluded": "out_of_electrical_specification",
    "unknown": "information_unavailable",
}


class StopEdge(IntEnum):
    """Marks a segment of full performance next to a stop or a cap, which may have begun or ended within it."""

    none = 0
    alone = 1
    """A neighbour ran freely during that stop or cap."""
    with_neighbours = 2
    """No neighbour did, so their power in this segment may be reduced too."""


def categories(plan: Plan, segments: AssessedSegments, logbook: Sequence[Entry]) -> tuple[Ints, Mask]:
    """Each segment's category, as its number in `PRIORITY`, and whether it was stated rather than inferred.

    The logbook overrides the status codes, and they override what power and wind show.
    """
    by_status = np.zeros(len(segments), dtype=np.int64)
    for name, priority in PRIORITY.items():
        by_status[segments[category_channel(name)].round(9) > 1 - plan.duration.min_available_share] = priority
    is_stated = by_status > 0
    category = np.where(is_stated, by_status, _inferred(plan, segments))
    for entry in logbook:
        if entry.state == "agreed" and entry.time_class:
            covered = segments.overlapping(entry.span)
            is_stated[covered] = bool(entry.category)
            if named := entry.category or _CATEGORY_OF_TIME_CLASS.get(entry.time_class):
                category[covered] = PRIORITY[named]
            else:  # operational time: a standstill is put down to the weather
                category[covered] = np.minimum(category[covered], PRIORITY["out_of_environmental_specification"])
                generates = covered & (segments.mean_power_kw > 0)
                category[generates & (category > PRIORITY["partial_performance"])] = PRIORITY["full_performance"]
    is_operational = np.array([each.time_class == "operational" for each in CATEGORIES.values()])[category]
    lacks_power = np.isnan(segments.mean_power_kw) | segments.has(Reason.impossible_power)
    return np.where(is_operational & lacks_power, PRIORITY["information_unavailable"], category), is_stated


def stop_edges(plan: Plan, segments: AssessedSegments) -> Ints:
    """Each segment's `StopEdge`. The potential power decides later whether it has lost anything."""
    is_stopped_or_capped = (segments.mean_power_kw <= 0) | segments.has(Reason.power_capped)
    others_ran = np.zeros(len(segments), dtype=np.bool_)
    for number in range(len(plan.neighbours)):
        neighbour_kw = segments[neighbour_columns(number).power]
        others_ran |= (neighbour_kw > 0) & ~shares_cap(segments.mean_power_kw, neighbour_kw)
    stop = is_stopped_or_capped * np.where(others_ran, StopEdge.alone, StopEdge.with_neighbours)
    adjoins = np.diff(segments.start_ms) == segments.length_ms
    before, after = np.append(0, stop[:-1] * adjoins), np.append(stop[1:] * adjoins, 0)
    windy, _ = _wind_by_neighbours(plan, segments)
    has_wind = windy | (segments.measured_wind_speed_mps >= _WINDY_MPS)
    is_full = segments["category"] == PRIORITY["full_performance"]
    return np.where(has_wind & is_full, np.maximum(before, after), StopEdge.none)


def _inferred(plan: Plan, segments: AssessedSegments) -> Ints:
    """The categories that power, wind and the time classes suggest."""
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
    """The segments in which the neighbours' power shows good wind, and those in which it shows a calm."""
    least_share = np.full(len(segments), np.nan)
    has_neighbour = np.zeros(len(segments), dtype=np.bool_)
    for number, neighbour in enumerate(plan.neighbours):
        share = segments[neighbour_columns(number).power] / neighbour.rated_power_kw
        least_share = np.fmin(least_share, np.where(share > 0, share, np.nan))
        has_neighbour |= share >= 0
    windy = least_share >= _WINDY_SHARE_OF_RATED
    return windy, has_neighbour & ~windy
