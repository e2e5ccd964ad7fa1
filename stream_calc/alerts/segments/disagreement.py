"""Detect anemometers that disagree (PTC 42 4.2.2), and name the likely cause."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream_calc.alerts.model import Finding
from stream_calc.alerts.segments.episodes import Condition, Diagnosis, Trigger
from stream_calc.alerts.segments.window import CUPS, VANE, Window
from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.channels import label_of
from stream_calc.times import to_iso

SECTOR_DEG = 10
NO_DIRECTION = 360 // SECTOR_DEG
SECTORS = NO_DIRECTION + 1
"""Segments without a direction share one more sector."""

_AGREEMENTS_NEEDED = 3
"""A sector in which the cups agreed so often is not in the mast's shadow."""
SHADOW_WIDTH_DEG = 45


@dataclass
class CupPair:
    """The two cups' means in each segment, compared."""

    window: Window

    @cached_property
    def compared(self) -> Mask:
        """Where both means are complete, in the valid sector, and above calm."""
        window, share = self.window, self.window.plan.rules.min_sample_share
        complete = (window[f"{CUPS[0]}_share"] >= share) & (window[f"{CUPS[1]}_share"] >= share)
        higher_mps: Floats = np.maximum(window[CUPS[0]], window[CUPS[1]]).round(6)
        return complete & window.in_sector & (higher_mps >= window.limits.calm_mps)

    @cached_property
    def disagree(self) -> Mask:
        return self.compared & self.window.segments.cups_disagree

    @cached_property
    def second_is_low(self) -> Mask:
        return self.window[CUPS[1]] < self.window[CUPS[0]]

    @cached_property
    def sector(self) -> Ints:
        direction_deg = self.window[VANE]
        return np.where(np.isnan(direction_deg), 360, direction_deg % 360).astype(np.int64) // SECTOR_DEG

    def low_cup(self, at: int) -> str:
        return CUPS[int(self.second_is_low[at])]

    def describe(self, at: int) -> str:
        high_mps, low_mps = sorted((self.window[cup][at] for cup in CUPS), reverse=True)
        return f"{label_of(self.low_cup(at))} read {low_mps:.2f} m/s against {high_mps:.2f} m/s"


def disagreement(pair: CupPair, shaded: Mask, agreements: list[int]) -> Condition:
    """`shaded` marks the segments from sectors that the mast shades. `agreements`, by sector, is updated."""
    window, limits = pair.window, pair.window.limits
    earlier = list(agreements)
    agreeing = pair.compared & ~pair.disagree
    counts = np.bincount(pair.sector[agreeing], minlength=SECTORS).tolist()
    agreements[:] = [min(old + new, _AGREEMENTS_NEEDED) for old, new in zip(earlier, counts, strict=True)]

    def is_new_direction(at: int) -> bool:
        """The cups have agreed, but never with the wind from here."""
        agreed = earlier + np.bincount(pair.sector[:at][agreeing[:at]], minlength=SECTORS)
        here = pair.sector[at]
        return bool(here != NO_DIRECTION and agreed[here] < _AGREEMENTS_NEEDED <= agreed.sum() - agreed[here])

    def diagnose(at: int) -> Diagnosis:
        low, high = pair.low_cup(at), CUPS[not pair.second_is_low[at]]
        at_standstill = window.cup_at_standstill[low][at] or window.cup_is_constant[low][at]
        if window.cold[at] and (at_standstill or not shaded[at]):
            cause, reason = "icing", f"The air was at {window.temperature_c[at]:z.1f} deg C."
        elif at_standstill:
            cause, reason = "dead_sensor", "Its reading does not follow the wind at all."
        elif window.cup_is_constant[high][at] and np.isfinite(window[f"{high}_sd"][at]):
            cause, reason = "dead_sensor", f"But it is {label_of(high)} that does not follow the wind."
        elif shaded[at] or is_new_direction(at):
            window.carried["shadow_deg"] = round(float(window[VANE][at]))
            history = "they usually part" if shaded[at] else "they have not yet agreed, as they have from others"
            cause, reason = "mast_shadow", f"The wind came from {window[VANE][at]:.0f} deg, from where {history}."
        else:
            cause, reason = "drift", "It still turns, and neither frost nor the wind's direction explains it."
        return Diagnosis(low, cause, f"{pair.describe(at)}. {reason}")

    def review(finding: Finding, symptoms: Ints) -> Finding:
        """A shadow is narrow, so a cup that stays low when the wind has turned is itself at fault."""
        if finding.cause != "mast_shadow":
            return finding
        turn_deg = np.abs((window[VANE][symptoms] - window.carried["shadow_deg"] + 180) % 360 - 180)
        same_cup = pair.second_is_low[symptoms] == (finding.channel == CUPS[1])
        elsewhere = symptoms[(turn_deg > SHADOW_WIDTH_DEG) & same_cup & ~shaded[symptoms]]
        if not len(elsewhere):
            return finding
        at = int(elsewhere[0])
        turned = f"by {to_iso(int(window.end_ms[at]))}, after the wind had turned to {window[VANE][at]:.0f} deg"
        return finding._replace(cause="drift", evidence=f"{pair.describe(at)} {turned}, so the mast is not the cause.")

    trigger = Trigger(limits.disagreeing_segments, among=limits.compared_segments, to_resolve=limits.compared_segments)
    return Condition(
        "disagreement",
        "anemometer_disagreement",
        pair.compared,
        pair.disagree,
        diagnose,
        trigger,
        side=pair.second_is_low,
        review=review,
    )
