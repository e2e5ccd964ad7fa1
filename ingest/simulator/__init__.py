"""A simulated test with planted truth. Each value depends on the scenario and its time alone, so any span repeats."""

from ingest.simulator.logger import records, samples, write_plan
from ingest.simulator.scenario import CupFault, Scenario

__all__ = ["CupFault", "Scenario", "records", "samples", "write_plan"]
