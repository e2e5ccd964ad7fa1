"""The rules that say which results a segment counts in. One table serves the calculation, dashboard and report."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Ints, Mask
from stream_calc.segments.rules import agreement, measurement, operation
from stream_calc.segments.rules.inputs import RuleInput
from stream_calc.segments.table import Reason, ResultGroup

_ENERGY, _CURVES, _GUARANTEE, _ASTM, _DEGRADATION, _WIND = ResultGroup
_ALL_BUT_WIND = _ENERGY | _CURVES | _GUARANTEE | _ASTM | _DEGRADATION
_ALL = _ALL_BUT_WIND | _WIND


class Rule(NamedTuple):
    reason: str
    label: str
    clause: str
    explanation: str
    applies: Callable[[RuleInput], Mask] | None
    """None for the rules on runs, which `reasons_and_states` applies to the segments that the others accept."""
    keeps_from: ResultGroup
    unless: Mapping[ResultGroup, Callable[[RuleInput], Mask]] = {}
    """Exceptions to `keeps_from`: for some of its groups, which segments count there although the rule applies."""

    @property
    def bit(self) -> int:
        return Reason[self.reason].value


RULES = (
    Rule(
        "outside_test",
        "Outside the test",
        "PTC 42 3.11.2",
        "It begins before the test's start or ends after its end. It is shown, and counts in no result.",
        agreement.outside_test,
        _ALL,
    ),
    Rule(
        "incomplete",
        "Incomplete",
        "PTC 42 3.14",
        "A declared anemometer, power, or the vane where the plan has sectors, is missing or has too few samples; or a"
        " channel that the plan limits has no value.",
        measurement.incomplete,
        _ALL,
        unless={_WIND: measurement.wind_is_measured, _ASTM: measurement.has_astm_readings},
    ),
    Rule(
        "logbook",
        "Rejected in the logbook",
        "PTC 42 3.14, 3.15",
        "An agreed logbook entry rejects a period that overlaps it.",
        agreement.rejected_in_logbook,
        _ALL,
    ),
    Rule(
        "instrument_swap",
        "Instrument swap",
        "PTC 42 3.17",
        "One instrument took another's place during it.",
        measurement.instrument_swap,
        _ALL,
    ),
    Rule(
        "not_online",
        "Not on line",
        "PTC 42 3.12.1",
        "The turbine was not on line throughout; without an on-line signal, it was not available or gave no power."
        " Hours without power in good wind are a stop, whatever the signals say.",
        operation.not_online,
        _ALL_BUT_WIND,
        unless={_CURVES | _ASTM: operation.idles_by_design},
    ),
    Rule(
        "invalid_sector",
        "Invalid sector",
        "PTC 42 4.3.2",
        "The mean wind direction lies in a sector that the plan excludes.",
        agreement.invalid_sector,
        _ALL,
    ),
    Rule(
        "anemometer_disagreement",
        "Anemometers disagree",
        "PTC 42 4.2.2",
        "The two anemometers' means differ by more than the plan allows.",
        measurement.disagreement,
        _ALL,
    ),
    Rule(
        "no_density",
        "No air density",
        "PTC 42 5.5",
        "It has no air density, or one outside the columns of the reference table.",
        measurement.no_density,
        _ALL_BUT_WIND,
        unless={_DEGRADATION | _ASTM: measurement.test_has_no_density},
    ),
    Rule(
        "meter_fault",
        "No metered energy",
        "PTC 42 5.4",
        "The meter gives no energy for it: a reading is missing, or a step is more than the turbine can make, or far"
        " from mean power times time.",
        measurement.meter_fault,
        _ENERGY,
    ),
    Rule(
        "impossible_power",
        "Impossible power",
        "PTC 42 3.14",
        "Its power is further above the rating, or further below 0, than the turbine can go.",
        measurement.impossible_power,
        _ALL_BUT_WIND,
    ),
    Rule(
        "outside_limits",
        "Outside agreed limits",
        "PTC 42 3.10",
        "A channel, the power factor or the turbulence is outside limits that the plan sets.",
        agreement.outside_limits,
        _ALL_BUT_WIND,
    ),
    Rule(
        "curtailed",
        "Curtailed",
        "PTC 42 3.10",
        "The power limit was under rated power, and the wind could reach that limit.",
        operation.is_curtailed,
        _ALL_BUT_WIND,
    ),
    Rule(
        "no_adjustment",
        "No wind adjustment",
        "PTC 42 5.2",
        "The plan's table of wind adjustments, or its site calibration, lacks its direction.",
        agreement.no_adjustment,
        _ALL_BUT_WIND,
    ),
    Rule(
        "outside_reference",
        "Beyond the reference curve",
        "PTC 42 5.3.1",
        "The wind is beyond the reference curve's rows, so there is no power to compare with.",
        agreement.outside_reference,
        _ENERGY | _GUARANTEE,
    ),
    Rule(
        "between_readings",
        "Between meter readings",
        "PTC 42 5.4.1",
        "It lies between the same two meter readings as a rejected segment, and a run starts and ends on a reading.",
        None,
        _ENERGY,
    ),
    Rule(
        "short_run",
        "Short run",
        "PTC 42 3.12",
        "It belongs to an unbroken series of otherwise valid segments that is shorter than the minimum run.",
        None,
        _ENERGY,
    ),
    Rule(
        "suspect",
        "Suspect sensor",
        "PTC 42 3.14",
        "An alert of icing, or of a stuck or biased sensor, covers it. It waits until the rejection proposed in the"
        " logbook is agreed or withdrawn.",
        measurement.is_suspect,
        _ALL,
        unless={_WIND: measurement.wind_is_trusted},
    ),
    Rule(
        "power_capped",
        "Power capped",
        "NREL 9.4.1.2",
        "Power lay flat below rated for an hour or more, in wind that gives more, and nothing explains it.",
        operation.power_capped,
        _DEGRADATION,
    ),
    Rule(
        "not_operational",
        "Not operational time",
        "NREL 9.4.1.1",
        "The turbine gave power, but its time is classed as non-operational, excluded or unknown.",
        operation.not_operational,
        _ALL_BUT_WIND & ~_ENERGY,
        unless={_ASTM: operation.class_is_unknown},
    ),
    Rule(
        "no_humidity",
        "No humidity",
        "IEC 61400-12-1",
        "The plan asks for the density of moist air, and it has no humidity.",
        measurement.no_humidity,
        _CURVES,
    ),
    Rule(
        "no_correction",
        "No rotor or turbulence correction",
        "IEC 61400-12-1",
        "It lacks the rotor-equivalent wind speed or the turbulence, by which the plan corrects the curve.",
        measurement.no_correction,
        _CURVES,
    ),
)
"""Totals count a segment once, under the first rule that rejects it."""


def apply_rules(inputs: RuleInput) -> tuple[Ints, Ints]:
    """Each segment's `Reason` bits, and the bits of each `ResultGroup` that they keep it from. Runs come later."""
    reasons, kept_from = np.zeros((2, len(inputs.segments)), dtype=np.int64)
    for rule in RULES:
        if rule.applies and (applies := rule.applies(inputs)).any():
            reasons[applies] |= rule.bit
            excepted = sum(groups.value * where(inputs) for groups, where in rule.unless.items())
            kept_from |= applies * (rule.keeps_from.value & ~excepted)
    return reasons, kept_from


GROUP_LABELS = {
    _ENERGY: "TER, test power curve and AER",
    _CURVES: "IEC power curve",
    _GUARANTEE: "Guaranteed mean power",
    _ASTM: "ASTM curve and noise",
    _DEGRADATION: "Degradation",
    _WIND: "Shear, correlation and turbulence",
}


def groups_in(bits: int) -> list[str]:
    """The names of the groups in a segment's `ResultGroup` bits."""
    return [str(group.name) for group in ResultGroup(bits)]


def reasons_in(bits: int) -> list[str]:
    """The names of the reasons in a segment's `Reason` bits."""
    return [rule.reason for rule in RULES if bits & rule.bit]
