"""What a test needs from outside the checkout. Without it, the test skips and says how to get it."""

import os
import shutil
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
NO_DATA_SETS = "needs the public data sets in a folder `shared` beside the checkout: see docs/development.md"
"""The only reason for a skip that CI accepts."""


def shared(relative):
    if not SHARED.exists():
        pytest.skip(NO_DATA_SETS)
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs {path}: see docs/development.md")
    return path


def program(name, package):
    """The path of a program. Debian keeps servers off a user's PATH, so their folders are searched too."""
    folders = [os.environ["PATH"], "/usr/sbin", *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"))[::-1])]
    found = shutil.which(name, path=os.pathsep.join(folders))
    if not found:
        pytest.skip(f"needs {name}: install the package `{package}` (apt install {package})")
    return found


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") and NO_DATA_SETS not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"CI allows no skip: {report.longrepr}"
    return report


def pytest_terminal_summary(terminalreporter):
    reasons = Counter(report.longrepr[2] for report in terminalreporter.stats.get("skipped", []))
    if reasons:
        terminalreporter.section("skipped, and how to run them")
    for reason, count in reasons.most_common():
        terminalreporter.line(f"{count:4}  {reason.removeprefix('Skipped: ')}")
