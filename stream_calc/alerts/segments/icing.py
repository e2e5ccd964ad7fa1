"""Detect iced wind sensors. Both cups may slow together, so comparing them is not enough.

Ice needs air near or below freezing that has been damp. In such air there are three symptoms: a vane that does not move
in wind, a cup that stands while the air moves, and cups that disagree. Each counts only if it began in the cold: a
sensor that was already at fault in warm air is broken, not iced. When no cup turns, ice and calm look alike. That
counts only in freezing fog, as a hygrometer shows it, and only once it has lasted longer than a calm does.
"""

import numpy as np

from stream_calc.alerts.segments.disagreement import CupPair
from stream_calc.alerts.segments.episodes import Condition, Diagnosis, Trigger
from stream_calc.alerts.segments.window import VANE, Window
from stream_calc.arrays import Mask
from stream_calc.channels import label_of

_DAMP_PERCENT = 80
_FOG_COLDER_C = 1.5
"""The plan's limit allows for melting ice and for a thermometer far below the cups. New ice needs a real frost."""
_ICE_LASTS_HOURS = 24
_STILL_VANE_SD_DEG = 0.5
"""Even in very stable air, a free vane wanders by a degree or two."""
_VANE_STARTS_MPS, _CUP_STARTS_MPS = 1.0, 1.5
"""Above the speeds at which healthy sensors begin to move."""
_WIND_RUN_M = 5000
"""So much air holds many eddies, and no free vane lets it pass unmoved: half an hour at 3 m/s."""
_SYMPTOM_MINUTES = 30
_LONGEST_CALM_MINUTES = 120


def icing(window: Window, pair: CupPair | None, shaded: Mask) -> Condition:
    humidity, wind_mps = window["relative_humidity_percent"], window.wind_mps
    icy = window.cold & window.recently("damp_ms", ~(humidity < _DAMP_PERCENT), _ICE_LASTS_HOURS)
    warm = window.temperature_c > window.limits.icing_below_c

    def began_cold(key: str, fault: Mask, healthy: Mask) -> Mask:
        broken = fault & warm & window.windy
        return fault & icy & np.not_equal(window.latest_before(key, broken, broken | healthy), 1)

    vane_varies = window.varies(VANE, _STILL_VANE_SD_DEG)
    vane_is_constant = window.is_constant(VANE, _STILL_VANE_SD_DEG)
    vane_frozen = began_cold("vane_broken", vane_is_constant & (wind_mps >= _VANE_STARTS_MPS), vane_varies)
    air_moves = window.windy | (wind_mps >= _CUP_STARTS_MPS)
    frozen = {
        cup: began_cold(f"{cup}_broken", at_standstill & air_moves, ~at_standstill & window.cup_varies[cup])
        for cup, at_standstill in window.cup_at_standstill.items()
    }
    cup_frozen = frozen[window.cups[0]] | frozen[window.cups[-1]]
    disagree = np.zeros_like(icy)
    if pair:
        disagree = began_cold("cups_apart", pair.disagree & ~shaded, pair.compared & ~pair.disagree)
    fog = window.foggy & (window.temperature_c <= window.limits.icing_below_c - _FOG_COLDER_C)
    creeping = np.fmax(window[window.cups[0]], window[window.cups[-1]]) < _VANE_STARTS_MPS
    at_rest = fog & (window.no_cup_turns | (creeping & ~vane_varies))
    symptom = vane_frozen | cup_frozen | disagree | at_rest

    def diagnose(at: int) -> Diagnosis:
        if cup_frozen[at]:
            cup = next(cup for cup in window.cups if frozen[cup][at])
            seen = f"{label_of(cup)} stood at {window[cup][at]:.2f} m/s although there was wind"
        elif pair and disagree[at]:
            seen = pair.describe(at)
        elif vane_frozen[at]:
            seen = f"The vane stayed at {window[VANE][at]:.0f} deg in a wind of {wind_mps[at]:.1f} m/s"
        else:
            seen = "The cups have hardly turned for longer than a calm lasts"
        damp = "" if np.isnan(humidity[at]) else f" and {humidity[at]:.0f} % humidity"
        return Diagnosis(None, "icing", f"{seen}, at {window.temperature_c[at]:z.1f} deg C{damp}.")

    weight = None
    if np.count_nonzero(symptom):
        heaviest, lightest = (
            1 / max(window.segments_in(each), 2) for each in (_SYMPTOM_MINUTES, _LONGEST_CALM_MINUTES)
        )
        run_share = np.where(vane_frozen, wind_mps * (window.segments.length_ms / 1000 / _WIND_RUN_M), 0)
        weight = np.where(cup_frozen | disagree, heaviest, run_share.clip(lightest, heaviest))
    judged = symptom | warm | (wind_mps >= _CUP_STARTS_MPS) | vane_varies
    trigger = Trigger(needed=1, among=window.segments_in(6 * 60), to_resolve=window.segments_in(60))
    return Condition("icing", "icing", judged, symptom, diagnose, trigger, weight)
