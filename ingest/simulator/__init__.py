"""A simulated test with known results. Values depend only on the scenario and the time, so any span repeats."""

from ingest.simulator.faults import CupFault
from ingest.simulator.logger import records, samples, write_plan
from ingest.simulator.model import Scenario

__all__ = ["CupFault", "Scenario", "records", "samples", "write_plan"]
