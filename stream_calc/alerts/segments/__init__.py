"""Detectors that find faults in closed segments."""
