"""Detect an anemometer that drifts, and learn which sectors the mast shades, from the cups' ratio by sector and day.

Ratios are whole parts per million of the cups' mean, so that sums do not depend on how segments are batched.
"""

from dataclasses import dataclass, field
from statistics import median

import numpy as np

from stream_calc.alerts.segments.disagreement import NO_DIRECTION, SECTOR_DEG, SECTORS, SHADOW_WIDTH_DEG, CupPair
from stream_calc.alerts.segments.episodes import Condition, Diagnosis, Trigger
from stream_calc.alerts.segments.window import CUPS, Window
from stream_calc.arrays import Mask
from stream_calc.channels import label_of
from stream_calc.plan.options import AlertKind
from stream_calc.times import DAY_MS

_PPM_PER_PERCENT = 10_000
_MIN_WIND_MPS = 4.0
"""Cups are calibrated from here up; below, bearing friction sways their ratio."""
_MAX_DIFFERENCE_PPM = 15 * _PPM_PER_PERCENT
"""A wider difference is a fault of its own, and must not outweigh a day's other segments."""
_SHADOW_PPM = 2 * _PPM_PER_PERCENT
_BASELINE_STEP_PPM = 500
_MIN_SECTOR_MINUTES = 60
_MIN_DAY_MINUTES = 180
_DRIFT_TRIGGER = Trigger(needed=5, among=7, to_resolve=4)
_BIAS_TRIGGER = Trigger(needed=2, among=3, to_resolve=1)


@dataclass(slots=True)
class RatioSums:
    """By sector: the sum of ratios, and their count."""

    by_sector: dict[int, tuple[int, int]] = field(default_factory=dict)

    def add(self, sector: int, sum_ppm: int, count: int) -> None:
        old_ppm, old_count = self.by_sector.get(sector, (0, 0))
        self.by_sector[sector] = (old_ppm + sum_ppm, old_count + count)

    def mean_ppm(self) -> float:
        sums = self.by_sector.values()
        return sum(sum_ppm for sum_ppm, _ in sums) / sum(count for _, count in sums)

    def means_ppm(self, min_count: int) -> dict[int, int]:
        """Each sector's mean. It is rounded coarsely, so that a late segment seldom makes every later day stale."""
        return {
            sector: round(sum_ppm / count / _BASELINE_STEP_PPM) * _BASELINE_STEP_PPM
            for sector, (sum_ppm, count) in self.by_sector.items()
            if count >= min_count
        }


@dataclass(slots=True)
class RatioHistory:
    """The cups' ratio today and in the baseline weeks. The field names are the keys in stored checkpoints."""

    day: int = 0
    today: RatioSums = field(default_factory=RatioSums)
    cups_mounted: int = 0
    """How many cups had been mounted when the baseline began. A swap starts another."""
    baseline_days: int = 0
    first_weeks: RatioSums = field(default_factory=RatioSums)
    baseline_ppm: dict[int, int] = field(default_factory=dict)
    shade_votes: dict[int, int] = field(default_factory=dict)
    """Votes by sector, from -3 to 3: one up for a day when its ratio stood out, and one down when it was near 1."""

    def shaded(self) -> list[int]:
        return [sector for sector, votes in self.shade_votes.items() if votes >= 2]


def track_ratio(pair: CupPair, history: RatioHistory) -> tuple[Mask, list[Condition]]:
    """Update the history. Return the segments from shaded sectors, and the drift of any days that have ended."""
    window = pair.window
    first, second = window[CUPS[0]], window[CUPS[1]]
    usable = pair.compared & (np.minimum(first, second) >= _MIN_WIND_MPS)
    ratio_ppm = np.divide(2e6 * (first - second), first + second, out=np.zeros(len(first)), where=usable).round()
    may_be_damp = window.foggy | (np.isnan(window["relative_humidity_percent"]) & pair.disagree)
    usable &= (np.abs(ratio_ppm) <= _MAX_DIFFERENCE_PPM) & ~(window.cold & may_be_damp)  # rime comes and goes
    shaded = np.zeros(len(first), dtype=np.bool_)
    shifts: dict[int, float] = {}
    for day, part in window.days():
        if day != history.day:
            if (shift_percent := _end_day(window, history)) is not None:
                shifts[history.day] = shift_percent
            history.day, history.today = day, RatioSums()
        if sectors := history.shaded():
            lookup = np.zeros(SECTORS, dtype=np.bool_)
            lookup[sectors] = True
            shaded[part] = lookup[pair.sector[part]]
        used = usable[part]
        sectors_used = pair.sector[part][used]
        counts, sums_ppm = np.bincount(sectors_used), np.bincount(sectors_used, ratio_ppm[part][used])
        for sector in counts.nonzero()[0].tolist():
            history.today.add(sector, int(sums_ppm[sector]), int(counts[sector]))
    return shaded, _drifts(window, shifts) if shifts else []


def _end_day(window: Window, history: RatioHistory) -> float | None:
    """The day's shift against the baseline in percent, or None if it had too little to compare."""
    today = history.today.by_sector
    if not today:
        return None
    mounted = _cups_mounted(window, (history.day + 1) * DAY_MS)
    if mounted != history.cups_mounted:
        history.cups_mounted, history.baseline_days, history.baseline_ppm = mounted, 0, {}
        history.first_weeks = RatioSums()
        return None
    _vote_on_shade(history)
    limits, shift_percent = window.limits, _shift_percent(window, history)
    if shift_percent is not None and 3 * history.baseline_days < limits.drift_baseline_days:
        # A young baseline is trusted only for a large shift away from agreement. One towards it may be a recovery.
        today_ppm = history.today.mean_ppm()
        if not _have_parted(today_ppm - shift_percent * _PPM_PER_PERCENT, today_ppm, _bias_percent(window)):
            shift_percent = 0.0
    if _is_unusual(window, history):
        return shift_percent
    if history.baseline_days < limits.drift_baseline_days:
        if abs(shift_percent or 0) < limits.drift_percent:
            _extend_baseline(window, history)
    elif shift_percent is not None and abs(shift_percent) < limits.drift_percent / 2:  # it may add sectors seen late
        history.baseline_ppm = history.today.means_ppm(window.segments_in(_MIN_SECTOR_MINUTES)) | history.baseline_ppm
    return shift_percent


def _shift_percent(window: Window, history: RatioHistory) -> float | None:
    today, baseline_ppm = history.today.by_sector, history.baseline_ppm
    known = today.keys() & baseline_ppm.keys() - set(history.shaded())
    count = sum(today[sector][1] for sector in known)
    if count < window.segments_in(_MIN_DAY_MINUTES):
        return _shift_in_new_sectors_percent(window, history)
    excess_ppm = sum(today[sector][0] - today[sector][1] * baseline_ppm[sector] for sector in known)
    return excess_ppm / count / _PPM_PER_PERCENT


def _shift_in_new_sectors_percent(window: Window, history: RatioHistory) -> float | None:
    """Against the baseline's median, if that shows a large shift in more directions than a mast can shade."""
    today_ppm = history.today.means_ppm(window.segments_in(_MIN_SECTOR_MINUTES)).values()
    if not history.baseline_ppm or len(today_ppm) * SECTOR_DEG <= SHADOW_WIDTH_DEG:
        return None
    usual_ppm, now_ppm = median(history.baseline_ppm.values()), median(today_ppm)
    if all(_have_parted(usual_ppm, each, _bias_percent(window)) for each in today_ppm):
        return (now_ppm - usual_ppm) / _PPM_PER_PERCENT
    return None


def _have_parted(before_ppm: float, now_ppm: float, limit_percent: float) -> bool:
    return abs(now_ppm - before_ppm) >= limit_percent * _PPM_PER_PERCENT and abs(now_ppm) > abs(before_ppm)


def _bias_percent(window: Window) -> float:
    return max(window.plan.rules.anemometer_limit_percent, window.limits.drift_percent)


def _is_unusual(window: Window, history: RatioHistory) -> bool:
    """Whether today's ratio is far from the baseline's median, as on the day when a cup fails.

    The shift cannot show that in directions that the baseline lacks, and the fault would become their baseline.
    """
    if not history.baseline_ppm:
        return False
    return _have_parted(median(history.baseline_ppm.values()), history.today.mean_ppm(), _bias_percent(window) / 2)


def _extend_baseline(window: Window, history: RatioHistory) -> None:
    for sector, sums in history.today.by_sector.items():
        history.first_weeks.add(sector, *sums)
    if sum(count for _, count in history.today.by_sector.values()) >= window.segments_in(_MIN_DAY_MINUTES):
        history.baseline_days += 1
    history.baseline_ppm = history.first_weeks.means_ppm(window.segments_in(_MIN_SECTOR_MINUTES))
    if history.baseline_days == window.limits.drift_baseline_days:
        history.first_weeks = RatioSums()


def _cups_mounted(window: Window, by_ms: int) -> int:
    plan = window.plan
    swaps_ms = [plan.time_ms(each.from_) for each in plan.instruments if each.channel in CUPS and each.from_]
    return sum(swap_ms < by_ms for swap_ms in swaps_ms)


def _vote_on_shade(history: RatioHistory) -> None:
    """Vote a sector shaded if its ratio is far from 1, and far from the day's median, which a worn cup moves."""
    means_ppm = {sector: total / count for sector, (total, count) in history.today.by_sector.items()}
    shaded = history.shaded()
    clear_ppm = [mean for sector, mean in means_ppm.items() if sector not in shaded]
    usual_ppm = median(clear_ppm) if clear_ppm else 0
    for sector, mean_ppm in means_ppm.items():
        votes = history.shade_votes.get(sector, 0)
        if abs(mean_ppm) < _SHADOW_PPM:
            history.shade_votes[sector] = max(votes - 1, -3)
        elif abs(mean_ppm - usual_ppm) >= _SHADOW_PPM and sector != NO_DIRECTION:
            history.shade_votes[sector] = min(votes + 1, 3)


def _drifts(window: Window, shifts: dict[int, float]) -> list[Condition]:
    """A small shift is only reported. One beyond the plan's limit for the cups puts their readings in doubt.

    The rule on disagreement also allows 0.5 m/s, and so lets such a cup through in all but strong wind.
    """
    found = [_drift(window, shifts, "anemometer_drift", window.limits.drift_percent, _DRIFT_TRIGGER)]
    if window.plan.rules.anemometer_disagreement == "reject":
        found.append(_drift(window, shifts, "biased_sensor", _bias_percent(window), _BIAS_TRIGGER))
    return found


def _drift(
    window: Window, shifts: dict[int, float], kind: AlertKind, limit_percent: float, trigger: Trigger
) -> Condition:
    days = np.array(list(shifts), dtype=np.int64)
    shift_percent = np.array(list(shifts.values()))

    def diagnose(at: int) -> Diagnosis:
        low = CUPS[int(shift_percent[at] > 0)]
        evidence = (
            f"{label_of(low)} reads {abs(shift_percent[at]):.1f} % lower against the other cup than in the first "
            f"weeks, sector for sector. The shift has been over {limit_percent:g} % on "
            f"{trigger.needed} days."
        )
        return Diagnosis(low, "drift", evidence)

    shifted = np.abs(shift_percent) >= limit_percent
    judged = shifted | (np.abs(shift_percent) < 0.75 * limit_percent)
    return Condition(kind, kind, judged, shifted, diagnose, trigger, side=shift_percent > 0, days=days)
