"""Whether a curve's data base is complete: it needs its hours, and complete bins over a range of wind speeds."""

from collections.abc import Iterator

import numpy as np

from stream_calc.arrays import Floats
from stream_calc.formulas.annual_energy import rayleigh_year
from stream_calc.formulas.bins import centred_bin
from stream_calc.plan import Plan
from stream_calc.plan.derived import cut_in_mps, cut_out_mps, rated_power_kw, segment_h
from stream_calc.standards.iec.bins import Bins, energy_of, year_of_wind

_USUAL_MEAN_MPS = 7.5
"""The annual mean of IEC class III, for a plan without a year of wind."""
_BEYOND_ANY_BIN_MPS = 99


def shortfalls(bins: Bins, plan: Plan) -> Iterator[str]:
    """What the data base lacks, as sentences."""
    if round(hours := bins.segments.sum() * segment_h(plan), 9) < plan.iec.min_hours:
        yield f"It has {hours:.1f} of {plan.iec.min_hours:g} hours."
    complete, width_mps = bins.complete(), plan.rules.iec_bin_width_mps
    if not (complete.power_kw > 0).any():
        yield f"No bin with power has {plan.iec.min_bin_minutes:g} minutes."
    elif (lacking := first_lacking_bin(complete, plan)) is not None:
        to_mps = top_of_range_mps(complete.wind_mps, complete.power_kw, plan)
        top = f"{to_mps:.1f} m/s" if np.isfinite(to_mps) else "1.5 times the speed of 85 % of rated power"
        needed = f"It needs complete bins from {lowest_bin(complete, plan) * width_mps:g} m/s to {top}"
        yield f"{needed}, and first lacks that of {lacking * width_mps:g} m/s."


def lowest_bin(complete: Bins, plan: Plan) -> int:
    """The bin 1 m/s under cut-in. Without a cut-in in the plan, some bin must have power."""
    width_mps, cut_in = plan.rules.iec_bin_width_mps, cut_in_mps(plan)
    from_mps = (complete.keys[complete.power_kw > 0][0] * width_mps if cut_in is None else cut_in) - 1
    return int(centred_bin(np.array(max(from_mps, width_mps)), width_mps))


def filled_bins(complete: Bins) -> set[int]:
    """One incomplete bin between two complete ones is interpolated."""
    keys = set(complete.keys.tolist())
    return keys | {key + 1 for key in keys if key + 2 in keys}


def first_lacking_bin(complete: Bins, plan: Plan) -> int | None:
    """None if the range is covered: up to its top, or far enough for 95 % of the annual energy."""
    first, filled = lowest_bin(complete, plan), filled_bins(complete)
    lacking = next(key for key in range(first, first + len(filled) + 1) if key not in filled)
    if lacking == first:
        return lacking
    unbroken = complete.take(complete.keys < lacking)
    reaches_top = lacking > top_bin(complete.wind_mps, complete.power_kw, plan)
    return None if reaches_top or has_enough_energy(unbroken.wind_mps, unbroken.power_kw, plan) else lacking


def top_of_range_mps(wind_mps: Floats, power_kw: Floats, plan: Plan) -> float:
    """1.5 times the speed at which the curve reaches 85 % of rated power, or else no speed is enough."""
    wanted_kw = 0.85 * (rated_power_kw(plan) or power_kw.max())
    if power_kw.max() < wanted_kw:
        return np.inf
    above = int((power_kw >= wanted_kw).argmax())
    around = slice(max(above - 1, 0), above + 1)
    return min(1.5 * float(np.interp(wanted_kw, power_kw[around], wind_mps[around])), cut_out_mps(plan) or np.inf)


def top_bin(wind_mps: Floats, power_kw: Floats, plan: Plan) -> int:
    top_mps = min(top_of_range_mps(wind_mps, power_kw, plan), _BEYOND_ANY_BIN_MPS)
    return int(centred_bin(np.array(top_mps), plan.rules.iec_bin_width_mps))


def has_enough_energy(wind_mps: Floats, power_kw: Floats, plan: Plan) -> bool:
    """Whether these points give 95 % of the extrapolated annual energy, in the plan's year of wind."""
    energy = energy_of(wind_mps, power_kw, year_of_wind(plan) or rayleigh_year(_USUAL_MEAN_MPS), plan)
    return energy.measured_mwh > 0 and bool(energy.is_complete)
