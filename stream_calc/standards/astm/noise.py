"""The noise levels at three wind speeds (8.4), and their weighted average (3.1.2)."""

import numpy as np

from stream_calc.errors import Unavailable, given
from stream_calc.formulas.sums import KeyedSums, Sums, paired
from stream_calc.plan import Plan
from stream_calc.segments import Assessed, Reason
from stream_calc.segments.sample_bins import MPH_MPS, NOISE_MPH, PREFIX, noise_band
from stream_calc.standards.astm.curve import under_test
from stream_calc.standards.astm.results import Noise, NoiseLevel, NoisePosition
from stream_calc.standards.section import Reasons

_MIN_READINGS = 5
_NEEDS_READINGS = "Supply five readings at each of the three positions, within 2 mph of 10, 20 and 30 mph."


def tally_noise(segments: Assessed, plan: Plan) -> dict[str, KeyedSums]:
    """A reading is a sample with the wind of its own instant, or else a logger's record with its mean wind."""
    if plan.astm.noise_channels is None:
        return {}
    usable, wind_mph, parts = under_test(segments, plan), segments.measured_wind_speed_mps / MPH_MPS, []
    for position, channel in enumerate(plan.astm.noise_channels):
        recorded = np.isfinite(segments[channel]) & np.isnan(segments[f"{PREFIX}{channel}:samples"])
        recorded &= ~segments.has(Reason.invalid_sector)
        for speed_mph in NOISE_MPH:
            record = recorded & noise_band(wind_mph, speed_mph)
            readings = np.where(record, 1, segments[f"{PREFIX}{channel}:readings:{speed_mph}"])
            level_dba = np.where(record, segments[channel], segments[f"{PREFIX}{channel}:level:{speed_mph}"])
            used = usable & np.isfinite(readings)
            keys = paired(np.full(np.count_nonzero(used), speed_mph), position)
            parts.append(KeyedSums.of(keys, readings=readings[used], level_dba=level_dba[used]))
    return {"noise": KeyedSums.merged(parts)}


def noise(sums: Sums, plan: Plan, reasons: Reasons) -> Noise:
    hint = "Give astm.noise_channels in the plan: a sound level channel for each of the three positions."
    channels, heard = given(plan.astm.noise_channels, hint), sums["noise"]
    if not len(heard):
        raise Unavailable(_NEEDS_READINGS)
    levels = [_level(speed_mph, channels, heard) for speed_mph in NOISE_MPH]
    return Noise(rating_dba=reasons.attempt("noise.rating_dba", _rating_dba, levels, plan), levels=levels)


def _level(speed_mph: int, channels: tuple[str, ...], heard: KeyedSums) -> NoiseLevel:
    positions = []
    for position, channel in enumerate(channels):
        own = heard.take(heard.keys == paired(speed_mph, position))
        readings = int(own.total("readings"))
        level_dba = own.total("level_dba") / readings if readings >= _MIN_READINGS else None
        positions.append(NoisePosition(channel=channel, readings=readings, level_dba=level_dba))
    averages_dba = [each.level_dba for each in positions if each.level_dba is not None]
    highest_dba = max(averages_dba) if len(averages_dba) == len(positions) else None
    return NoiseLevel(wind_speed_mph=speed_mph, level_dba=highest_dba, positions=positions)


def _rating_dba(levels: list[NoiseLevel], plan: Plan) -> float:
    levels_dba = [given(each.level_dba, _NEEDS_READINGS) for each in levels]
    weights = given(plan.astm.noise_weights, "Give astm.noise_weights in the plan, for 10, 20 and 30 mph.")
    return float(np.average(levels_dba, weights=weights))
