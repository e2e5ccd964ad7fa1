"""Run all the detectors over segments, resuming from a checkpoint. Any batching gives the same alerts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import orjson
from pydantic import TypeAdapter

from stream_calc.alerts.model import Alert, Finding
from stream_calc.alerts.segments import equipment
from stream_calc.alerts.segments.bias import biased_sensors
from stream_calc.alerts.segments.capping import power_capped
from stream_calc.alerts.segments.disagreement import SECTORS, CupPair, disagreement
from stream_calc.alerts.segments.drift import RatioHistory, track_ratio
from stream_calc.alerts.segments.episodes import Condition, Episode, track_episodes
from stream_calc.alerts.segments.icing import icing
from stream_calc.alerts.segments.sensors import dead_sensors, signal_faults, stuck_sensors
from stream_calc.alerts.segments.window import Window
from stream_calc.plan import Plan
from stream_calc.segments import AssessedSegments

_CANONICAL_JSON = orjson.OPT_SORT_KEYS | orjson.OPT_NON_STR_KEYS


@dataclass
class _DetectorState:
    """What the detectors remember between batches. The field names are the keys in stored checkpoints.

    Only the drift baseline is kept for good, so the effect of a late segment on later checkpoints dies out.
    """

    episodes: dict[str, Episode] = field(default_factory=dict)
    carried: dict[str, float] = field(default_factory=dict)
    agreements: list[int] = field(default_factory=lambda: [0] * SECTORS)
    ratio: RatioHistory = field(default_factory=RatioHistory)
    up_and_down_by_day: dict[int, tuple[int, int]] = field(default_factory=dict)


@cache
def _adapter() -> TypeAdapter[_DetectorState]:
    return TypeAdapter(_DetectorState)


def advance(plan: Plan, checkpoint: bytes | None, segments: AssessedSegments) -> tuple[bytes, list[Alert]]:
    """The checkpoint after these segments, and the alerts that resolved among them or are open at their end."""
    state = _adapter().validate_json(checkpoint) if checkpoint else _DetectorState()
    findings = _detect(plan, state, segments)
    checkpoint = orjson.dumps(_adapter().dump_python(state), option=_CANONICAL_JSON)
    return checkpoint, _alerts(plan, state, findings)


def _detect(plan: Plan, state: _DetectorState, segments: AssessedSegments) -> list[Finding]:
    if not (in_test := segments.in_test).all():
        segments = segments.take(in_test)
    if not len(segments):
        return []
    window = Window(plan, segments, state.carried)
    conditions = (
        condition for condition in _conditions(window, state) if condition and condition.kind not in plan.alerts.off
    )
    return [
        each
        for condition in conditions
        for each in track_episodes(condition, state.episodes, window.start_ms, window.end_ms)
    ]


def _conditions(window: Window, state: _DetectorState) -> Iterator[Condition | None]:
    pair = CupPair(window) if len(window.cups) == 2 else None
    shaded = np.zeros(len(window.start_ms), dtype=np.bool_)
    if pair:
        shaded, drift = track_ratio(pair, state.ratio)
        yield from drift
        yield disagreement(pair, shaded, state.agreements)
    yield icing(window, pair, shaded)
    yield from stuck_sensors(window)
    yield from dead_sensors(window)
    yield from signal_faults(window)
    yield from biased_sensors(window)
    yield power_capped(window)
    yield equipment.meter(window)
    yield equipment.stuck_meter(window)
    yield equipment.battery(window)
    yield equipment.status(window)
    yield equipment.availability(window, state.up_and_down_by_day)


def _alerts(plan: Plan, state: _DetectorState, resolved: list[Finding]) -> list[Alert]:
    findings = [*resolved, *(episode.finding for episode in state.episodes.values() if episode.finding)]
    findings.sort(key=lambda each: (each.opened_ms, each.kind, each.channel or ""))
    return [each.alert(plan.turbine.id) for each in findings]
