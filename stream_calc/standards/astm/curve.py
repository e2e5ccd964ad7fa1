"""The power curve in 1 mph bins, its annual energy (3.1.3) and the check for a retest (5.1.2)."""

import numpy as np

from stream_calc.plan import Plan
from stream_calc.standards.agreed import cut_out_mps, reference_of
from stream_calc.standards.air import STANDARD_DENSITY_KGM3
from stream_calc.standards.annual import rayleigh_energy_kwh
from stream_calc.standards.astm.periods import master_bins
from stream_calc.standards.astm.results import Astm, AstmAnnualEnergy, AstmBin, Retest
from stream_calc.standards.astm.samples import MPH_MPS
from stream_calc.standards.section import Reasons, Unavailable, given
from stream_calc.standards.tallies import Sums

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
