"""Settings and fixtures for every test."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["PYTHONPATH"] = str(Path(__file__).parents[1])  # the processes that tests start run this checkout
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads spin, and tests already fill the cores

# The same examples on every run and no deadline, so that a result never depends on luck or on the machine's load.
settings.register_profile("repeatable", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("repeatable")

pytest.register_assert_rewrite("tests.support")
pytest_plugins = ["tests.support.mosquitto", "tests.support.needs", "tests.support.postgres"]


def pytest_collection_finish():
    gc.freeze()  # full collections then pass over the modules and the tests
    gc.set_threshold(20_000, 20, 20)
