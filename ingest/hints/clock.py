"""Hints on the stamps: their spacing, their place on the clock, and their repeats."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ingest.hints.hint import Hint
from stream_calc.plan import Plan, Source
from stream_calc.rows import Rows
from stream_calc.times import HOUR_MS, MINUTE_MS, SECOND_MS, to_datetime, to_iso

_FEWEST_STAMPS = 5
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def distinct(time_ms: NDArray[np.int64]) -> NDArray[np.int64]:
    """On stamps that are nearly in order, many times faster than `np.unique`."""
    rising = np.sort(time_ms, kind="stable")
    return rising[np.diff(rising, prepend=-1) > 0]


def usual_step_ms(time_ms: NDArray[np.int64]) -> int | None:
    """The spacing of the stamps, whatever gaps, repeats and jitter they have."""
    steps = np.diff(distinct(time_ms))
    return int(np.sort(steps)[(len(steps) - 1) // 4]) if len(steps) else None


def dividing_column(rows: Rows) -> tuple[str, list[str]] | None:
    """Where most stamps come several times: the field that tells their rows apart, and its values."""
    copies = len(rows) / len(distinct(rows.time_ms))
    for name, column in rows.fields.items() if copies > 1.5 else ():
        cells = column.tolist()
        values = set(cells)
        is_a_label = len(values) < 2 * copies and all(each is not None and each == each for each in values)
        if is_a_label and len(set(zip(rows.time_ms.tolist(), cells, strict=True))) > 0.98 * len(rows):
            return name, sorted(each if isinstance(each, str) else f"{each:.15g}" for each in values)
    return None


def clock_hints(plan: Plan, source: Source, rows: Rows) -> Iterator[Hint]:
    texts = [_outside_the_test(plan, rows.time_ms), _repeats(rows) or _summer_time(source, rows.time_ms)]
    step_ms = usual_step_ms(rows.time_ms)
    if step_ms and len(distinct(rows.time_ms)) >= _FEWEST_STAMPS:
        texts.append(_samples(source, step_ms) if source.kind == "samples" else _records(plan, step_ms, rows.time_ms))
    return (Hint(None, text) for text in texts if text)


def _outside_the_test(plan: Plan, time_ms: NDArray[np.int64]) -> str | None:
    start_ms, end_ms = plan.test_span
    if ((time_ms >= start_ms) & (time_ms <= end_ms)).any():
        return None
    return (
        f"Rows from {to_iso(time_ms.min())} to {to_iso(time_ms.max())} lie outside the test. Check test.start and end."
    )


def _samples(source: Source, step_ms: int) -> str | None:
    seconds = step_ms / SECOND_MS
    if source.hold_minutes or 0.6 < seconds / source.sample_seconds < 1.5:
        return None
    mend = 'If they are a logger\'s averages, set kind = "segments"; if not, set' if seconds >= 50 else "Set"
    return f"Rows come every {seconds:g} s, not every {source.sample_seconds:g}. {mend} sample_seconds = {seconds:.3g}."


def _records(plan: Plan, step_ms: int, time_ms: NDArray[np.int64]) -> str | None:
    minutes = round(step_ms / MINUTE_MS)
    if step_ms < 50 * SECOND_MS:
        return f'Rows come every {step_ms / SECOND_MS:g} s, so they look like samples. Set kind = "samples".'
    if minutes != plan.rules.segment_minutes and minutes <= 60:
        lengths = f"Records come every {minutes} minutes, but segments last {plan.rules.segment_minutes}."
        return f"{lengths} Set rules.segment_minutes = {minutes}."
    offsets = np.round(time_ms / MINUTE_MS).astype(np.int64) % plan.rules.segment_minutes
    usual = int(np.bincount(offsets).argmax())
    if usual != plan.rules.segment_offset_minutes:
        return (
            f"Records are stamped {usual} minutes past the segments' edges. Set rules.segment_offset_minutes = {usual}."
        )
    return None


def _repeats(rows: Rows) -> str | None:
    """Devices that send different channels for one time are fine. Rows that differ in one channel are not."""
    if found := dividing_column(rows):
        name, values = found
        mend = f'Choose one with where = {{ "{name}" = "{values[0]}" }}.'
        return f'Each time has a row for each of {len(values)} values of "{name}", and only the first counts. {mend}'
    order = np.argsort(rows.time_ms, kind="stable")
    is_repeat = np.diff(rows.time_ms[order]) == 0
    numeric = (column[order] for column in rows.fields.values() if column.dtype != object)
    conflicts = ((is_repeat & (np.abs(np.diff(column)) > 0)).sum() for column in numeric)
    if is_repeat.sum() >= _FEWEST_STAMPS and max(conflicts, default=0) > 0.3 * len(rows):
        return (
            "Most times come more than once with different values, and only the first counts. If the rows are of "
            "several turbines, choose one with `where`; if the stamps have lost their seconds, export them again."
        )
    return None


def _summer_time(source: Source, time_ms: NDArray[np.int64]) -> str | None:
    """A wall clock read as UTC steps back by an hour early on a Sunday."""
    steps = np.diff(time_ms)
    if (source.time_zone and "/" in source.time_zone) or (steps < 0).sum() > 0.01 * len(steps) + 1:
        return None
    for index in np.flatnonzero((steps <= -HOUR_MS + 15 * MINUTE_MS) & (steps > -HOUR_MS)).tolist():
        moment = to_datetime(time_ms[index + 1])
        is_doubled = (time_ms[:index] == time_ms[index + 1]).any()
        if is_doubled and moment.weekday() == 6 and moment.hour <= 3 and moment.month in _CLOCK_CHANGE_MONTHS:
            return (
                f"The hour from {to_iso(time_ms[index + 1])} comes twice, as on a clock that follows summer time. "
                'If the stamps are local, set the source\'s time_zone, like "Europe/Paris".'
            )
    return None
