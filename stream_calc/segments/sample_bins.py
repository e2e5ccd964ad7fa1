"""Bin each segment's samples for the ASTM test method: a count and a sum of power for each 1 mph bin (8.1).

A test period may begin or end inside a segment, so a segment keeps each unbroken stretch of samples apart. Its columns
are named `astm:<stretch>:<what>`, `astm:<stretch>:count:<mph>` and `astm:<stretch>:power:<mph>`.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask, starts_of_stretches
from stream_calc.formulas.bins import centred_bin, round_for_binning
from stream_calc.plan import Plan
from stream_calc.plan.agreement import Arc
from stream_calc.plan.derived import anemometers
from stream_calc.plan.sectors import invalid_sectors_deg
from stream_calc.segments.conditions import in_arcs
from stream_calc.segments.table import Segments
from stream_calc.times import MINUTE_MS

PREFIX = "astm:"
MPH_MPS = 0.44704
MAX_STEP_MS = 31_000
"""One sample in 30 s (6.1.1), with a second for a clock's jitter."""
_SAME_INSTANT_MS = 1000
NOISE_MPH = (10, 20, 30)
_NOISE_BAND_MPH = 2
_ARC_FROM, _ARC_WIDTH, _UNDIRECTED = (PREFIX + each for each in ("arc_from_deg", "arc_width_deg", "undirected"))
"""An arc that holds the directions of a segment's samples, and whether some have none."""
_ROUNDING_DEG = 1e-5


def sample_columns(plan: Plan, start_ms: Ints, time_ms: Ints, values: Mapping[str, Floats]) -> dict[str, Floats]:
    """Columns for the segments at `start_ms`, from calibrated samples at the rising times `time_ms`."""
    cups = anemometers(plan)
    if any(cup not in values for cup in cups):
        return {}
    segment = start_ms.searchsorted(time_ms, side="right") - 1
    cups_mps = [_latest(values[cup], time_ms, segment, _SAME_INSTANT_MS) for cup in cups]
    wind_mph, vane_deg = (cups_mps[0] + cups_mps[-1]) / (2 * MPH_MPS), values.get("wind_direction_deg")
    direction_deg = (
        np.full(len(time_ms), np.nan) if vane_deg is None else _latest(vane_deg, time_ms, segment, MAX_STEP_MS)
    )
    clear = _out_of_wake(plan, direction_deg)
    columns = _noise_columns(plan, segment, len(start_ms), np.where(clear, wind_mph, np.nan), values)
    columns |= _arc_columns(time_ms.searchsorted(start_ms), segment, direction_deg, np.isfinite(wind_mph))
    power_kw = values.get("power_kw")
    if power_kw is not None and (both := np.isfinite(wind_mph + power_kw)).any():
        stretch, stretch_columns = _stretches(plan, segment[both], len(start_ms), time_ms[both])
        columns |= stretch_columns
        for number in range(stretch.max() + 1):
            used = np.flatnonzero(both)[(stretch == number) & clear[both]]
            columns |= _bin_columns(number, segment[used], len(start_ms), wind_mph[used], power_kw[used])
    return columns


def _latest(values: Floats, time_ms: Ints, segment: Ints, within_ms: int) -> Floats:
    """Devices stamp their readings apart, so at each time the segment's latest reading counts, if it is recent."""
    given = np.isfinite(values)
    if given.all():
        return values
    latest = np.maximum.accumulate(np.arange(len(values)) * given)
    return np.where((time_ms - time_ms[latest] < within_ms) & (segment == segment[latest]), values[latest], np.nan)


def _out_of_wake(plan: Plan, direction_deg: Floats) -> Mask:
    """Which samples are out of the wake (7.2.7). If the plan has invalid sectors, that needs a direction."""
    if not (arcs_deg := invalid_sectors_deg(plan)):
        return np.ones(len(direction_deg), dtype=np.bool_)
    return np.logical_and(np.isfinite(direction_deg), ~in_arcs(direction_deg, arcs_deg))


def _arc_columns(first: Ints, segment: Ints, direction_deg: Floats, has_wind: Mask) -> dict[str, Floats]:
    """`first` is each segment's first sample. The arc is measured from one of its directions, so it may cross north."""
    used_deg = np.where(has_wind, direction_deg, np.nan)
    origin_deg = np.fmax.reduceat(used_deg, first)
    turned_deg = used_deg - origin_deg[segment]
    turned_deg[turned_deg < -180] += 360
    low_deg, high_deg = np.fmin.reduceat(turned_deg, first), np.fmax.reduceat(turned_deg, first)
    undirected = np.where(np.logical_or.reduceat(has_wind & np.isnan(direction_deg), first), 1, np.nan)
    return {_ARC_FROM: origin_deg + low_deg, _ARC_WIDTH: high_deg - low_deg, _UNDIRECTED: undirected}


def crossing_sector_edits(segments: Segments, old_deg: Sequence[Arc], new_deg: Sequence[Arc]) -> Mask:
    """The segments that may have a sample which is in the wake under just one of two sets of invalid sectors."""
    found = np.isfinite(segments[_UNDIRECTED]) & (bool(old_deg) != bool(new_deg))
    edges_deg = np.unique([0, 360, *(edge for arc in (*old_deg, *new_deg) for edge in arc)])
    middles_deg = (edges_deg[:-1] + edges_deg[1:]) / 2
    differs = in_arcs(middles_deg, old_deg) != in_arcs(middles_deg, new_deg)
    from_deg, width_deg = segments[_ARC_FROM] - _ROUNDING_DEG, segments[_ARC_WIDTH] + 2 * _ROUNDING_DEG
    for start_deg, end_deg in zip(edges_deg[:-1][differs], edges_deg[1:][differs], strict=True):
        found |= ((start_deg - from_deg) % 360 <= width_deg) | ((from_deg - start_deg) % 360 < end_deg - start_deg)
    return found


def _stretches(plan: Plan, segment: Ints, segments: int, time_ms: Ints) -> tuple[Ints, dict[str, Floats]]:
    """Number each sample's stretch within its segment, and give the stretches' columns.

    The number is -1 in a stretch that is too short and that no other segment can continue.
    """
    firsts = starts_of_stretches((segment[1:] != segment[:-1]) | (time_ms[1:] - time_ms[:-1] > MAX_STEP_MS))
    sizes, in_segment = np.diff(firsts, append=len(time_ms)), segment[firsts]
    first_ms, last_ms = time_ms[firsts], time_ms[firsts + sizes - 1]
    opens, closes = np.diff(in_segment, prepend=-1) != 0, np.diff(in_segment, append=-1) != 0
    kept = opens | closes | (last_ms - first_ms + MAX_STEP_MS >= plan.astm.min_period_minutes * MINUTE_MS)
    rank = kept.cumsum()
    stretch = np.where(kept, rank - np.maximum.accumulate(rank * opens), -1)
    columns = {} if kept.all() else {f"{PREFIX}dropped": _sum_at(in_segment[~kept], None, segments)}
    for number in range(stretch.max() + 1):
        here = stretch == number
        for name, each in (("first_ms", first_ms), ("last_ms", last_ms), ("samples", sizes)):
            columns[f"{PREFIX}{number}:{name}"] = _sum_at(in_segment[here], each[here], segments)
    return np.repeat(stretch, sizes), columns


def _bin_columns(stretch: int, segment: Ints, segments: int, wind_mph: Floats, power_kw: Floats) -> dict[str, Floats]:
    if not len(segment):
        return {}
    bins = centred_bin(wind_mph.clip(min=0), 1)
    cells, shape = bins * segments + segment, (int(bins.max()) + 1, segments)
    counts, sums_kw = (_sum_at(cells, each, shape[0] * segments).reshape(shape) for each in (None, power_kw))
    filled = np.flatnonzero(np.isfinite(counts).any(axis=1)).tolist()
    return {
        f"{PREFIX}{stretch}:{name}:{mph}": rows[mph]
        for mph in filled
        for name, rows in (("count", counts), ("power", sums_kw))
    }


def noise_band(wind_mph: Floats, speed_mph: int) -> Mask:
    """Whether each wind speed lies within 2 mph of a speed at which noise is rated (8.4.3)."""
    return round_for_binning(np.abs(wind_mph - speed_mph)) <= _NOISE_BAND_MPH


def _noise_columns(
    plan: Plan, segment: Ints, segments: int, wind_mph: Floats, values: Mapping[str, Floats]
) -> dict[str, Floats]:
    columns = {}
    for channel in (name for name in plan.astm.noise_channels or () if name in values):
        has_level = np.isfinite(values[channel])
        columns[f"{PREFIX}{channel}:samples"] = _sum_at(segment[has_level], None, segments)
        for speed_mph in NOISE_MPH:
            used = has_level & noise_band(wind_mph, speed_mph)
            columns[f"{PREFIX}{channel}:readings:{speed_mph}"] = _sum_at(segment[used], None, segments)
            columns[f"{PREFIX}{channel}:level:{speed_mph}"] = _sum_at(segment[used], values[channel][used], segments)
    return columns


def _sum_at(index: Ints, values: Floats | Ints | None, size: int) -> Floats:
    """The sum, or without values the count, at each index; NaN where there is nothing."""
    count = np.bincount(index, minlength=size)
    return np.where(count > 0, count if values is None else np.bincount(index, values, size), np.nan)
