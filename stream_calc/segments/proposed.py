"""Recognise the logbook entries that alerts propose, and find the segments that they cover."""

from collections.abc import Iterable
from functools import cache
from hashlib import sha256

import numpy as np

from stream_calc.arrays import Mask
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers
from stream_calc.segments.conditions import needs_vane
from stream_calc.segments.table import Segments

SENSOR_FAULTS = ("icing", "stuck_sensor", "biased_sensor")
"""The kinds of alert that put readings in doubt."""
PROPOSING = (*SENSOR_FAULTS, "power_capped")
"""The kinds that propose an entry."""
_TURNING_MPS = 1.0
"""A cup that is stuck under this speed is at rest, which the time classes already handle."""


@cache
def id_prefix(kind: str, channel: str | None) -> str:
    """How the id of an entry that such an alert proposes begins."""
    return f"{kind}-{sha256(str(channel).encode()).hexdigest()[:4]}-"


def is_from_an_alert(entry: Entry) -> bool:
    """Such an entry matters in any state, not only when agreed."""
    return entry.id.partition("-")[0] in PROPOSING


def under_a_cap(segments: Segments, logbook: Iterable[Entry]) -> Mask:
    """The segments that a `power_capped` alert covers, whatever was decided about its proposal."""
    prefix = id_prefix("power_capped", "power_kw")
    return segments.overlapping_any(entry.span for entry in logbook if entry.id.startswith(prefix))


def running_is_in_doubt(plan: Plan, segments: Segments, logbook: Iterable[Entry], inferred: bool) -> Mask:
    """Where a faulty sensor hides whether the turbine ran, unless the parties have dismissed the doubt.

    A frozen logger does so. If availability is `inferred`, so does a false power signal, and so do cups that are
    all stuck, one of them at some wind, while there is no power.
    """
    doubts = [entry for entry in logbook if entry.state != "withdrawn" and is_from_an_alert(entry)]

    def doubted(channel: str | None) -> Mask:
        kinds = ("stuck_sensor", "biased_sensor") if channel == "power_kw" else ("stuck_sensor",)
        prefixes = tuple(id_prefix(kind, channel) for kind in kinds)
        return segments.overlapping_any(entry.span for entry in doubts if entry.id.startswith(prefixes))

    frozen_logger = doubted(None) & (segments["measured_wind_speed_mps"] >= _TURNING_MPS)
    if not (doubts and inferred):
        return frozen_logger
    one, other = anemometers(plan)[0], anemometers(plan)[-1]
    frozen_cups = doubted(one) & doubted(other) & (np.fmax(segments[one], segments[other]) >= _TURNING_MPS)
    return np.asarray(frozen_logger | doubted("power_kw") | (frozen_cups & (segments["output_kw"] <= 0)))


def wind_is_suspect(plan: Plan, segments: Segments, logbook: Iterable[Entry]) -> Mask:
    """An alert with no channel is of icing or of a frozen logger, and so of all the wind sensors."""
    vane = ["wind_direction_deg"] if needs_vane(plan) else []
    return _undecided(segments, logbook, [None, *anemometers(plan), *vane])


def suspect(plan: Plan, segments: Segments, logbook: Iterable[Entry]) -> Mask:
    """Where an undecided proposal doubts a channel that the segment's results depend on."""
    doubts = [entry for entry in logbook if entry.state == "proposed" and is_from_an_alert(entry)]
    if not doubts:
        return np.zeros(len(segments), dtype=np.bool_)
    air = ["air_temperature_c", *(["air_pressure_hpa"] if plan.site.pressure == "measured" else [])]
    meter = ["system_energy_kwh"] if plan.rules.energy == "meter" else []
    density_is_derived = np.isnan(segments["air_density_kgm3"]) & np.isfinite(segments["test_density_kgm3"])
    return (
        wind_is_suspect(plan, segments, doubts)
        | _undecided(segments, doubts, ["power_kw", *meter, *(limit.channel for limit in plan.rules.limits)])
        | (_undecided(segments, doubts, air) & density_is_derived)
    )


def _undecided(segments: Segments, logbook: Iterable[Entry], channels: Iterable[str | None]) -> Mask:
    prefixes = tuple(id_prefix(kind, channel) for channel in channels for kind in SENSOR_FAULTS)
    return segments.overlapping_any(
        entry.span for entry in logbook if entry.state == "proposed" and entry.id.startswith(prefixes)
    )
