"""The fleet's turbines, each under its current plan."""

from typing import NamedTuple

from stream_calc.plan import Plan


class Turbine(NamedTuple):
    id: str
    plan: Plan
    version: int
    worker: str


class Turbines:
    def __init__(self) -> None:
        self.own: dict[str, Turbine] = {}
        """Those that this process takes in and calculates: none while it stands by."""

    def get(self, turbine_id: str) -> Turbine | None:
        return self.own.get(turbine_id)
