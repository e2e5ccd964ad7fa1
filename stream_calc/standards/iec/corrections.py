"""What each correction for the rotor and for turbulence does: to the reference's energy, and to the measured curve."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

from stream_calc.arrays import Floats
from stream_calc.errors import Unavailable
from stream_calc.formulas.air import STANDARD_DENSITY_KGM3
from stream_calc.formulas.statistics import ratio
from stream_calc.formulas.sums import KeyedSums
from stream_calc.plan import Plan
from stream_calc.plan.derived import reference_of, segment_h
from stream_calc.segments import AssessedSegments, ResultGroup
from stream_calc.standards.iec.bins import Bins, IecCurve, curve_of
from stream_calc.standards.iec.points import (
    Points,
    at_density,
    guaranteed_kw,
    turbulence_power_kw,
    with_turbulence_normalised,
    zero_turbulence_curve,
)
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.standards.normalised import binned

Name: TypeAlias = Literal["rews", "rews_veer", "turbulence", "rews_turbulence", "rews_veer_turbulence"]
LABELS: dict[Name, str] = {
    "rews": "Rotor-equivalent wind",
    "rews_veer": "Rotor-equivalent wind with veer",
    "turbulence": "Turbulence",
    "rews_turbulence": "Rotor-equivalent wind, and turbulence",
    "rews_veer_turbulence": "Rotor-equivalent wind with veer, and turbulence",
}


class Correction(ResultModel):
    name: Name
    label: str
    applied: bool = Field(description="The IEC curve and the warranty use this one.")
    hours: float = Field(description="Of undisturbed wind with its inputs, whether or not the turbine ran.")
    delta: float | None = Field(
        description="The reference's energy in that wind with the correction over without, less 1."
    )
    corrected: IecCurve | None
    uncorrected: IecCurve | None = Field(description="From the same segments, at the hub's wind.")


class _Method(NamedTuple):
    name: Name
    rews: bool
    veer: bool
    turbulence: bool

    @property
    def uses(self) -> tuple[bool, bool, bool]:
        return self.rews, self.veer, self.turbulence


_METHODS = (
    _Method("rews", rews=True, veer=False, turbulence=False),
    _Method("rews_veer", rews=True, veer=True, turbulence=False),
    _Method("turbulence", rews=False, veer=False, turbulence=True),
    _Method("rews_turbulence", rews=True, veer=False, turbulence=True),
    _Method("rews_veer_turbulence", rews=True, veer=True, turbulence=True),
)


def _has_veer(plan: Plan) -> bool:
    return bool(plan.shear and plan.shear.direction_heights_m)


def _possible_methods(plan: Plan) -> Iterator[_Method]:
    """The methods whose inputs the plan gives."""
    has = bool(plan.rotor_heights_m), _has_veer(plan), zero_turbulence_curve(plan) is not None
    return (each for each in _METHODS if all(given or not needed for needed, given in zip(each.uses, has, strict=True)))


def sum_corrections(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """The energies take the segments of the `wind` group, and the curves those of them that count in `curves`."""
    plan, hub_mps, sums = context.plan, segments.test_wind_speed_mps, {}
    for method in _possible_methods(plan):
        wind_mps = segments["rews_mps" if method.veer else "rews_without_veer_mps"] if method.rews else hub_mps
        known = np.isfinite(wind_mps)
        if method.turbulence:
            known &= np.isfinite(segments.turbulence_intensity) | (wind_mps == 0)
        sums[f"{method.name}:energy"] = _energies(method, segments.take(known), wind_mps[known], plan)
        known &= segments.counts_in(ResultGroup.curves)
        counted = segments.take(known)
        corrected = Points(wind_mps[known], counted.mean_power_kw)
        if method.turbulence:
            corrected = with_turbulence_normalised(plan, counted, wind_mps[known])
        for side, points in (("corrected", corrected), ("uncorrected", Points(hub_mps[known], counted.mean_power_kw))):
            standard = at_density(points, counted, STANDARD_DENSITY_KGM3, plan)
            sums[f"{method.name}:{side}"] = binned(0, *standard, plan.rules.iec_bin_width_mps)
    return sums


def _energies(method: _Method, segments: AssessedSegments, wind_mps: Floats, plan: Plan) -> KeyedSums:
    hub_kw = corrected_kw = np.zeros(len(segments))
    if reference_of(plan):
        hub_kw, corrected_kw = guaranteed_kw(plan, segments.test_wind_speed_mps), guaranteed_kw(plan, wind_mps)
    if method.turbulence:
        corrected_kw = turbulence_power_kw(plan, wind_mps, segments.turbulence_intensity)
    return KeyedSums.of(np.zeros(len(segments), dtype=np.int64), hub_kw=hub_kw, corrected_kw=corrected_kw)


def corrections(inputs: Inputs) -> list[Correction]:
    sums, plan, found = inputs.sums, inputs.plan, []
    if not (methods := list(_possible_methods(plan))):
        raise Unavailable(
            "Give three of shear.heights_m within the rotor, or reference.turbulence with the rotor's size."
        )
    rews = plan.iec.wind == "rews"
    for method in methods:
        if len(energy := sums[f"{method.name}:energy"]):
            share = ratio(energy.total("corrected_kw"), energy.total("hub_kw"))
            found.append(
                Correction(
                    name=method.name,
                    label=LABELS[method.name],
                    applied=method.uses == (rews, rews and _has_veer(plan), plan.iec.normalise_turbulence),
                    hours=energy.total("count") * segment_h(plan),
                    delta=None if share is None else share - 1,
                    corrected=_curve(sums[f"{method.name}:corrected"], plan),
                    uncorrected=_curve(sums[f"{method.name}:uncorrected"], plan),
                )
            )
    if not found:
        raise Unavailable("Supply the hub's wind with that at each of the rotor's heights, or with its deviation.")
    return found


def _curve(sums: KeyedSums, plan: Plan) -> IecCurve | None:
    return curve_of(Bins.of(sums, plan), STANDARD_DENSITY_KGM3, plan) if len(sums) else None
