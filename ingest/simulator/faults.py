"""What can be planted in a simulated test: events at the turbine, and faults of its sensors and its logger."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from stream_calc.arrays import Floats, Mask


@dataclass(frozen=True, slots=True)
class Fault:
    """It lasts between two days of the test."""

    from_day: float = 0
    to_day: float = math.inf


@dataclass(frozen=True, slots=True)
class Stop(Fault):
    """The turbine stands. Unless it is `signalled`, its status still says available."""

    signalled: bool = True
    reads_share: float | None = None
    """What the power transducer reads meanwhile, as a share of rated power, if not the turbine's own use."""


@dataclass(frozen=True, slots=True)
class Cap(Fault):
    """Power is held to a share of rated. If it is `signalled`, the logger sends `power_limit_kw`."""

    share: float = 0.5
    signalled: bool = False


@dataclass(frozen=True, slots=True)
class Loss(Fault):
    """The turbine loses a share of its power at every speed."""

    share: float = 0.15


@dataclass(frozen=True, slots=True)
class CupFault(Fault):
    """One anemometer reads `gain` times the wind: at once, or after slowing steadily for `onset_days`."""

    gain: float = 0.8
    cup: int = 2
    onset_days: float = 0


@dataclass(frozen=True, slots=True)
class Icing(Fault):
    """In a frost, both cups read `gain` times the wind, and the vane is frozen."""

    gain: float = 0.7


@dataclass(frozen=True, slots=True)
class Frozen(Fault):
    """These channels repeat their first reading."""

    channels: tuple[str, ...] = ("power_kw",)


@dataclass(frozen=True, slots=True)
class FalseValue(Fault):
    """A share of these channels' readings is replaced, as by an error code, a zero or nothing (NaN)."""

    channels: tuple[str, ...] = ("power_kw",)
    value: float = math.nan
    share: float = 1


@dataclass(frozen=True, slots=True)
class WrongUnit(Fault):
    """A channel reads `factor` times its value, plus `offset`."""

    channel: str = "air_pressure_hpa"
    factor: float = 0.1
    offset: float = 0


@dataclass(frozen=True, slots=True)
class Gap(Fault):
    """The logger sends nothing."""


@dataclass(frozen=True, slots=True)
class MeterReset(Fault):
    """The meter starts again from 0, and from then on returns to 0 at `rollover_kwh`."""

    rollover_kwh: float = math.inf


_Kind = TypeVar("_Kind", bound=Fault)


def planted(kind: type[_Kind], faults: Iterable[Fault], day: Floats) -> Iterator[tuple[_Kind, Mask]]:
    """Each fault of that kind, and when it acts."""
    return ((each, (each.from_day <= day) & (day < each.to_day)) for each in faults if isinstance(each, kind))


def cup_gain(cup: int, faults: Iterable[Fault], day: Floats) -> Floats:
    gain = np.ones(len(day))
    for fault, during in planted(CupFault, faults, day):
        if fault.cup == cup:
            grown = np.minimum((day[during] - fault.from_day) / fault.onset_days, 1) if fault.onset_days else 1
            gain[during] *= 1 + (fault.gain - 1) * grown
    for icing, during in planted(Icing, faults, day):
        gain[during] *= icing.gain
    return gain
