"""One channel of a stream of samples, as it has behaved over the last few looks."""

from collections.abc import Mapping
from math import inf

from stream_calc.alerts.window import CUPS, VANE
from stream_calc.channels import CHANNELS, SENTINELS
from stream_calc.plan import Plan, Source
from stream_calc.rows import Value
from stream_calc.units import Conversion, conversion

PROOF_LOOKS = 4
"""So many in a row show that a sensor is sent with every sample, that it is lively, or that it has recovered."""


class Gauge:
    """It reads one value as `readings.mapping` reads a column, which is far too slow for single rows."""

    def __init__(self, plan: Plan, source: Source, channel: str) -> None:
        mapped, known = plan.mapping(source)[channel], CHANNELS[channel]
        unit = conversion(mapped.unit or known.unit, known.unit) or Conversion()
        self.channel, self._column, self.twin = channel, mapped.column, CUPS[channel == CUPS[0]]
        self._slope, self._offset = mapped.slope * unit.slope, mapped.offset * unit.slope + unit.offset
        self._marks = frozenset((None, *SENTINELS, *source.missing))
        self._lowest, self._highest = (-inf, inf) if channel == VANE else (known.lowest, known.highest)
        own = [each for each in plan.instruments if each.channel == channel]
        self._instruments = sorted(
            ((plan.time_ms(each.from_) if each.from_ else -inf, *each.correction) for each in own), reverse=True
        )
        self.value: float | None = None
        self.moved_from = 180.0
        self.present = self.changes = self.sound = 0
        """The looks in a row at which it had a value, had a new value, and behaved as it should."""
        self.is_regular = self.is_lively = False
        self.step = inf
        """The smallest change so far, which is its resolution or more."""

    @property
    def has_moved(self) -> bool:
        return self.step < inf

    def look(self, fields: Mapping[str, Value], time_ms: int) -> None:
        raw, before = fields.get(self._column), self.value
        if raw is None or raw in self._marks or isinstance(raw, str):
            return self._miss(fields)
        value = raw * self._slope + self._offset
        for from_ms, slope, offset in self._instruments:
            if from_ms <= time_ms:
                value = value * slope + offset
                break
        if not self._lowest <= value <= self._highest:
            return self._miss(fields)
        self.value = value
        self.present += 1
        if self.present == PROOF_LOOKS:
            self.is_regular = True
        if before is None or value == before:
            self.changes = 0
            return None
        self.moved_from = before
        self.changes += 1
        if self.changes == PROOF_LOOKS:
            self.is_lively = True
        if abs(value - before) < self.step:
            self.step = abs(value - before)
        return None

    def _miss(self, fields: Mapping[str, Value]) -> None:
        """A cup that is sent, though with no usable value, was meant to have one."""
        self.value, self.present, self.changes, self.sound = None, 0, 0, 0
        self.is_regular |= self._column in fields and self.channel in CUPS

    def follow_unit(self, fields: Mapping[str, Value]) -> None:
        """A field whose sender states another unit is named `column [unit]`."""
        prefix = f"{self._column} ["
        for name in () if self._column in fields else fields:
            if name.startswith(prefix) and (unit := conversion(name[len(prefix) : -1], CHANNELS[self.channel].unit)):
                self._column, (self._slope, self._offset) = name, unit
