"""Turn a source's rows into calibrated channels: mapping, calibration, clock shifts, and merging of duplicates."""
