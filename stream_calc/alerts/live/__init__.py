"""Detectors that find faults as messages arrive and time passes."""
