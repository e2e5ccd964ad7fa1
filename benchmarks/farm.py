"""Farms: how well stops and steps are found, and how time and memory grow with the turbines.

python -m benchmarks.farm accuracy [FARMS [SCATTER_PERCENT]]
python -m benchmarks.farm scale [TURBINES...]
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ingest.simulator.farm import Change, Event, SimulatedFarm
from stream_calc.times import DAY_MS, to_ms
from tests.support.farms import analysed, plans_of, rows_of, write_long, write_wide

DAYS = 365
WIDE = """
[sources.channels]
power_kw = "{id}.power_kw"
power_limit_kw = "{id}.power_limit_kw"
wind_speed_1_mps = "{id}.wind_speed_1_mps"
wind_direction_deg = "{id}.wind_direction_deg"
air_density_kgm3 = "{id}.air_density_kgm3"
"""


def accuracy(folder: Path, farms: float = 25, scatter_percent: float = 1.5) -> None:
    """Each seed gives a healthy farm of four, and one in which a turbine steps by 3 % and another stops."""
    healthy, bystanders, dated, sizes, costs = [], [], [], [], []
    for seed in range(100, 100 + int(farms)):
        random = np.random.default_rng(seed)
        step_day, stepped, stopped = int(random.integers(45, 320)), seed % 4 + 1, (seed + 1) % 4 + 1
        stops = tuple(Event(day, day + days) for day, days in ((30, 0.25), (90, 1), (150, 3), (240, 1), (300, 0.25)))
        sound = SimulatedFarm(seed=seed, scatter_percent=scatter_percent)
        farm = replace(sound, events={stopped: stops}, changes={stepped: Change(step_day, -3)})
        plans = plans_of(farm, folder)
        found = analysed(plans, rows_of(sound, DAYS))
        healthy += [each.results.neighbours for each in found.values()]
        found = analysed(plans, rows_of(farm, DAYS))
        bystanders += [each.results.neighbours for name, each in found.items() if name != farm.name(stepped)]
        steps = found[farm.name(stepped)].results.neighbours.steps
        dated.append(abs((to_ms(steps[0].time) - farm.start_ms) / DAY_MS - step_day) if len(steps) == 1 else np.inf)
        sizes += [each.percent for each in steps]
        free_kw = farm.records(stopped, DAYS).free_power_kw
        events = {to_ms(each.from_): each.lost_kwh for each in found[farm.name(stopped)].results.losses.events}
        for stop in stops:
            true_kwh = free_kw[round(144 * stop.from_day) : round(144 * stop.to_day)].sum() / 6
            cost_kwh = events.get(farm.start_ms + round(stop.from_day * DAY_MS), 0)
            costs.append((stop.to_day - stop.from_day, true_kwh, 100 * (cost_kwh / max(true_kwh, 1) - 1)))
    for name, results in (("healthy farms", healthy), ("beside a turbine that stepped", bystanders)):
        trends = sum(each.trend.finding != "none_shown" for each in results)
        alarms = sum(bool(each.steps) for each in results)
        print(f"{name}: {len(results)} turbine-years, {alarms} with a step, {trends} with a trend")
    print(f"steps of -3 %: {sum(each <= 7 for each in dated)} of {farms:g} within a week; days off: {sorted(dated)}")
    print(f"  size {np.mean(sizes):.2f} % +- {np.std(sizes):.2f}")
    days, true_kwh, errors = np.array(costs).T
    for length in np.unique(days):
        own = errors[(days == length) & (true_kwh >= 1000)]
        within = np.count_nonzero(np.abs(own) <= 5)
        print(f"stops of {24 * length:g} h, over 1 MWh: {within} of {len(own)} in 5 %, worst {abs(own).max():.1f} %")


def scale(sizes: list[int], folder: Path) -> None:
    for turbines in sizes:
        farm = SimulatedFarm(turbines=turbines, events={n: (Event(n, n + 4),) for n in range(1, turbines + 1)})
        rows, plan = rows_of(farm, DAYS), farm.write_plan(folder)
        _time_analyse(f"{turbines} turbines, long", plan, write_long(folder / "data.csv", rows))
        text = plan.read_text().replace('where = { turbine = "{id}" }', "").replace('"status"', '"{id}.status"')
        plan.write_text(text + WIDE)
        _time_analyse(f"{turbines} turbines, wide", plan, write_wide(folder / "data.csv", rows))


def _time_analyse(name: str, plan: Path, data: Path) -> None:
    """The peak is read from /proc: a child's `ru_maxrss` begins at its parent's size."""
    program = (
        "import atexit, runpy, sys;"
        "atexit.register(lambda: print(open('/proc/self/status').read(), file=sys.stderr));"
        "runpy.run_module('service', run_name='__main__')"
    )
    before = os.times()
    command = [sys.executable, "-c", program, "analyse", str(plan), str(data), "--json"]
    done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
    cpu_s = sum(os.times()[2:4]) - sum(before[2:4])
    peak_mib = int(done.stderr.split(b"VmHWM:")[1].split()[0]) / 1024
    print(f"{name}, {data.stat().st_size / 1e6:.0f} MB: {cpu_s:.1f} s of CPU, {peak_mib:.0f} MiB")


if __name__ == "__main__":
    numbers = list(map(float, sys.argv[2:]))
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1:2] == ["scale"]:
            scale(list(map(int, numbers)) or [10, 30, 100], Path(scratch))
        else:
            accuracy(Path(scratch), *numbers)
