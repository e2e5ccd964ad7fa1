"""The rules that say which results a segment counts in: their table, and each rule's test, by subject."""

from stream_calc.segments.rules.agreement import covered_up_to_mps, limits_without_value
from stream_calc.segments.rules.inputs import RuleInput, WholeTestFacts
from stream_calc.segments.rules.measurement import incomplete_channels
from stream_calc.segments.rules.operation import unexplained_flat_power
from stream_calc.segments.rules.table import GROUP_LABELS, RULES, Rule, apply_rules, groups_in, reasons_in

__all__ = [
    "GROUP_LABELS",
    "RULES",
    "Rule",
    "RuleInput",
    "WholeTestFacts",
    "apply_rules",
    "covered_up_to_mps",
    "groups_in",
    "incomplete_channels",
    "limits_without_value",
    "reasons_in",
    "unexplained_flat_power",
]
