"""What a rule is given to judge."""

from collections.abc import Sequence
from typing import NamedTuple

from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.segments.table import AssessedSegments


class WholeTestFacts(NamedTuple):
    """What the whole test has shown, where that bears on a single segment."""

    meter_findings: int = 0
    """Bits of `MeterFinding`."""
    highest_power_tenths: int = 0
    """The highest mean power, in tenths of rated."""


class RuleInput(NamedTuple):
    """The segments that a rule judges, with the plan and the logbook."""

    plan: Plan
    segments: AssessedSegments
    logbook: Sequence[Entry]
    has_density: bool = True
    """Whether any segment of the whole test has an air density."""
    facts: WholeTestFacts = WholeTestFacts()
