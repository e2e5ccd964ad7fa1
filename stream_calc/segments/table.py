"""Segments as numpy columns, before and after they are assessed, and the grid of times on which they start."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, IntFlag, auto
from functools import cached_property, lru_cache
from itertools import chain
from typing import Self, TypeVar

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.plan import Plan
from stream_calc.times import DAY_MS, HOUR_MS, Span, merge_spans, overlap

LONGEST_GAP_MS = 366 * DAY_MS
"""A longer gap is a break with no segments in it, so that a stamp that is decades off costs nothing."""

Times = TypeVar("Times", int, Ints)


@dataclass(frozen=True, eq=False)
class Segments:
    """Segments in time order. Every column is float64, with NaN for no value.

    A channel's mean stands under its name, beside `_sd`, `_min`, `_max`, `_count` and `_share` (of the samples
    that were expected; 1 for a record that gives no count). A meter's "mean" is its last reading.
    """

    length_ms: int
    start_ms: Ints
    names: tuple[str, ...]
    values: Floats
    """One row for each name."""

    @classmethod
    def of(cls, length_ms: int, start_ms: Ints, columns: Mapping[str, Floats | Ints | Mask]) -> Self:
        values = np.array(list(columns.values()), dtype=np.float64).reshape(len(columns), len(start_ms))
        return cls(length_ms, start_ms, tuple(columns), values)

    @classmethod
    def empty(cls, length_ms: int) -> Self:
        return cls.of(length_ms, np.empty(0, dtype=np.int64), {})

    @classmethod
    def laid_out(cls, length_ms: int, start_ms: Ints, parts: Sequence["Segments"]) -> Self:
        """A table with these starts, filled from the parts and NaN elsewhere. A later part overrides an earlier.

        `start_ms` must include the starts of every part.
        """
        parts = [part for part in parts if len(part)]
        names = _all_names(*(part.names for part in parts))
        if len(parts) == 1 and len(parts[0]) == len(start_ms):
            return cls(length_ms, start_ms, names, parts[0].values)
        values = np.full((len(names), len(start_ms)), np.nan)
        for part in parts:
            indices = start_ms.searchsorted(part.start_ms)
            unbroken = indices[-1] - indices[0] + 1 == len(indices)
            values[:, slice(indices[0], indices[-1] + 1) if unbroken else indices] = part._rows(names)
        return cls(length_ms, start_ms, names, values)

    @classmethod
    def joined(cls, length_ms: int, parts: Sequence["Segments"]) -> Self:
        """Concatenate parts that follow one another in time."""
        return cls.laid_out(length_ms, np.concatenate([np.empty(0, np.int64), *(p.start_ms for p in parts)]), parts)

    def __len__(self) -> int:
        return len(self.start_ms)

    def __contains__(self, name: str) -> bool:
        """Whether any of these segments has a value in that column."""
        return name in self._row_of and not np.isnan(self[name]).all()

    def __getitem__(self, name: str) -> Floats:
        """A column, not to be written to. One that does not exist is all NaN."""
        row = self._row_of.get(name)
        return self._all_nan if row is None else self.values[row]

    @cached_property
    def end_ms(self) -> Ints:
        return self.start_ms + self.length_ms

    @property
    def hours_each(self) -> float:
        return self.length_ms / HOUR_MS

    def take(self, which: Mask | Ints | slice) -> Self:
        if isinstance(which, slice):
            return type(self)(self.length_ms, self.start_ms[which], self.names, self.values[:, which])
        indices = np.flatnonzero(which) if which.dtype == np.bool_ else which
        # Indexing would give a table in column order, in which each channel's values lie far apart.
        return type(self)(self.length_ms, self.start_ms[indices], self.names, self.values.take(indices, axis=1))

    def within(self, span: Span) -> Self:
        """The segments that start in the span."""
        first, last = self.start_ms.searchsorted(span)
        return self.take(slice(first, last))

    def unlike(self, other: "Segments") -> Mask:
        """Which of these segments the other table lacks, or holds with other values."""
        if not len(other):
            return np.ones(len(self), dtype=np.bool_)
        other = other.take(np.minimum(other.start_ms.searchsorted(self.start_ms), len(other) - 1))
        names = _all_names(self.names, other.names)
        own, others = self._rows(names), other._rows(names)
        differs: Mask = ((own != others) & ((own == own) | (others == others))).any(axis=0)
        differs |= self.start_ms != other.start_ms
        return differs

    def overlapping(self, span: Span) -> Mask:
        return (self.start_ms < span.to_ms) & (self.start_ms > span.from_ms - self.length_ms)

    def overlapping_any(self, spans: Iterable[Span]) -> Mask:
        found = np.zeros(len(self), dtype=np.bool_)
        for span in spans:
            first, last = self.start_ms.searchsorted((span.from_ms - self.length_ms + 1, span.to_ms))
            found[first:last] = True
        return found

    def columns(self) -> dict[str, Floats]:
        return dict(zip(self.names, self.values, strict=True))

    def to_bytes(self) -> bytes:
        kept = np.flatnonzero(~np.isnan(self.values).all(axis=1))
        names = " ".join(self.names[row] for row in kept.tolist())
        header = f"{self.length_ms} {len(self)} {names}"
        padded = header.ljust(len(header) // 8 * 8 + 7).encode() + b"\n"  # keeps the numbers aligned
        return padded + self.start_ms.astype("<i8").tobytes() + self.values[kept].astype("<f8", copy=False).tobytes()

    @classmethod
    def from_bytes(cls, blob: bytes) -> Self:
        offset = blob.index(b"\n") + 1
        length_ms, size, *names = blob[:offset].decode().split()
        count = int(size)
        values = np.frombuffer(blob, "<f8", offset=offset + 8 * count).reshape(len(names), count)
        return cls(int(length_ms), np.frombuffer(blob, "<i8", count, offset), tuple(names), values)

    def _rows(self, names: tuple[str, ...]) -> Floats:
        """The values with one row for each of these names, which include this table's own."""
        if names == self.names:
            return self.values
        rows = np.full((len(names), len(self)), np.nan)
        rows[list(map(_row_numbers(names).__getitem__, self.names))] = self.values
        return rows

    @cached_property
    def _row_of(self) -> dict[str, int]:
        return _row_numbers(self.names)

    @cached_property
    def _all_nan(self) -> Floats:
        column = np.full(len(self), np.nan)
        column.flags.writeable = False
        return column


def _all_names(*names: tuple[str, ...]) -> tuple[str, ...]:
    distinct = dict.fromkeys(names)
    return names[0] if len(distinct) == 1 else tuple(dict.fromkeys(chain(*distinct)))


@lru_cache(maxsize=64)
def _row_numbers(names: tuple[str, ...]) -> dict[str, int]:
    """Cached, as a step makes dozens of tables with the same names."""
    return {name: row for row, name in enumerate(names)}


def start_of(plan: Plan, time_ms: Times) -> Times:
    """The start of the segment that holds each time."""
    return time_ms - (time_ms - plan.segment_offset_ms) % plan.segment_ms


def on_grid(plan: Plan, span: Span) -> Span:
    """The whole segments that a span touches."""
    return Span(start_of(plan, span.from_ms), start_of(plan, span.to_ms - 1) + plan.segment_ms)


def covered_spans(segments: Segments, gap_ms: int) -> list[Span]:
    """The periods that these segments cover, bridging gaps of up to `gap_ms`."""
    starts, ends = segments.start_ms, segments.end_ms
    breaks = np.flatnonzero(starts[1:] - ends[:-1] > gap_ms)
    if not len(breaks):
        return [Span(int(starts[0]), int(ends[-1]))] if len(starts) else []
    return list(map(Span, starts[np.r_[0, breaks + 1]].tolist(), ends[np.r_[breaks, -1]].tolist()))


def stretches_of(plan: Plan, with_data: Iterable[Span]) -> list[Span]:
    """The periods that have segments: from the test's start or its first data to its latest, less any break."""
    stretches = merge_spans(with_data, LONGEST_GAP_MS)
    start_ms = start_of(plan, plan.test_span.from_ms)
    begun = [
        Span(start_ms, each.to_ms) if 0 < each.from_ms - start_ms <= LONGEST_GAP_MS else each for each in stretches
    ]
    return merge_spans(begun, LONGEST_GAP_MS)


def starts_in(plan: Plan, stretches: Iterable[Span], span: Span) -> Ints:
    """The start of every segment in a span that lies on the grid, with or without data."""
    parts = (overlap(stretch, span) for stretch in stretches)
    return np.concatenate([np.empty(0, np.int64), *(np.arange(*part, plan.segment_ms) for part in parts if part)])


class Reason(IntFlag):
    """Why a segment is left out of some results. Totals count a rejected one once, under the first that applies."""

    outside_test = auto()
    incomplete = auto()
    logbook = auto()
    instrument_swap = auto()
    not_online = auto()
    invalid_sector = auto()
    anemometer_disagreement = auto()
    no_density = auto()
    meter_fault = auto()
    impossible_power = auto()
    outside_limits = auto()
    curtailed = auto()
    no_adjustment = auto()
    outside_reference = auto()
    between_readings = auto()
    short_run = auto()
    suspect = auto()
    power_capped = auto()
    not_operational = auto()
    no_humidity = auto()
    no_correction = auto()


class ResultGroup(IntFlag):
    """Results that take the same segments. Each rule names the groups that it keeps a segment from."""

    energy = auto()
    curves = auto()
    guarantee = auto()
    astm = auto()
    degradation = auto()
    wind = auto()


class SegmentState(IntEnum):
    valid = 0
    pending = 1
    rejected = 2


class TimeClass(IntEnum):
    operational = 0
    non_operational = 1
    excluded = 2
    unknown = 3


class _Column:
    """An attribute that reads the column of its own name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, segments: Segments, owner: type) -> Floats:
        return segments[self._name]


class AssessedSegments(Segments):
    """Closed segments. A gap in the data is there too, as segments with no values."""

    measured_wind_speed_mps = _Column()
    """Vm: the mean of the declared anemometers' means."""
    test_wind_speed_mps = _Column()
    """Vt: Vm with the site's adjustment."""
    output_kw = _Column()
    """Mean power, but NaN if it cannot show whether the turbine ran, and 0 if one at rest may read as much."""
    turbulence_intensity = _Column()
    gust_mps = _Column()
    """The highest 3 s mean of a declared anemometer. Only samples give one."""
    gust_time_ms = _Column()
    test_temperature_c = _Column()
    """Measured, or interpolated between readings."""
    test_pressure_hpa = _Column()
    """Measured, interpolated or estimated from the elevation; at hub height where the plan allows."""
    test_density_kgm3 = _Column()
    curve_density_kgm3 = _Column()
    """For the IEC curve: the same, or that of moist air if the plan asks."""
    mean_power_kw = _Column()
    """The power channel, or the meter's energy over the length where that stands in for it."""
    flat_power_segments = _Column()
    """See `unexplained_flat_power`."""
    power_factor = _Column()
    system_kwh = _Column()
    auxiliary_kwh = _Column()
    measured_kwh = _Column()
    reference_power_kw = _Column()
    predicted_kwh = _Column()

    @property
    def produced(self) -> Mask:
        """By its power or, where that is missing, by the on-line signal."""
        return np.where(np.isnan(self.mean_power_kw), self["online"], self.output_kw) > 0

    @property
    def idled(self) -> Mask:
        """The opposite of `produced`, where the signal tells."""
        return np.where(np.isnan(self.mean_power_kw), self["online"], self.output_kw) <= 0

    @cached_property
    def reasons(self) -> Ints:
        """Bits of `Reason`. A pending segment carries the one that would reject it if the test ended now."""
        return self["reasons"].astype(np.int64)

    @cached_property
    def groups(self) -> Ints:
        """Bits of `ResultGroup`: the results that it counts in."""
        return self["counts_in"].astype(np.int64)

    @property
    def state(self) -> Ints:
        return self["state"].astype(np.int64)

    @property
    def time_class(self) -> Ints:
        return self["time_class"].astype(np.int64)

    @property
    def valid(self) -> Mask:
        return np.equal(self["state"], SegmentState.valid.value)

    @property
    def in_test(self) -> Mask:
        return ~self.has(Reason.outside_test)

    @property
    def cups_disagree(self) -> Mask:
        """The cups differ by more than the plan's limit, whether the plan rejects that or only flags it."""
        return np.equal(self["cups_disagree"], 1)

    @property
    def availability_inferred(self) -> Mask:
        """The time class comes from power and wind, as the test has no `turbine_available`."""
        return np.equal(self["availability_inferred"], 1)

    def counts_in(self, group: ResultGroup) -> Mask:
        """Which segments feed this group of results. Those that feed `energy` are the valid ones."""
        return (self.groups & group.value).astype(np.bool_)

    def has(self, reasons: Reason) -> Mask:
        """Where any of these reasons applies."""
        return (self.reasons & reasons.value).astype(np.bool_)


class SelectedSegments(AssessedSegments):
    """Like `whole.take(which)`, but a column is copied only when it is read. Most results read few of them."""

    def __init__(self, whole: AssessedSegments, which: Mask) -> None:
        self._whole, self._indices = whole, np.flatnonzero(which)
        self._copied: dict[str, Floats] = {}
        vars(self).update(length_ms=whole.length_ms, start_ms=whole.start_ms[self._indices], names=whole.names)

    def __getitem__(self, name: str) -> Floats:
        if name not in self._copied:
            self._copied[name] = self._whole[name].take(self._indices)
        return self._copied[name]

    @cached_property
    def values(self) -> Floats:
        return self._whole.values.take(self._indices, axis=1)

    def take(self, which: Mask | Ints | slice) -> AssessedSegments:  # type: ignore[override]
        return self._whole.take(self._indices[which])


def complete_in(segments: Segments, channels: Iterable[str], plan: Plan) -> Mask:
    """Where each of these channels has a value, from enough samples."""
    complete = np.ones(len(segments), dtype=np.bool_)
    for name in channels:
        complete &= np.isfinite(segments[name]) & ~(segments[f"{name}_share"].round(9) < plan.rules.min_sample_share)
    return complete
