"""The test's logbook: what people decided about periods of it (PTC 42 3.14 and 3.15)."""

from stream_calc.logbook.entry import Entry, Proposal

__all__ = ["Entry", "Proposal"]
