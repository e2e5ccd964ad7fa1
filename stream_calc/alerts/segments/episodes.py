"""From signs to alerts: when enough signs open one, and when enough health resolves it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream_calc.alerts.model import Finding
from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.plan.rules import AlertKind
from stream_calc.times import DAY_MS


class Diagnosis(NamedTuple):
    channel: str | None
    cause: str
    evidence: str


class Trigger(NamedTuple):
    """An alert opens when the signs among the last `among` judged periods weigh `needed` together, and resolves
    after `clear` healthy ones in a row."""

    needed: float
    among: int
    clear: int


class Watch(NamedTuple):
    """One condition over segments, or over `days`. A period that is not `judged` is neither a sign nor healthy.

    A sign weighs 1 unless `weight` is given, and only signs on the same `side` add up. `review` may correct the
    diagnosis of an open alert from its later signs.
    """

    name: str
    kind: AlertKind
    judged: Mask
    sign: Mask
    diagnose: Callable[[int], Diagnosis]
    tally: Trigger
    weight: Floats | None = None
    side: Mask | None = None
    review: Callable[[Finding, Ints], Finding] | None = None
    days: Ints | None = None


class _Sign(NamedTuple):
    rank: int
    side: bool
    weight: float


@dataclass(slots=True)
class Episode:
    """Signs with too little health between them to forget any. Ranks count judged periods from the window's start."""

    since_ms: int
    until_ms: int = 0
    last_rank: int = 0
    signs: list[_Sign] = field(default_factory=list)
    finding: Finding | None = None


def follow(watch: Watch, episodes: dict[str, Episode], start_ms: Ints, end_ms: Ints) -> list[Finding]:
    """The alerts that resolve in these periods. What is unfinished stays in `episodes` for the next call."""
    episode = episodes.pop(watch.name, None)
    if episode is None and not np.count_nonzero(watch.sign):
        return []
    if watch.days is not None:
        start_ms, end_ms = watch.days * DAY_MS, (watch.days + 1) * DAY_MS
    judged = np.flatnonzero(watch.judged)
    ranks = np.flatnonzero(watch.sign[judged])
    ended: list[Episode] = []
    for cluster in np.split(ranks, np.flatnonzero(np.diff(ranks) > watch.tally.clear) + 1) if len(ranks) else ():
        if episode and cluster[0] - episode.last_rank > watch.tally.clear:
            ended.append(episode)
            episode = None
        episode = episode or Episode(since_ms=int(start_ms[judged[cluster[0]]]))
        _extend(episode, watch, cluster, judged[cluster], end_ms)
    if episode and episode.last_rank + watch.tally.clear < len(judged):
        ended.append(episode)
    elif episode:
        episode.last_rank -= len(judged)
        episode.signs = [sign._replace(rank=sign.rank - len(judged)) for sign in episode.signs]
        episodes[watch.name] = episode
    return [
        each.finding._replace(
            until_ms=each.until_ms, resolved_ms=int(end_ms[judged[each.last_rank + watch.tally.clear]])
        )
        for each in ended
        if each.finding
    ]


def _extend(episode: Episode, watch: Watch, ranks: Ints, periods: Ints, end_ms: Ints) -> None:
    episode.last_rank, episode.until_ms = int(ranks[-1]), int(end_ms[periods[-1]])
    seen = 0
    while episode.finding is None and seen < len(ranks):
        period = int(periods[seen])
        if _is_enough(episode, watch, int(ranks[seen]), period):
            episode.finding = Finding(watch.kind, *watch.diagnose(period), episode.since_ms, int(end_ms[period]))
            episode.signs = []
        seen += 1
    if episode.finding and watch.review and seen < len(ranks):
        episode.finding = watch.review(episode.finding, periods[seen:])


def _is_enough(episode: Episode, watch: Watch, rank: int, period: int) -> bool:
    side = watch.side is not None and bool(watch.side[period])
    weight = 1.0 if watch.weight is None else float(watch.weight[period])
    episode.signs = [
        *(sign for sign in episode.signs if rank - sign.rank < watch.tally.among),
        _Sign(rank, side, weight),
    ]
    return sum(sign.weight for sign in episode.signs if sign.side == side) >= watch.tally.needed - 1e-9
