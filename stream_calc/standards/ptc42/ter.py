"""The runs of a test, and its Test Energy Ratio (5.6)."""

import numpy as np

from stream_calc.plan import Plan
from stream_calc.segments import Assessed
from stream_calc.standards.agreed import required_reference, segment_h
from stream_calc.standards.ptc42.results import Run, Ter
from stream_calc.standards.ptc42.uncertainty import tally_biases, uncertainty
from stream_calc.standards.section import Reasons, Unavailable
from stream_calc.standards.tallies import Sums
from stream_calc.standards.tally import Tally, first_of_stretch
from stream_calc.times import to_datetime

NO_VALID_SEGMENT = (
    "No segment is valid yet. Supply an unbroken run of power, air density and wind from each of site.anemometers;"
    " the segment counts say what rejected the rest."
)


def tally_runs(valid: Assessed, plan: Plan) -> dict[str, Tally]:
    """Each unbroken piece of a run under its start. Pieces that meet are joined when they are read."""
    if plan.reference.power_curve is None or not len(valid):
        return {}
    start_ms = valid.start_ms
    pieces = Tally.of(
        first_of_stretch(start_ms, start_ms[1:] - start_ms[:-1] != valid.length_ms),
        measured_kwh=valid.measured_kwh,
        predicted_kwh=valid.predicted_kwh,
        auxiliary_kwh=np.where(np.isnan(valid.auxiliary_kwh), 0, valid.auxiliary_kwh),
        density_kgm3=valid.test_density_kgm3,
    )
    return {"runs": pieces, "biases": tally_biases(valid, plan)}


def runs(sums: Sums, plan: Plan) -> list[Run]:
    """Table 5.6."""
    whole, metered = _whole_runs(sums, plan), plan.rules.energy == "meter"
    columns = (whole[name].tolist() for name in ("count", "predicted_kwh", "auxiliary_kwh", "measured_kwh"))
    return [
        Run(
            start=to_datetime(start_ms),
            end=to_datetime(start_ms + int(count) * plan.segment_ms),
            hours=count * segment_h(plan),
            predicted_kwh=predicted_kwh,
            system_kwh=measured_kwh - auxiliary_kwh if metered else None,
            auxiliary_kwh=auxiliary_kwh if metered else None,
            measured_kwh=measured_kwh,
        )
        for start_ms, count, predicted_kwh, auxiliary_kwh, measured_kwh in zip(
            whole.keys.tolist(), *columns, strict=True
        )
    ]


def energy_ratio(sums: Sums, plan: Plan, reasons: Reasons) -> Ter:
    """Eq. 22. Measured energy is never adjusted (3.7)."""
    whole = _whole_runs(sums, plan)
    measured_kwh, predicted_kwh, count = (whole.total(name) for name in ("measured_kwh", "predicted_kwh", "count"))
    if predicted_kwh <= 0:
        raise Unavailable("The reference curve predicts no energy for the valid segments. Supply stronger wind.")
    return Ter(
        value=measured_kwh / predicted_kwh,
        measured_kwh=measured_kwh,
        predicted_kwh=predicted_kwh,
        hours=count * segment_h(plan),
        runs=len(whole),
        energy_from=plan.rules.energy,
        mean_density_kgm3=whole.total("density_kgm3") / count,
        uncertainty=uncertainty(whole, sums["biases"], plan, reasons),
    )


def _whole_runs(sums: Sums, plan: Plan) -> Tally:
    required_reference(plan)
    pieces = sums["runs"]
    if not len(pieces):
        raise Unavailable(NO_VALID_SEGMENT)
    end_ms = pieces.keys + pieces["count"].astype(np.int64) * plan.segment_ms
    return pieces.regrouped(first_of_stretch(pieces.keys, pieces.keys[1:] != end_ms[:-1]))
