"""Icing. Both cups may slow together, so comparing them is not enough.

Ice needs air near or below freezing that has been damp. In such air, three things point to it: wind that passes a
vane without moving it, a cup that stands while the air moves, and cups that part. Each counts only if it began in
the cold: a sensor that was already at fault in warm air is broken, not iced. When every sensor is at rest, ice and
calm look alike, and the segment says nothing.
"""

import numpy as np

from stream_calc.alerts.cups import Pair
from stream_calc.alerts.episodes import Diagnosis, Tally, Watch
from stream_calc.alerts.window import VANE, Window
from stream_calc.standards.binning import Mask

_DAMP_PERCENT = 80
_ICE_LASTS_HOURS = 24
_STILL_VANE_SD_DEG = 0.5
"""Even in very stable air, a free vane wanders by a degree or two."""
_WIND_RUN_M = 5000
"""So much air holds many eddies, and no free vane lets it pass unmoved: half an hour at 3 m/s."""
_STARTING_MPS = 1.5
"""Well above the speed at which any sound cup starts."""
_SIGN_MINUTES = 30


def icing(window: Window, pair: Pair | None, shaded: Mask) -> Watch:
    humidity = window["relative_humidity_percent"]
    icy = window.cold & window.recently("damp_ms", ~(humidity < _DAMP_PERCENT), _ICE_LASTS_HOURS)
    warm = window.temperature_c > window.limits.icing_below_c

    def began_cold(mark: str, fault: Mask, sound: Mask) -> Mask:
        broken = fault & warm & window.windy
        return fault & icy & np.not_equal(window.before(mark, broken, broken | sound), 1)

    vane_moves = window.moves(VANE, _STILL_VANE_SD_DEG)
    vane_held = began_cold("vane_broken", window.rests(VANE, _STILL_VANE_SD_DEG) & (window.wind_mps > 0), vane_moves)
    air_moves = window.windy | (window.wind_mps >= _STARTING_MPS)
    standing = window.cup_stands[window.cups[0]] | window.cup_stands[window.cups[-1]]
    cup_held = began_cold("cup_broken", standing & air_moves, ~standing & air_moves)
    parted = np.zeros_like(icy)
    if pair:
        parted = began_cold("cups_apart", pair.parted & ~shaded, pair.compared & ~pair.parted)
    sign = vane_held | cup_held | parted

    def diagnose(at: int) -> Diagnosis:
        if cup_held[at]:
            cup = next(cup for cup in window.cups if window.cup_stands[cup][at])
            seen = f"{cup} stood at {window[cup][at]:.2f} m/s although there was wind"
        elif pair and parted[at]:
            seen = pair.readings(at)
        else:
            seen = f"The vane stayed at {window[VANE][at]:.0f} deg in a wind of {window.wind_mps[at]:.1f} m/s"
        damp = "" if np.isnan(humidity[at]) else f" and {humidity[at]:.0f} % humidity"
        return Diagnosis(None, "icing", f"{seen}, at {window.temperature_c[at]:.1f} deg C{damp}.")

    run_share = np.where(vane_held, window.wind_mps, 0) * (window.segments.length_ms / 1000 / _WIND_RUN_M)
    most = 1 / max(window.count(_SIGN_MINUTES), 2)
    weight = np.where(cup_held | parted, most, np.minimum(run_share, most))
    judged = sign | warm | (window.wind_mps >= _STARTING_MPS) | vane_moves
    tally = Tally(needed=1, among=window.count(6 * 60), clear=window.count(60))
    return Watch("icing", "icing", judged, sign, diagnose, tally, weight)
