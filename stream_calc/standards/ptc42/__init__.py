"""ASME PTC 42-1988: the energy ratios of an acceptance test."""
