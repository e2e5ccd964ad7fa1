"""The points of the test power curve (5.7.1 and 5.7.2)."""

import numpy as np

from stream_calc.plan import Plan
from stream_calc.segments import Assessed
from stream_calc.standards.agreed import reference_of, required_reference, segment_h
from stream_calc.standards.binning import Floats, Ints, edge_bin
from stream_calc.standards.ptc42.results import Bin
from stream_calc.standards.ptc42.ter import NO_VALID_SEGMENT
from stream_calc.standards.section import Unavailable
from stream_calc.standards.tallies import Sums
from stream_calc.standards.tally import Tally


def tally_bins(valid: Assessed, plan: Plan, density_kgm3: float | None) -> dict[str, Tally]:
    reference = reference_of(plan)
    if reference is None or density_kgm3 is None or not len(valid):
        return {}
    wind_mps, measured_kwh = valid.test_wind_speed_mps, valid.measured_kwh
    adjusted_kwh = measured_kwh * reference.density_factor(wind_mps, valid.test_density_kgm3, density_kgm3)
    keys = edge_bin(wind_mps, plan.rules.bin_width_mps)
    return {"bins": Tally.of(keys, wind_mps=wind_mps, measured_kwh=measured_kwh, adjusted_kwh=adjusted_kwh)}


def bins(sums: Sums, plan: Plan, density_kgm3: float | None) -> list[Bin]:
    """Table 5.8, eqs. 24 to 28."""
    reference, narrow, width_mps = required_reference(plan), sums["bins"], plan.rules.bin_width_mps
    if density_kgm3 is None or not len(narrow):
        raise Unavailable(NO_VALID_SEGMENT)
    groups = _groups(narrow["measured_kwh"], plan.rules.min_bin_energy_kwh)
    joined = narrow.regrouped(groups)
    hours, wind_mps = joined["count"] * segment_h(plan), joined.mean("wind_mps")
    measured_kwh, adjusted_kwh = joined["measured_kwh"], joined["adjusted_kwh"]
    reference_kw = reference.power_kw(wind_mps, density_kgm3)
    return [
        Bin(
            from_mps=round(narrow.keys[groups == group][0] * width_mps, 6),
            to_mps=round((narrow.keys[groups == group][-1] + 1) * width_mps, 6),
            hours=hours[group],
            wind_speed_mps=wind_mps[group],
            power_kw=adjusted_kwh[group] / hours[group],
            measured_kwh=measured_kwh[group],
            adjusted_kwh=adjusted_kwh[group],
            reference_power_kw=reference_kw[group],
        )
        for group in range(len(joined))
    ]


def _groups(measured_kwh: Floats, least_kwh: float) -> Ints:
    """A bin with too little energy joins the next higher, and the top one joins the one below."""
    groups, closed, held_kwh = [], 0, 0.0
    for energy_kwh in measured_kwh.tolist():
        groups.append(closed)
        held_kwh += energy_kwh
        if round(held_kwh, 6) >= least_kwh:
            closed, held_kwh = closed + 1, 0.0
    return np.array(groups, dtype=np.int64).clip(max=max(closed - 1, 0))
