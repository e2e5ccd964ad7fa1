"""Icing. Both cups may slow together, so comparing them is not enough.

Ice needs air near or below freezing that has been damp. In such air, three things point to it: wind that passes a
vane without moving it, a cup that stands while the air moves, and cups that part. Each counts only if it began in
the cold: a sensor that was already at fault in warm air is broken, not iced. When no cup turns, ice and
calm look alike. That counts only in what a hygrometer shows to be freezing fog, and only after longer than calm lasts.
"""

import numpy as np

from stream_calc.alerts.segments.disagreement import Pair
from stream_calc.alerts.segments.episodes import Diagnosis, Trigger, Watch
from stream_calc.alerts.segments.window import VANE, Window
from stream_calc.arrays import Mask

_DAMP_PERCENT = 80
_FOG_COLDER_C = 1.5
"""The plan's limit allows for melting ice and for a thermometer far below the cups. New ice needs a real frost."""
_ICE_LASTS_HOURS = 24
_STILL_VANE_SD_DEG = 0.5
"""Even in very stable air, a free vane wanders by a degree or two."""
_VANE_STARTS_MPS, _CUP_STARTS_MPS = 1.0, 1.5
"""Above the speeds at which sound sensors begin to move."""
_WIND_RUN_M = 5000
"""So much air holds many eddies, and no free vane lets it pass unmoved: half an hour at 3 m/s."""
_SIGN_MINUTES = 30
_LONGEST_CALM_MINUTES = 120


def icing(window: Window, pair: Pair | None, shaded: Mask) -> Watch:
    humidity, wind_mps = window["relative_humidity_percent"], window.wind_mps
    icy = window.cold & window.recently("damp_ms", ~(humidity < _DAMP_PERCENT), _ICE_LASTS_HOURS)
    warm = window.temperature_c > window.limits.icing_below_c

    def began_cold(mark: str, fault: Mask, sound: Mask) -> Mask:
        broken = fault & warm & window.windy
        return fault & icy & np.not_equal(window.before(mark, broken, broken | sound), 1)

    vane_moves, vane_rests = window.moves(VANE, _STILL_VANE_SD_DEG), window.rests(VANE, _STILL_VANE_SD_DEG)
    vane_held = began_cold("vane_broken", vane_rests & (wind_mps >= _VANE_STARTS_MPS), vane_moves)
    air_moves = window.windy | (wind_mps >= _CUP_STARTS_MPS)
    held = {
        cup: began_cold(f"{cup}_broken", stands & air_moves, ~stands & window.cup_moves[cup])
        for cup, stands in window.cup_stands.items()
    }
    cup_held = held[window.cups[0]] | held[window.cups[-1]]
    parted = np.zeros_like(icy)
    if pair:
        parted = began_cold("cups_apart", pair.parted & ~shaded, pair.compared & ~pair.parted)
    fog = window.foggy & (window.temperature_c <= window.limits.icing_below_c - _FOG_COLDER_C)
    creeping = np.fmax(window[window.cups[0]], window[window.cups[-1]]) < _VANE_STARTS_MPS
    at_rest = fog & (window.no_cup_turns | (creeping & ~vane_moves))
    sign = vane_held | cup_held | parted | at_rest

    def diagnose(at: int) -> Diagnosis:
        if cup_held[at]:
            cup = next(cup for cup in window.cups if held[cup][at])
            seen = f"{cup} stood at {window[cup][at]:.2f} m/s although there was wind"
        elif pair and parted[at]:
            seen = pair.readings(at)
        elif vane_held[at]:
            seen = f"The vane stayed at {window[VANE][at]:.0f} deg in a wind of {wind_mps[at]:.1f} m/s"
        else:
            seen = "The cups have hardly turned for longer than a calm lasts"
        damp = "" if np.isnan(humidity[at]) else f" and {humidity[at]:.0f} % humidity"
        return Diagnosis(None, "icing", f"{seen}, at {window.temperature_c[at]:z.1f} deg C{damp}.")

    weight = None
    if np.count_nonzero(sign):
        most, least = (1 / max(window.count(each), 2) for each in (_SIGN_MINUTES, _LONGEST_CALM_MINUTES))
        run_share = np.where(vane_held, wind_mps * (window.segments.length_ms / 1000 / _WIND_RUN_M), 0)
        weight = np.where(cup_held | parted, most, run_share.clip(least, most))
    judged = sign | warm | (wind_mps >= _CUP_STARTS_MPS) | vane_moves
    tally = Trigger(needed=1, among=window.count(6 * 60), clear=window.count(60))
    return Watch("icing", "icing", judged, sign, diagnose, tally, weight)
