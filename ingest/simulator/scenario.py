"""What is planted in a simulated test: the values that the calculation should find again."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class CupFault:
    """The second anemometer reads `gain` times the wind between two days of the test."""

    from_day: float
    to_day: float = math.inf
    gain: float = 0.8


@dataclass(frozen=True, slots=True)
class Scenario:
    """By default a healthy turbine that delivers exactly its reference curve, from 2025-01-01."""

    seed: int = 1
    turbine_id: str = "simulated"
    start_ms: int = 1_735_689_600_000
    energy_ratio: float = 1.0
    """The true TER at the start."""
    loss_percent_a_year: float = 0.0
    stops_a_month: float = 0.0
    grid_outages_a_month: float = 0.0
    cup_faults: tuple[CupFault, ...] = ()
