"""All detectors as one fold over segments. Any batching of the same segments gives the same alerts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import orjson
from pydantic import TypeAdapter

from stream_calc.alerts.model import Alert, Finding
from stream_calc.alerts.segments import equipment
from stream_calc.alerts.segments.disagreement import SECTORS, Pair, disagreement
from stream_calc.alerts.segments.drift import RatioHistory, follow_ratio
from stream_calc.alerts.segments.episodes import Episode, Watch, follow
from stream_calc.alerts.segments.icing import icing
from stream_calc.alerts.segments.sensors import dead_sensors, signal_faults, stuck_sensors
from stream_calc.alerts.segments.window import Window
from stream_calc.plan import Plan
from stream_calc.segments import Assessed

_ONE_SPELLING = orjson.OPT_SORT_KEYS | orjson.OPT_NON_STR_KEYS


@dataclass
class _Checkpoint:
    """Only the drift baseline is kept for good, so the effect of a late segment on later checkpoints dies out."""

    episodes: dict[str, Episode] = field(default_factory=dict)
    marks: dict[str, float] = field(default_factory=dict)
    agreements: list[int] = field(default_factory=lambda: [0] * SECTORS)
    ratio: RatioHistory = field(default_factory=RatioHistory)
    month: dict[int, tuple[int, int]] = field(default_factory=dict)


@cache
def _codec() -> TypeAdapter[_Checkpoint]:
    return TypeAdapter(_Checkpoint)


def advance(plan: Plan, checkpoint: bytes | None, segments: Assessed) -> tuple[bytes, list[Alert]]:
    """The checkpoint after these segments, and the alerts that resolved among them or are open at their end."""
    state = _codec().validate_json(checkpoint) if checkpoint else _Checkpoint()
    findings = _fold(plan, state, segments)
    return orjson.dumps(_codec().dump_python(state), option=_ONE_SPELLING), _alerts(plan, state, findings)


def _fold(plan: Plan, state: _Checkpoint, segments: Assessed) -> list[Finding]:
    if not (in_test := segments.in_test).all():
        segments = segments.take(in_test)
    if not len(segments):
        return []
    window = Window(plan, segments, state.marks)
    watches = (watch for watch in _watches(window, state) if watch and watch.kind not in plan.alerts.off)
    return [each for watch in watches for each in follow(watch, state.episodes, window.start_ms, window.end_ms)]


def _watches(window: Window, state: _Checkpoint) -> Iterator[Watch | None]:
    pair = Pair(window) if len(window.cups) == 2 else None
    shaded = np.zeros(len(window.start_ms), dtype=np.bool_)
    if pair:
        shaded, drift = follow_ratio(pair, state.ratio)
        yield drift
        yield disagreement(pair, shaded, state.agreements)
    yield icing(window, pair, shaded)
    yield from stuck_sensors(window)
    yield from dead_sensors(window)
    yield from signal_faults(window)
    yield equipment.meter(window)
    yield equipment.battery(window)
    yield equipment.availability(window, state.month)


def _alerts(plan: Plan, state: _Checkpoint, resolved: list[Finding]) -> list[Alert]:
    findings = [*resolved, *(episode.finding for episode in state.episodes.values() if episode.finding)]
    findings.sort(key=lambda each: (each.opened_ms, each.kind, each.channel or ""))
    return [each.alert(plan.turbine.id) for each in findings]
