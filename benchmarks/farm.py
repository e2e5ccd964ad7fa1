"""Farms: how well stops and steps are found, and how time and memory grow with the turbines.

python -m benchmarks.farm accuracy [FARMS [SCATTER_PERCENT]]
python -m benchmarks.farm planted PLAN DATA
python -m benchmarks.farm scale [TURBINES...]
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.support import cost_of
from ingest.plans import load_turbine_plans
from ingest.simulator.farm import Change, Event, SimulatedFarm
from service.cli.farm_files import FarmFile, analyse_farm_files
from stream_calc.formulas.sums import KeyedSums, Sums
from stream_calc.plan import Plan
from stream_calc.segments import AssessedSegments
from stream_calc.standards.duration.trend import Step
from stream_calc.standards.farm.neighbours import neighbours, sum_pairs
from stream_calc.standards.model import Context, Inputs
from stream_calc.times import DAY_MS, to_ms
from tests.support.command import command_line, environment
from tests.support.farms import analysed, plans_of, rows_of, write_long, write_wide

DAYS, LOOK_DAYS = 365, 15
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
    healthy, bystanders, dated, sizes, costs, ever = [], [], [], [], [], 0
    for seed in range(100, 100 + int(farms)):
        random = np.random.default_rng(seed)
        step_day, stepped, stopped = int(random.integers(45, 320)), seed % 4 + 1, (seed + 1) % 4 + 1
        stops = tuple(Event(day, day + days) for day, days in ((30, 0.25), (90, 1), (150, 3), (240, 1), (300, 0.25)))
        sound = SimulatedFarm(seed=seed, scatter_percent=scatter_percent)
        farm = replace(sound, events={stopped: stops}, changes={stepped: Change(step_day, -3)})
        plans = plans_of(farm, folder)
        found = analysed(plans, rows_of(sound, DAYS))
        healthy += [each.results.neighbours for each in found.values()]
        ever += sum(_ever_steps(plan, found[plan.turbine.id].segments) for plan in plans)
        found = analysed(plans, rows_of(farm, DAYS))
        bystanders += [each.results.neighbours for name, each in found.items() if name != farm.name(stepped)]
        steps = found[farm.name(stepped)].results.neighbours.steps
        dated.append(abs((to_ms(steps[0].time) - farm.start_ms) / DAY_MS - step_day) if len(steps) == 1 else np.inf)
        sizes += [each.percent for each in steps]
        free_kw = farm.records(stopped, DAYS).free_power_kw
        events = found[farm.name(stopped)].results.losses.events
        for stop in stops:
            true_kwh = free_kw[round(144 * stop.from_day) : round(144 * stop.to_day)].sum() / 6
            began_ms = farm.start_ms + round(stop.from_day * DAY_MS)
            cost_kwh = sum(each.lost_kwh for each in events if to_ms(each.from_) <= began_ms < to_ms(each.to))
            costs.append((stop.to_day - stop.from_day, true_kwh, 100 * (cost_kwh / max(true_kwh, 1) - 1)))
    for name, results in (("healthy farms", healthy), ("beside a turbine that stepped", bystanders)):
        trends = sum(each.trend.finding != "none_shown" for each in results)
        alarms = sum(bool(each.steps) for each in results)
        print(f"{name}: {len(results)} turbine-years, {alarms} with a step, {trends} with a trend")
    print(f"healthy turbine-years with a step at any of the looks every {LOOK_DAYS} days: {ever}")
    print(f"steps of -3 %: {sum(each <= 7 for each in dated)} of {farms:g} within a week; days off: {sorted(dated)}")
    print(f"  size {np.mean(sizes):.2f} % +- {np.std(sizes):.2f}")
    days, true_kwh, errors = np.array(costs).T
    for length in np.unique(days):
        own = errors[(days == length) & (true_kwh >= 1000)]
        within = np.count_nonzero(np.abs(own) <= 5)
        print(f"stops of {24 * length:g} h, over 1 MWh: {within} of {len(own)} in 5 %, worst {abs(own).max():.1f} %")


def _steps(plan: Plan, cells: KeyedSums) -> list[Step]:
    found = Inputs(plan, sums=Sums({"neighbour_days": cells})).optional(neighbours)
    return found.steps if found else []


def _ever_steps(plan: Plan, segments: AssessedSegments) -> bool:
    cells = sum_pairs(segments, Context(plan))["neighbour_days"]
    day = cells.major - cells.major[0]
    return any(_steps(plan, cells.take(day < end)) for end in range(35, DAYS + 1, LOOK_DAYS))


def planted(plan_path: Path, data: Path) -> None:
    """Plant a step in each turbine of a real farm in turn, on 26 dates."""
    analyses = list(analyse_farm_files(load_turbine_plans(plan_path), [FarmFile(None, data)], None, None))
    for percent in (-3, -6, -10):
        days_off, sizes = [], []
        for plan, (_, segments) in analyses:
            dates_ms = np.linspace(segments.start_ms[0] + 40 * DAY_MS, segments.start_ms[-1] - 40 * DAY_MS, 26)
            used = ("category", "reasons", "wind_direction_deg", *(n for n in segments.names if "neighbour." in n))
            for at_ms in dates_ms:
                power_kw = segments.mean_power_kw * (1 + percent / 100 * (segments.start_ms >= at_ms))
                columns = {name: segments[name] for name in used} | {"mean_power_kw": power_kw}
                changed = AssessedSegments.of(segments.length_ms, segments.start_ms, columns)
                for step in _steps(plan, sum_pairs(changed, Context(plan))["neighbour_days"]):
                    if step.percent < 0 and (off := abs(to_ms(step.time) - at_ms) / DAY_MS) <= 30:
                        days_off.append(off)
                        sizes.append(step.percent)
                        break
        print(
            f"{26 * len(analyses)} steps of {percent} %: {sum(each <= 7 for each in days_off)} dated within a week,"
            f" {len(days_off)} within a month, at {np.mean(sizes):.1f} %"
        )


def scale(sizes: list[int], folder: Path) -> None:
    for turbines in sizes:
        farm = SimulatedFarm(turbines=turbines, events={n: (Event(n, n + 4),) for n in range(1, turbines + 1)})
        rows, plan = rows_of(farm, DAYS), farm.write_plan(folder)
        _time_analyse(f"{turbines} turbines, long", plan, write_long(folder / "data.csv", rows))
        text = plan.read_text().replace('where = { turbine = "{id}" }', "").replace('"status"', '"{id}.status"')
        plan.write_text(text + WIDE)
        _time_analyse(f"{turbines} turbines, wide", plan, write_wide(folder / "data.csv", rows))


def _time_analyse(name: str, plan: Path, data: Path) -> None:
    cost = cost_of(command_line("analyse", plan, data, "--json"), environment())
    print(f"{name}, {data.stat().st_size / 1e6:.0f} MB: {cost.cpu_s:.1f} s of CPU, {cost.peak_mb:.0f} MB of memory")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1:2] == ["scale"]:
            scale(list(map(int, sys.argv[2:])) or [10, 100], Path(scratch))
        elif sys.argv[1:2] == ["planted"]:
            planted(*map(Path, sys.argv[2:]))
        else:
            accuracy(Path(scratch), *map(float, sys.argv[2:]))
