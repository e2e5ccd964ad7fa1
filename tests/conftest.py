"""Fixtures that any test may use, and the closing account of what was skipped."""

import os
from collections import Counter

import pytest
from hypothesis import HealthCheck, settings

# The same examples on every run and no deadline, so that a result never depends on luck or on the machine's load.
settings.register_profile("repeatable", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("repeatable")

pytest.register_assert_rewrite("tests.support")
pytest_plugins = ["tests.support.mosquitto", "tests.support.postgres"]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI allows no skip: {report.longrepr}"
    return report


def pytest_terminal_summary(terminalreporter):
    reasons = Counter(report.longrepr[2] for report in terminalreporter.stats.get("skipped", []))
    if reasons:
        terminalreporter.section("skipped, and how to run them")
    for reason, count in reasons.most_common():
        terminalreporter.line(f"{count:4}  {reason.removeprefix('Skipped: ')}")
