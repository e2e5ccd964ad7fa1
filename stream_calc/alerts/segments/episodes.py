"""Turn a detector's symptoms into alerts: enough symptoms open one, and enough healthy periods resolve it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream_calc.alerts.model import Finding
from stream_calc.arrays import Floats, Ints, Mask, starts_of_stretches
from stream_calc.plan.options import AlertKind
from stream_calc.times import DAY_MS


class Diagnosis(NamedTuple):
    channel: str | None
    cause: str
    evidence: str


class Trigger(NamedTuple):
    """When an alert opens and resolves.

    It opens when the symptoms in the last `among` judged periods weigh `needed` together, and resolves after
    `to_resolve` healthy periods in a row.
    """

    needed: float
    among: int
    to_resolve: int

    @classmethod
    def in_a_row(cls, needed: int) -> "Trigger":
        """It opens after so many symptoms in a row, and resolves with the first healthy period."""
        return cls(needed, among=needed, to_resolve=1)


class Condition(NamedTuple):
    """What a detector found in each period: a segment, or a day if `days` is given.

    A `judged` period shows a `symptom` or is healthy; other periods are ignored. A symptom weighs 1 unless `weight` is
    given, and only symptoms on the same `side` add up. `diagnose` explains the symptom at an index, and `review` may
    correct an open alert from later symptoms. `name` is the key under which an unfinished episode is stored.
    """

    name: str
    kind: AlertKind
    judged: Mask
    symptom: Mask
    diagnose: Callable[[int], Diagnosis]
    trigger: Trigger
    weight: Floats | None = None
    side: Mask | None = None
    review: Callable[[Finding, Ints], Finding] | None = None
    days: Ints | None = None


class _Symptom(NamedTuple):
    position: int
    side: bool
    weight: float


@dataclass(slots=True)
class Episode:
    """A series of symptoms with too few healthy periods between them to end it.

    Positions count judged periods from the start of the window. The field names are the keys in stored checkpoints.
    """

    since_ms: int
    until_ms: int = 0
    last_position: int = 0
    symptoms: list[_Symptom] = field(default_factory=list)
    finding: Finding | None = None


def track_episodes(condition: Condition, episodes: dict[str, Episode], start_ms: Ints, end_ms: Ints) -> list[Finding]:
    """Return the alerts that resolve in these periods, and leave an unfinished episode in `episodes`."""
    episode = episodes.pop(condition.name, None)
    if episode is None and not np.count_nonzero(condition.symptom):
        return []
    if condition.days is not None:
        start_ms, end_ms = condition.days * DAY_MS, (condition.days + 1) * DAY_MS
    judged = np.flatnonzero(condition.judged)
    positions = np.flatnonzero(condition.symptom[judged])
    to_resolve = condition.trigger.to_resolve
    ended: list[Episode] = []
    for cluster in _clusters(condition, judged, positions):
        if episode and cluster[0] - episode.last_position > to_resolve:
            ended.append(episode)
            episode = None
        episode = episode or Episode(since_ms=int(start_ms[judged[cluster[0]]]))
        _extend(episode, condition, cluster, judged[cluster], end_ms)
    if episode and episode.last_position + to_resolve < len(judged):
        ended.append(episode)
    elif episode:
        episode.last_position -= len(judged)
        episode.symptoms = [symptom._replace(position=symptom.position - len(judged)) for symptom in episode.symptoms]
        episodes[condition.name] = episode
    return [
        each.finding._replace(until_ms=each.until_ms, resolved_ms=int(end_ms[judged[each.last_position + to_resolve]]))
        for each in ended
        if each.finding
    ]


def _clusters(condition: Condition, judged: Ints, positions: Ints) -> list[Ints]:
    """The positions of each episode's symptoms. An episode that is too slight to open an alert is skipped, for speed.

    The first and the last are always kept, as they may continue in another window.
    """
    if not len(positions):
        return []
    firsts = starts_of_stretches(np.diff(positions) > condition.trigger.to_resolve)
    weights = np.ones(len(positions)) if condition.weight is None else np.abs(condition.weight[judged[positions]])
    is_slight = np.add.reduceat(weights, firsts) < condition.trigger.needed - 1e-6
    is_slight[[0, -1]] = False
    ends = np.append(firsts[1:], len(positions))
    return [positions[first:end] for first, end in zip(firsts[~is_slight], ends[~is_slight], strict=True)]


def _extend(episode: Episode, condition: Condition, positions: Ints, periods: Ints, end_ms: Ints) -> None:
    """Add the symptoms in `periods` to the episode, and open its alert once they are enough."""
    episode.last_position, episode.until_ms = int(positions[-1]), int(end_ms[periods[-1]])
    done = 0
    while episode.finding is None and done < len(positions):
        period = int(periods[done])
        if _add_symptom(episode, condition, int(positions[done]), period):
            diagnosis = condition.diagnose(period)
            episode.finding = Finding(condition.kind, *diagnosis, episode.since_ms, int(end_ms[period]))
            episode.symptoms = []
        done += 1
    if episode.finding and condition.review and done < len(positions):
        episode.finding = condition.review(episode.finding, periods[done:])


def _add_symptom(episode: Episode, condition: Condition, position: int, period: int) -> bool:
    """Record one symptom, and return whether the recent ones now open the alert."""
    side = condition.side is not None and bool(condition.side[period])
    weight = 1.0 if condition.weight is None else float(condition.weight[period])
    recent = [each for each in episode.symptoms if position - each.position < condition.trigger.among]
    episode.symptoms = [*recent, _Symptom(position, side, weight)]
    return sum(each.weight for each in episode.symptoms if each.side == side) >= condition.trigger.needed - 1e-9
