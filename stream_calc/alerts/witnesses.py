"""Whether a sensor that has not moved for a while is at fault.

That alone proves nothing, as the air may be calm or steady. So each rule needs a witness: another instrument that
shows wind, or shows it changing.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from statistics import median
from typing import NamedTuple

from stream_calc.alerts.faults import Fault, Faults
from stream_calc.alerts.gauges import Gauge
from stream_calc.alerts.window import CUPS, STANDSTILL_MPS, VANE
from stream_calc.plan import Plan

LEAST_LOOKS = 10
_FINE_STEP = {CUPS[0]: 0.2, CUPS[1]: 0.2, VANE: 5.0}
"""A coarser sensor can hold one value in a steady wind."""
_GUSTY_SHARE = 0.04
_DEAD_BAND_DEG = 15
_PRODUCING_SHARE = 0.1


class Look(NamedTuple):
    time_ms: int
    values: dict[str, float | None]


class Stall(NamedTuple):
    cause: str
    evidence: str


def proof_of_wind_kw(plan: Plan) -> float:
    return _PRODUCING_SHARE * (plan.turbine.rated_power_kw or inf)


@dataclass
class Witnesses:
    plan: Plan
    faults: Faults
    gauges: Mapping[str, Gauge]
    looks: Sequence[Look]

    def values(self, channel: str) -> list[float]:
        return [value for look in self.looks if (value := look.values.get(channel)) is not None]

    def stall(self, gauge: Gauge) -> Stall | None:
        if len(own := self.values(gauge.channel)) < LEAST_LOOKS:
            return None
        value, is_flat = own[-1], min(own) == max(own)
        if gauge.channel == VANE:
            cause, seen, signs = "flat_line", f"stayed at {value:.1f} deg", self._for_a_vane(gauge, value)
        elif max(own) < (2 if is_flat else 1) * STANDSTILL_MPS:
            cause, seen, signs, is_flat = "dead_sensor", f"stood at {value:.2f} m/s", self._of_wind(gauge), True
        else:
            cause, seen, signs = "flat_line", f"stayed at {value:.2f} m/s", self._of_gusts(gauge, value)
        witness = next(signs, None) if is_flat else None
        return Stall(cause, f"{gauge.channel} {seen} while {witness}") if witness else None

    def _of_wind(self, cup: Gauge) -> Iterator[str]:
        is_trusted = Fault("stuck_sensor", cup.twin) not in self.faults.opened_ms
        if is_trusted and (wind_mps := self._usual(cup.twin)) >= self.plan.alerts.calm_mps:
            yield f"{cup.twin} read {wind_mps:.2f} m/s"
        if (power_kw := self._usual("power_kw")) >= proof_of_wind_kw(self.plan):
            yield f"the turbine gave {power_kw:.0f} kW"

    def _of_gusts(self, cup: Gauge, value: float) -> Iterator[str]:
        twin, calm_mps = self.gauges.get(cup.twin), self.plan.alerts.calm_mps
        is_windy = max(value, self._usual(cup.twin)) >= calm_mps
        if twin and is_windy and (spread_mps := self._spread(cup.twin)) > 2.5 * min(cup.step, twin.step):
            yield f"{cup.twin} varied by {spread_mps:.2f} m/s"
        if value >= calm_mps and cup.is_lively and cup.step <= _FINE_STEP[cup.channel]:
            yield from (f"{name} kept changing" for name in (VANE, "power_kw") if self._spread(name))

    def _for_a_vane(self, vane: Gauge, value: float) -> Iterator[str]:
        if not vane.is_lively or vane.step > _FINE_STEP[VANE]:
            return
        if all(abs((each + 180) % 360 - 180) < _DEAD_BAND_DEG for each in (value, vane.moved_from)):
            return  # a potentiometer has a gap at north, in which it reads one value
        for cup in CUPS:
            wind_mps = self._usual(cup)
            if wind_mps >= self.plan.alerts.calm_mps + 1 and self._spread(cup) >= _GUSTY_SHARE * wind_mps:
                yield f"a gusty wind blew at {wind_mps:.1f} m/s"

    def _usual(self, channel: str) -> float:
        values = self.values(channel)
        return median(values) if 2 * len(values) > len(self.looks) else 0.0

    def _spread(self, channel: str) -> float:
        """Its range, if it kept changing; else 0."""
        values = self.values(channel)
        changes = sum(before != after for before, after in pairwise(values))
        return max(values) - min(values) if 4 * changes >= len(self.looks) else 0.0
