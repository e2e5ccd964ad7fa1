"""One channel of a stream of samples, as it has behaved over the last few looks."""

from collections.abc import Mapping
from math import inf

from stream_calc.channels import CHANNELS, SENTINELS
from stream_calc.plan import Plan, Source
from stream_calc.rows import Value
from stream_calc.units import Conversion, conversion


class Gauge:
    """Values are in the channel's unit. An instrument's own small correction cannot matter here, but some plans
    scale a raw signal by it, so it is applied."""

    __slots__ = (
        "_column",
        "_instruments",
        "_marks",
        "_offset",
        "_range",
        "_slope",
        "changed",
        "changes",
        "channel",
        "is_null",
        "present",
        "step",
        "value",
    )

    def __init__(self, plan: Plan, source: Source, channel: str) -> None:
        mapped, known = plan.mapping(source)[channel], CHANNELS[channel]
        unit = conversion(mapped.unit or known.unit, known.unit) or Conversion()
        self.channel, self._column = channel, mapped.column
        self._slope, self._offset = mapped.slope * unit.slope, mapped.offset * unit.slope + unit.offset
        self._marks = frozenset((*SENTINELS, *source.missing))
        self._range = known.lowest, known.highest
        own = [each for each in plan.instruments if each.channel == channel]
        self._instruments = sorted(
            ((plan.time_ms(each.from_) if each.from_ else -inf, *each.correction) for each in own), reverse=True
        )
        self.value: float | None = None
        self.is_null = False
        """It was sent, but with no usable value."""
        self.changed = False
        self.present = self.changes = 0
        """The looks in a row at which it had a value, and a new value."""
        self.step = inf
        """The smallest change so far, which is its resolution or more."""

    def look(self, fields: Mapping[str, Value], time_ms: int) -> None:
        before, raw = self.value, fields.get(self._column)
        value = None
        if raw is not None and not isinstance(raw, str) and raw not in self._marks:
            value = raw * self._slope + self._offset
            for from_ms, slope, offset in self._instruments:
                if from_ms <= time_ms:
                    value = value * slope + offset
                    break
            if not self._range[0] <= value <= self._range[1] and self.channel != "wind_direction_deg":
                value = None
        self.value = value
        self.is_null = value is None and self._column in fields
        self.present = 0 if value is None else self.present + 1
        if value is None or before is None or value == before:
            self.changed, self.changes = False, 0
        else:
            self.changed, self.changes = True, self.changes + 1
            self.step = min(self.step, abs(value - before))

    def follow_unit(self, fields: Mapping[str, Value]) -> None:
        """A field whose sender states another unit is named `column [unit]`."""
        prefix = f"{self._column} ["
        for name in fields:
            if name.startswith(prefix) and (unit := conversion(name[len(prefix) : -1], CHANNELS[self.channel].unit)):
                self._column, (self._slope, self._offset) = name, unit
