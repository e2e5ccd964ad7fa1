"""The columns of assessed segments: derived values, reasons for rejection, state and time class."""

from collections.abc import Iterable
from enum import IntEnum, IntFlag, auto
from functools import cached_property

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.plan import Plan
from stream_calc.segments.table import Segments


class Reason(IntFlag):
    """Why a segment does not count. Totals count it once, under the first that applies."""

    outside_test = auto()
    incomplete = auto()
    logbook = auto()
    instrument_swap = auto()
    not_online = auto()
    invalid_sector = auto()
    anemometer_disagreement = auto()
    no_density = auto()
    meter_fault = auto()
    outside_limits = auto()
    between_readings = auto()
    short_run = auto()


class State(IntEnum):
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


class Assessed(Segments):
    """Closed segments. A gap in the data is there too, as segments with no values."""

    measured_wind_speed_mps = _Column()
    """Vm: the mean of the declared anemometers' means."""
    test_wind_speed_mps = _Column()
    """Vt: Vm with the site's adjustment."""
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
    power_factor = _Column()
    system_kwh = _Column()
    auxiliary_kwh = _Column()
    measured_kwh = _Column()
    reference_power_kw = _Column()
    predicted_kwh = _Column()

    @cached_property
    def reasons(self) -> Ints:
        """Bits of `Reason`. A pending segment carries the one that would reject it if the test ended now."""
        return self["reasons"].astype(np.int64)

    @property
    def state(self) -> Ints:
        return self["state"].astype(np.int64)

    @property
    def time_class(self) -> Ints:
        return self["time_class"].astype(np.int64)

    @property
    def valid(self) -> Mask:
        return np.equal(self["state"], State.valid.value)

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

    @property
    def fit_for_curve(self) -> Mask:
        """Whether a segment, if it has a density, counts in the IEC curve and in degradation.

        It must be complete, operational, in the valid sector, with agreeing anemometers, and not rejected in the
        logbook.
        """
        unfit = (
            Reason.outside_test
            | Reason.incomplete
            | Reason.logbook
            | Reason.instrument_swap
            | Reason.invalid_sector
            | Reason.anemometer_disagreement
        )
        operational = self.time_class == TimeClass.operational.value
        has_values = np.isfinite(self.test_wind_speed_mps + self.mean_power_kw)
        fit: Mask = ~self.has(unfit) & operational & has_values
        return fit

    def has(self, reasons: Reason) -> Mask:
        """Where any of these reasons applies."""
        return (self.reasons & reasons.value).astype(np.bool_)


UNTRUSTED = Reason.logbook | Reason.instrument_swap | Reason.anemometer_disagreement


def free_wind(segments: Assessed, channels: Iterable[str], plan: Plan) -> Mask:
    """Where these channels are complete, the mast is out of the wake, and no `UNTRUSTED` reason applies."""
    used = ~segments.has(UNTRUSTED | Reason.invalid_sector)
    for name in (*channels, *(["wind_direction_deg"] if plan.site.invalid_sectors_deg else [])):
        used &= np.isfinite(segments[name]) & ~(segments[f"{name}_share"].round(9) < plan.rules.min_sample_share)
    return used
