"""Measuring other processes on Linux, and printing what was measured."""

import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

_RUN_AND_MEASURE = """
import resource, subprocess, sys, time
began_s = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000)
"""


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def cpu_s(pid: int) -> float:
    """User and system time of all of a running process's threads, to the clock's tick."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mb(pid: int) -> float:
    """The most resident memory that a running process has had."""
    return int(_entry(f"/proc/{pid}/status", "VmHWM").split()[0]) / 1000


def cost_of(command: Sequence[str], environment: Mapping[str, str] | None = None) -> Cost:
    """Run a command to its end, which must be a success.

    A process's peak memory begins at the size of its parent, so a small one in between starts it.
    """
    starter = [sys.executable, "-I", "-S", "-c", _RUN_AND_MEASURE]
    printed = subprocess.run([*starter, *command], env=environment, stdout=subprocess.PIPE, check=True).stdout
    return Cost(*map(float, printed.split()))


def against(ratio: float, at_most: float) -> str:
    """A figure beside its target."""
    return f"{ratio:.2f} ({'meets' if ratio <= at_most else 'MISSES'} {at_most:g})"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, followed by the hardware."""
    lines = [header, *([_cell(each) for each in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in (header, ["-" * width for width in widths], *lines[1:]):
        print("| " + " | ".join(map(str.ljust, line, widths)) + " |")
    processor = _entry("/proc/cpuinfo", "model name") or platform.machine()
    print(f"\n{processor}, {os.cpu_count()} cores, Python {platform.python_version()}\n")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _entry(path: str, name: str) -> str:
    found = re.search(rf"^{name}\s*:\s*(.*)", Path(path).read_text(), re.MULTILINE)
    return found[1] if found else ""
