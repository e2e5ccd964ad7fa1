"""From a source's rows to the channels' readings: mapping, calibration, clock shifts and "first wins"."""
