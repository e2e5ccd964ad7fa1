"""The power curve in 1 mph bins (ASTM E1240 8.1 and 8.2), its annual energy (3.1.3) and the retest check (5.1.2)."""

from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask, first_of_stretch
from stream_calc.errors import Unavailable, given
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3, air_density_kgm3
from stream_calc.formulas.annual_energy import rayleigh_energy_kwh
from stream_calc.formulas.sums import KeyedSums, Sums, paired
from stream_calc.plan import Plan
from stream_calc.plan.derived import cut_out_mps, reference_of
from stream_calc.segments import Assessed, TimeClass
from stream_calc.segments.assessed import UNTRUSTED
from stream_calc.segments.sample_bins import MAX_STEP_MS, MPH_MPS, PREFIX
from stream_calc.standards.astm.results import Astm, AstmAnnualEnergy, AstmBin, Retest
from stream_calc.standards.section import Reasons
from stream_calc.times import MINUTE_MS

_DENSITY_STEP_KGM3 = 0.01
"""How finely the density is followed. A period ends at its limit, or up to one step before."""


class MasterBins(NamedTuple):
    """The master bin sort (3.1.15): by whole mph, `samples`, `minutes` and corrected `power_kw`."""

    bins: KeyedSums
    periods: int
    dropped_periods: int


def under_test(segments: Assessed, plan: Plan) -> Mask:
    """The turbine is free to run, and the readings are not in doubt."""
    stopped = np.isin(segments.time_class, (TimeClass.non_operational.value, TimeClass.excluded.value))
    for status in ("turbine_available", "system_available"):  # a part of a segment has no class, yet may show a stop
        stopped |= (segments[status] < plan.duration.min_available_share) & (
            segments.time_class == TimeClass.unknown.value
        )
    return ~(stopped | segments.has(UNTRUSTED))


def tally_periods(segments: Assessed, plan: Plan) -> dict[str, KeyedSums]:
    """Unbroken pieces of steady density, each under the time of its first sample."""
    if f"{PREFIX}0:samples" not in segments:
        return {}
    usable = under_test(segments, plan)
    slots = range(sum(name.endswith(":first_ms") for name in segments.names))
    first_ms, last_ms, samples = (
        np.array([segments[f"{PREFIX}{slot}:{name}"] for slot in slots]).T
        for name in ("first_ms", "last_ms", "samples")
    )
    present = np.isfinite(samples) & usable[:, None]
    home, first, last = present.nonzero()[0], first_ms[present].astype(np.int64), last_ms[present].astype(np.int64)
    air = _air(segments, home, samples[present])
    step = np.floor(np.round(np.nan_to_num(segments.test_density_kgm3[home]) / _DENSITY_STEP_KGM3, 6))
    piece = first_of_stretch(first, (first[1:] - last[:-1] > MAX_STEP_MS) | (step[1:] != step[:-1]))
    ends = np.diff(piece, append=-1) != 0
    piece_of = np.full(present.shape, -1)
    piece_of[present] = piece
    dropped = np.nan_to_num(segments[f"{PREFIX}dropped"][usable]).sum(keepdims=True)
    return {
        "astm_pieces": KeyedSums.of(
            piece, length_ms=(last - piece) * ends, step=step * ends, samples=samples[present], **air
        ),
        "astm_bins": _bins(segments, piece_of),
        "astm_dropped": KeyedSums.of(np.zeros(1, dtype=np.int64), periods=dropped),
    }


def _air(segments: Assessed, home: Ints, samples: Floats) -> dict[str, Floats]:
    """Sums from which a period's mean air follows. A density channel is used as it is."""
    gauged_kgm3 = segments["air_density_kgm3"][home]
    temperature_c, pressure_hpa = segments.test_temperature_c[home], segments.test_pressure_hpa[home]
    gauged, derived = samples * np.isfinite(gauged_kgm3), samples * np.isfinite(temperature_c + pressure_hpa)
    weighted = {
        "density_kgm3": gauged * gauged_kgm3,
        "air_c": derived * temperature_c,
        "air_hpa": derived * pressure_hpa,
    }
    return {"gauged": gauged, "derived": derived} | {name: np.nan_to_num(each) for name, each in weighted.items()}


def _bins(segments: Assessed, piece_of: Ints) -> KeyedSums:
    names = [name for name in segments.names if name.startswith(PREFIX) and ":count:" in name]
    slot, mph = (np.array([int(name.split(":")[part]) for name in names], dtype=np.int64) for part in (1, 3))
    counts, sums_kw = (
        np.array([segments[name.replace("count", what)] for name in names]).reshape(len(names), len(segments))
        for what in ("count", "power")
    )
    column, segment = (np.isfinite(counts) & (piece_of.T[slot] >= 0)).nonzero()
    keys = paired(piece_of[segment, slot[column]], mph[column])
    return KeyedSums.of(keys, samples=counts[column, segment], power_kw=sums_kw[column, segment])


def master_bins(sums: Sums, plan: Plan) -> MasterBins:
    pieces, cells = sums["astm_pieces"], sums["astm_bins"]
    last_ms = pieces.keys + pieces["length_ms"].astype(np.int64)
    period = _period_of(pieces.keys, last_ms, pieces["step"], plan.astm.max_density_change_kgm3)
    periods = pieces.regrouped(period)
    samples, density_kgm3 = periods["samples"], _density_kgm3(periods)
    ends = np.diff(period, append=-1) != 0
    step_minutes = (
        (last_ms[ends] - pieces.keys[period.searchsorted(period[ends])]) / MINUTE_MS / (samples - 1).clip(min=1)
    )
    counts = (np.round(samples * step_minutes, 6) >= plan.astm.min_period_minutes) & np.isfinite(density_kgm3)
    cells = cells.regrouped(paired(period[pieces.keys.searchsorted(cells.major)], cells.minor))
    cells = cells.take(counts[cells.major])
    bins = KeyedSums.of(
        cells.minor,
        samples=cells["samples"],
        minutes=cells["samples"] * step_minutes[cells.major],
        power_kw=cells["power_kw"] * STANDARD_DENSITY_KGM3 / density_kgm3[cells.major],
    )
    return MasterBins(bins, int(counts.sum()), int((~counts).sum() + sums["astm_dropped"].total("periods")))


def _period_of(first_ms: Ints, last_ms: Ints, steps: Floats, max_change_kgm3: float) -> Ints:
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


_MEANS_MPH = (10, 12, 14, 16, 18)
_RETEST_MPH = range(12, 36)


def astm(sums: Sums, plan: Plan, reasons: Reasons) -> Astm:
    sums_by_mph, periods, dropped_periods = master_bins(sums, plan)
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

    def energy_kwh(mean_mph: int, held_to_mps: float) -> float:
        return rayleigh_energy_kwh(*points, mean_mps=mean_mph * MPH_MPS, step_mps=MPH_MPS, held_to_mps=held_to_mps)

    return [
        AstmAnnualEnergy(
            mean_wind_speed_mph=mean_mph,
            measured_kwh=energy_kwh(mean_mph, 0),
            extrapolated_kwh=energy_kwh(mean_mph, cut_out) if cut_out else None,
        )
        for mean_mph in _MEANS_MPH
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
