"""Detect faults. The detectors keep no clock, so files, live data and replays give the same alerts."""
