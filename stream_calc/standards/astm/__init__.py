"""ASTM E1240: the performance test of a small turbine."""
