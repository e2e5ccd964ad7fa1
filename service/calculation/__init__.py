"""Keeping each turbine's calculation current, and reading its results."""
