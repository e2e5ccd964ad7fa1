"""Values derived from a plan: its reference power, its instruments by date, and calendar months in its time zone."""

import math
from collections.abc import Callable
from datetime import datetime
from functools import wraps
from typing import TypeVar, get_args
from weakref import finalize

import numpy as np

from stream_calc.arrays import Floats, Ints
from stream_calc.errors import given
from stream_calc.formulas.power_curves import ReferencePower
from stream_calc.plan import Instrument, Plan
from stream_calc.plan.agreement import StandardName
from stream_calc.plan.options import AstmOptions
from stream_calc.times import FOREVER_MS, HOUR_MS, to_datetime

Derived = TypeVar("Derived")
_SMALL_TURBINE_KW = 100


def per_plan(derive: Callable[[Plan], Derived]) -> Callable[[Plan], Derived]:
    """Like `functools.cache`, but by identity, and only while the plan lives: a plan is frozen, yet has no hash."""
    known: dict[int, Derived] = {}

    @wraps(derive)
    def lookup(plan: Plan) -> Derived:
        key = id(plan)
        if key not in known:
            known[key] = derive(plan)
            finalize(plan, known.pop, key, None)
        return known[key]

    return lookup


@per_plan
def reference_of(plan: Plan) -> ReferencePower | None:
    curve, turbine = plan.reference.power_curve, plan.turbine
    if curve is None:
        return None
    densities_kgm3 = curve.densities_kgm3 or (plan.reference.curve_density_kgm3,)
    return ReferencePower(curve.speeds_mps, densities_kgm3, curve.power_kw, turbine.regulation, turbine.cut_out_mps)


def required_reference(plan: Plan) -> ReferencePower:
    return given(reference_of(plan), "Give reference.power_curve in the plan.")


def swept_area_m2(plan: Plan) -> float | None:
    return math.pi * plan.turbine.rotor_diameter_m**2 / 4 if plan.turbine.rotor_diameter_m else None


def rated_power_kw(plan: Plan) -> float | None:
    """The plan's rated power; else the reference curve's highest."""
    curve = plan.reference.power_curve
    return plan.turbine.rated_power_kw or (curve.highest_kw if curve else None)


def cut_in_mps(plan: Plan) -> float | None:
    """The plan's cut-in speed; else the lowest speed at which the reference curve gives power."""
    curve = plan.reference.power_curve
    if plan.turbine.cut_in_mps is not None or curve is None:
        return plan.turbine.cut_in_mps
    return next((speed for speed, row in zip(curve.speeds_mps, curve.power_kw, strict=True) if max(row) > 0), None)


def good_wind_from_mps(plan: Plan) -> float | None:
    """The wind in which a sound turbine must be producing: cut-in, plus the plan's margin."""
    cut_in = cut_in_mps(plan)
    return None if cut_in is None else round(cut_in + plan.duration.cut_in_margin_mps, 6)


def cut_out_mps(plan: Plan) -> float | None:
    """The plan's cut-out speed; else the reference curve's last speed."""
    curve = plan.reference.power_curve
    return plan.turbine.cut_out_mps or (curve.speeds_mps[-1] if curve else None)


def followed_standards(plan: Plan) -> list[StandardName]:
    """The standards whose results are shown, the leading one first.

    They are those that the plan names, and those whose tables it has. A plan that names none gets all that suit it.
    """
    if plan.test.standards:
        asked: dict[StandardName, object] = {
            "iec": plan.warranty or plan.calibration,
            "ptc42": any(dict(plan.acceptance).values()),
            "farm": plan.farm,
        }
        return list(dict.fromkeys([*plan.test.standards, *(name for name in asked if asked[name])]))
    is_small = (rated_power_kw(plan) or 0) <= _SMALL_TURBINE_KW or plan.astm != AstmOptions()
    suits = {"astm": is_small, "farm": plan.farm is not None}
    names: list[StandardName] = [each for each in get_args(StandardName) if suits.get(each, True)]
    return sorted(names, key=lambda name: name != "iec") if plan.warranty else names


def reaches_test_end(end_ms: int, plan: Plan) -> bool:
    """Whether no further whole segment fits between this time and `test.end`."""
    return end_ms + plan.segment_ms > plan.test_span.to_ms


def segment_h(plan: Plan) -> float:
    return plan.segment_ms / HOUR_MS


def anemometers(plan: Plan) -> tuple[str, ...]:
    return ("wind_speed_1_mps", "wind_speed_2_mps")[: plan.site.anemometers]


def energy_channel(plan: Plan) -> str:
    return "system_energy_kwh" if plan.rules.energy == "meter" else "power_kw"


def instruments_by_date(plan: Plan, channel: str) -> list[tuple[int, Instrument]]:
    """A channel's instruments in order of use, each with the time from which it was mounted."""
    own = [each for each in plan.instruments if each.channel == channel]
    return sorted(((plan.time_ms(each.from_) if each.from_ else -FOREVER_MS, each) for each in own), key=lambda p: p[0])


def accuracy(plan: Plan, channel: str, default: float, time_ms: Ints) -> Floats:
    """The certified accuracy of the instrument that served at each time, or the default if there is none."""
    stated = np.full(len(time_ms), float(default))
    for from_ms, instrument in instruments_by_date(plan, channel):
        stated[time_ms >= from_ms] = default if instrument.accuracy is None else instrument.accuracy
    return stated


def wind_accuracy_mps(plan: Plan, time_ms: Ints) -> Floats:
    """The mean accuracy of the cups. They share a tunnel and a mast, so their biases do not cancel."""
    cups = [accuracy(plan, channel, plan.uncertainty.wind_speed_mps, time_ms) for channel in anemometers(plan)]
    return (cups[0] + cups[-1]) / 2


def month_at(time_ms: int, plan: Plan) -> int:
    """The calendar month in the site's time zone, counted from January of the year 0."""
    local = to_datetime(time_ms).astimezone(plan.zone)
    return 12 * local.year + local.month - 1


def month_start_ms(month: int, plan: Plan) -> int:
    return plan.time_ms(datetime(month // 12, month % 12 + 1, 1, tzinfo=plan.zone))


def month_of(time_ms: Ints, plan: Plan) -> Ints:
    """The month of each time. The times must be in rising order."""
    first, last = month_at(int(time_ms[0]), plan), month_at(int(time_ms[-1]), plan)
    edges_ms = np.array([month_start_ms(month, plan) for month in range(first + 1, last + 1)], dtype=np.int64)
    return first + edges_ms.searchsorted(time_ms, side="right")


def month_name(month: int) -> str:
    return f"{month // 12:04}-{month % 12 + 1:02}"


def months_between(from_ms: int, to_ms: int, plan: Plan) -> float:
    """Whole calendar months, and the share of the next that has passed."""
    start, end = (to_datetime(each).astimezone(plan.zone) for each in (from_ms, to_ms))
    first, last = month_at(from_ms, plan), month_at(to_ms, plan)
    into_first, into_last = (
        (each - each.replace(day=1, hour=0, minute=0, second=0, microsecond=0)).total_seconds() for each in (start, end)
    )
    return max(0.0, last - first + (into_last - into_first) / (31 * 86_400))
