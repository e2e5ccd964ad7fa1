"""ASTM E1240, for small turbines: the power curve in 1 mph bins, annual energy, the retest check and noise."""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats, Ints, first_of_stretch
from stream_calc.errors import Unavailable, given
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3, air_density_kgm3
from stream_calc.formulas.annual_energy import rayleigh_energy_kwh, require_no_wide_gap
from stream_calc.formulas.sums import KeyedSums, Sums, pair_keys
from stream_calc.plan import Plan
from stream_calc.plan.derived import cut_out_mps, rated_power_kw, reference_of
from stream_calc.segments import AssessedSegments
from stream_calc.segments.sample_bins import MAX_STEP_MS, MPH_MPS, NOISE_MPH, PREFIX, noise_band
from stream_calc.standards.mismatch import require_matching_power
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.times import MINUTE_MS

_DENSITY_STEP_KGM3 = 0.01
"""Density is tracked in steps of this size, so a period ends at its density limit or up to one step before."""
_RAYLEIGH_MEANS_MPH = (10, 12, 14, 16, 18)
_RETEST_MPH = range(12, 36)
_MIN_READINGS = 5
_NEAR_RATED = 0.99
_NEEDS_READINGS = "Supply five readings at each of the three positions, within 2 mph of 10, 20 and 30 mph."


class AstmBin(ResultModel):
    """A 1 mph bin. Its power is corrected to 1.225 kg/m3."""

    centre_mph: int
    count: int
    minutes: float
    power_kw: float
    complete: bool


class AstmAnnualEnergy(ResultModel):
    mean_wind_speed_mph: int
    measured_kwh: float
    extrapolated_kwh: float | None = Field(description="With the last bin's power held up to cut-out.")


class Retest(ResultModel):
    """The retest check (5.1.2). `due` is null while no bin has fallen but some of the range is unmeasured."""

    due: bool | None
    largest_fall_percent: float
    at_mph: int
    unmeasured_mph: list[int]


class Astm(ResultModel):
    periods: int
    hours: float
    dropped_periods: int = Field(description="Those too short to count (8.2.1), or without an air density.")
    bins: list[AstmBin]
    annual_energy: list[AstmAnnualEnergy] | None
    retest: Retest | None


class _MasterBins(NamedTuple):
    """The master bin sort (3.1.15): by whole mph, `samples`, `minutes` and corrected `power_kw`."""

    bins: KeyedSums
    periods: int
    dropped_periods: int


def sum_periods(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """Sum each unbroken stretch of samples at a steady density, keyed by the time of its first sample.

    Stretches are joined into test periods (8.2) only when the result is calculated.
    """
    if f"{PREFIX}0:samples" not in segments:
        return {}
    slots = range(sum(name.endswith(":first_ms") for name in segments.names))
    first_ms, last_ms, samples = (
        np.array([segments[f"{PREFIX}{slot}:{name}"] for slot in slots]).T
        for name in ("first_ms", "last_ms", "samples")
    )
    present = np.isfinite(samples)
    segment_index = present.nonzero()[0]
    first, last = first_ms[present].astype(np.int64), last_ms[present].astype(np.int64)
    air = _air_sums(segments, segment_index, samples[present])
    step = np.floor(np.round(np.nan_to_num(segments.test_density_kgm3[segment_index]) / _DENSITY_STEP_KGM3, 6))
    piece = first_of_stretch(first, (first[1:] - last[:-1] > MAX_STEP_MS) | (step[1:] != step[:-1]))
    ends = np.diff(piece, append=-1) != 0
    piece_of = np.full(present.shape, -1)
    piece_of[present] = piece
    dropped = np.nan_to_num(segments[f"{PREFIX}dropped"]).sum(keepdims=True)
    return {
        "astm_pieces": KeyedSums.of(
            piece, length_ms=(last - piece) * ends, step=step * ends, samples=samples[present], **air
        ),
        "astm_bins": _bin_sums(segments, piece_of),
        "astm_dropped": KeyedSums.of(np.zeros(1, dtype=np.int64), periods=dropped),
    }


def _air_sums(segments: AssessedSegments, segment_index: Ints, samples: Floats) -> dict[str, Floats]:
    """Sample-weighted air readings. `gauged` counts samples with a density channel, `derived` those with T and p."""
    gauged_kgm3 = segments["air_density_kgm3"][segment_index]
    temperature_c, pressure_hpa = segments.test_temperature_c[segment_index], segments.test_pressure_hpa[segment_index]
    gauged, derived = samples * np.isfinite(gauged_kgm3), samples * np.isfinite(temperature_c + pressure_hpa)
    weighted = {
        "density_kgm3": gauged * gauged_kgm3,
        "air_c": derived * temperature_c,
        "air_hpa": derived * pressure_hpa,
    }
    return {"gauged": gauged, "derived": derived} | {name: np.nan_to_num(each) for name, each in weighted.items()}


def _bin_sums(segments: AssessedSegments, piece_of: Ints) -> KeyedSums:
    names = [name for name in segments.names if name.startswith(PREFIX) and ":count:" in name]
    slot, mph = (np.array([int(name.split(":")[part]) for name in names], dtype=np.int64) for part in (1, 3))
    counts, sums_kw = (
        np.array([segments[name.replace("count", what)] for name in names]).reshape(len(names), len(segments))
        for what in ("count", "power")
    )
    column, segment = (np.isfinite(counts) & (piece_of.T[slot] >= 0)).nonzero()
    keys = pair_keys(piece_of[segment, slot[column]], mph[column])
    return KeyedSums.of(keys, samples=counts[column, segment], power_kw=sums_kw[column, segment])


def _master_bins(sums: Sums, plan: Plan) -> _MasterBins:
    pieces, cells = sums["astm_pieces"], sums["astm_bins"]
    last_ms = pieces.keys + pieces["length_ms"].astype(np.int64)
    period = _period_numbers(pieces.keys, last_ms, pieces["step"], plan.astm.max_density_change_kgm3)
    periods = pieces.regrouped(period)
    samples, density_kgm3 = periods["samples"], _density_kgm3(periods)
    ends = np.diff(period, append=-1) != 0
    step_minutes = (
        (last_ms[ends] - pieces.keys[period.searchsorted(period[ends])]) / MINUTE_MS / (samples - 1).clip(min=1)
    )
    accepted = (np.round(samples * step_minutes, 6) >= plan.astm.min_period_minutes) & np.isfinite(density_kgm3)
    cells = cells.regrouped(pair_keys(period[pieces.keys.searchsorted(cells.major)], cells.minor))
    cells = cells.take(accepted[cells.major])
    bins = KeyedSums.of(
        cells.minor,
        samples=cells["samples"],
        minutes=cells["samples"] * step_minutes[cells.major],
        power_kw=cells["samples"]
        * _corrected_kw(cells["power_kw"] / cells["samples"], density_kgm3[cells.major], plan),
    )
    return _MasterBins(bins, int(accepted.sum()), int((~accepted).sum() + sums["astm_dropped"].total("periods")))


def _corrected_kw(power_kw: Floats, density_kgm3: Floats, plan: Plan) -> Floats:
    """In proportion to density. A pitch turbine's controller holds it at its rating, whatever the air."""
    corrected_kw, rated_kw = power_kw * STANDARD_DENSITY_KGM3 / density_kgm3, rated_power_kw(plan)
    if plan.turbine.regulation == "stall" or rated_kw is None:
        return corrected_kw
    return np.where(power_kw >= _NEAR_RATED * rated_kw, power_kw, np.minimum(corrected_kw, rated_kw))


def _period_numbers(first_ms: Ints, last_ms: Ints, steps: Floats, max_change_kgm3: float) -> Ints:
    """A period ends at a gap, or when the density has varied by the limit (8.2.3). Step 0 is "no density"."""
    gaps, limit = (first_ms[1:] - last_ms[:-1] > MAX_STEP_MS).tolist(), round(max_change_kgm3 / _DENSITY_STEP_KGM3, 6)
    numbers, number, lowest, highest = [], -1, np.inf, -np.inf
    for gap, step in zip([True, *gaps], steps.tolist(), strict=False):
        if gap or (step and max(highest, step) - min(lowest, step) >= limit):
            number, lowest, highest = number + 1, np.inf, -np.inf
        if step:
            lowest, highest = min(lowest, step), max(highest, step)
        numbers.append(number)
    return np.array(numbers, dtype=np.int64)


def _density_kgm3(periods: KeyedSums) -> Floats:
    """From the mean temperature and pressure in whole units (6.2.2); NaN for a period without air readings."""
    gauged, derived = (np.where(periods[name] > 0, periods[name], np.nan) for name in ("gauged", "derived"))
    whole_c, whole_hpa = (np.floor(np.round(periods[name] / derived, 6) + 0.5) for name in ("air_c", "air_hpa"))
    derived_kgm3 = air_density_kgm3(pressure_hpa=whole_hpa, temperature_c=whole_c)
    return np.where(np.isnan(gauged), derived_kgm3, periods["density_kgm3"] / gauged)


def astm(inputs: Inputs) -> Astm:
    """The power curve (8.1, 8.2), its annual energy (3.1.3) and the retest check (5.1.2)."""
    sums, plan, reasons = inputs.sums, inputs.plan, inputs.reasons
    require_matching_power(inputs)
    sums_by_mph, periods, dropped_periods = _master_bins(sums, plan)
    if not len(sums_by_mph):
        raise Unavailable(
            f"Supply {plan.astm.min_period_minutes:g} unbroken minutes of samples, at least one in 30 s: power, the"
            " wind of the same second from each of site.anemometers and outside the wake, and air density or"
            " temperature and pressure."
        )
    columns = (sums_by_mph[name].tolist() for name in ("samples", "minutes", "power_kw"))
    bins = [
        AstmBin(
            centre_mph=mph,
            count=int(count),
            minutes=minutes,
            power_kw=sum_kw / count,
            complete=round(minutes, 6) >= plan.astm.min_bin_minutes,
        )
        for mph, count, minutes, sum_kw in zip(sums_by_mph.keys.tolist(), *columns, strict=True)
    ]
    complete = {each.centre_mph: each.power_kw for each in bins if each.complete}
    return Astm(
        periods=periods,
        hours=sums_by_mph.total("minutes") / 60,
        dropped_periods=dropped_periods,
        bins=bins,
        annual_energy=reasons.attempt("astm.annual_energy", _annual_energy, complete, plan),
        retest=reasons.attempt("astm.retest", _retest, complete, plan),
    )


def _annual_energy(power_kw: dict[int, float], plan: Plan) -> list[AstmAnnualEnergy]:
    if len(power_kw) < 2:
        raise Unavailable(f"Supply {plan.astm.min_bin_minutes:g} minutes of samples in each of two bins or more.")
    points, cut_out = (np.array(list(power_kw)) * MPH_MPS, np.array(list(power_kw.values()))), cut_out_mps(plan)
    require_no_wide_gap(*points, step_mps=MPH_MPS)

    def energy_kwh(mean_mph: int, held_to_mps: float) -> float:
        return rayleigh_energy_kwh(*points, mean_mps=mean_mph * MPH_MPS, step_mps=MPH_MPS, held_to_mps=held_to_mps)

    return [
        AstmAnnualEnergy(
            mean_wind_speed_mph=mean_mph,
            measured_kwh=energy_kwh(mean_mph, 0),
            extrapolated_kwh=energy_kwh(mean_mph, cut_out) if cut_out else None,
        )
        for mean_mph in _RAYLEIGH_MEANS_MPH
    ]


def _retest(power_kw: dict[int, float], plan: Plan) -> Retest:
    reference = given(reference_of(plan), "Give the established rating as reference.power_curve in the plan.")
    if not reference.covers(np.array(STANDARD_DENSITY_KGM3)):
        raise Unavailable(f"Extend the columns of reference.power_curve to {STANDARD_DENSITY_KGM3} kg/m3.")
    ratings_kw = reference.power_kw(np.array([mph * MPH_MPS for mph in _RETEST_MPH]), STANDARD_DENSITY_KGM3).tolist()
    rated = {mph: kw for mph, kw in zip(_RETEST_MPH, ratings_kw, strict=True) if kw > 0}
    falls = {mph: round(100 * (1 - power_kw[mph] / kw), 6) for mph, kw in rated.items() if mph in power_kw}
    if not falls:
        raise Unavailable(f"Supply {plan.astm.min_bin_minutes:g} minutes of samples in a bin from 12 to 35 mph.")
    worst_mph, unmeasured = max(falls, key=falls.__getitem__), [mph for mph in rated if mph not in falls]
    fallen = falls[worst_mph] > plan.astm.retest_fall_percent
    return Retest(
        due=True if fallen else None if unmeasured else False,
        largest_fall_percent=falls[worst_mph],
        at_mph=worst_mph,
        unmeasured_mph=unmeasured,
    )


class NoisePosition(ResultModel):
    channel: str
    readings: int
    level_dba: float | None


class NoiseLevel(ResultModel):
    """The highest position's average (8.4.2), once all three have enough readings."""

    wind_speed_mph: int
    level_dba: float | None
    positions: list[NoisePosition]


class Noise(ResultModel):
    rating_dba: float | None
    levels: list[NoiseLevel]


def sum_noise(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """A reading is a sample with the wind of its own instant, or else a logger's record with its mean wind."""
    plan = context.plan
    if plan.astm.noise_channels is None:
        return {}
    wind_mph, parts = segments.measured_wind_speed_mps / MPH_MPS, []
    for position, channel in enumerate(plan.astm.noise_channels):
        recorded = np.isfinite(segments[channel]) & np.isnan(segments[f"{PREFIX}{channel}:samples"])
        for speed_mph in NOISE_MPH:
            record = recorded & noise_band(wind_mph, speed_mph)
            readings = np.where(record, 1, segments[f"{PREFIX}{channel}:readings:{speed_mph}"])
            level_dba = np.where(record, segments[channel], segments[f"{PREFIX}{channel}:level:{speed_mph}"])
            used = np.isfinite(readings)
            keys = pair_keys(np.full(np.count_nonzero(used), speed_mph), position)
            parts.append(KeyedSums.of(keys, readings=readings[used], level_dba=level_dba[used]))
    return {"noise": KeyedSums.merged(parts)}


def noise(inputs: Inputs) -> Noise:
    """The noise levels at three wind speeds (8.4), and their weighted average (3.1.2)."""
    sums, plan, reasons = inputs.sums, inputs.plan, inputs.reasons
    hint = "Give astm.noise_channels in the plan: a sound level channel for each of the three positions."
    channels, noise_sums = given(plan.astm.noise_channels, hint), sums["noise"]
    if not len(noise_sums):
        raise Unavailable(_NEEDS_READINGS)
    levels = [_noise_level(speed_mph, channels, noise_sums) for speed_mph in NOISE_MPH]
    return Noise(rating_dba=reasons.attempt("noise.rating_dba", _rating_dba, levels, plan), levels=levels)


def _noise_level(speed_mph: int, channels: tuple[str, ...], noise_sums: KeyedSums) -> NoiseLevel:
    positions = []
    for position, channel in enumerate(channels):
        own = noise_sums.take(noise_sums.keys == pair_keys(speed_mph, position))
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
