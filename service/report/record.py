"""What a report is made from."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.segments import Assessed


class Imprint(NamedTuple):
    """What marks a report as issued."""

    number: int
    issued: datetime
    author: str
    note: str | None


@dataclass(frozen=True)
class Record:
    plan: Plan
    results: Results
    segments: Assessed
    imprint: Imprint | None = None
    notice: str | None = None
    """A warning that every reader must see, such as that the data is simulated."""

    @cached_property
    def valid(self) -> Assessed:
        return self.segments.take(self.segments.valid)

    @cached_property
    def in_test(self) -> Assessed:
        return self.segments.take(self.segments.in_test)
