"""How well the warranty foresees a complete data base, and what its steps cost on day 2 and on day 700."""

import statistics
import time
from collections.abc import Iterator

import numpy as np
import typer

from benchmarks.support import print_table
from stream_calc.analysis import analyse
from stream_calc.plan import Plan
from stream_calc.standards.iec.warranty import Warranty
from stream_calc.times import DAY_MS, to_ms
from tests.support import faults
from tests.support.running import Running

_ASKED_ON_DAY = 3
_HEIGHTS_M = {f"at_{each}": each for each in range(40, 130, 10)}
_STEPS = 144


def _forecast_over_truth(seed: int) -> float:
    plan, records = faults.plan_of(warranty={}), faults.healthy(days=60, seed=seed)

    def after(day: int) -> Warranty:
        return analyse(plan, lambda: [records.rows()], (), faults.START_MS + day * DAY_MS).results.warranty

    true_day = next(day for day in range(_ASKED_ON_DAY + 5, 60) if after(day).verdict != "incomplete")
    return ((to_ms(after(_ASKED_ON_DAY).expected) - faults.START_MS) / DAY_MS - _ASKED_ON_DAY) / (
        true_day - _ASKED_ON_DAY
    )


def _costs_s(plan: Plan, days: int) -> Iterator[tuple[float, float]]:
    """For each new record, the CPU time of the step that takes it in, and of then building the results."""
    records = faults.healthy(days + _STEPS // 144)
    records["wind_speed_1_mps_sd"], records["turbine_wind_speed_mps"] = 0.12 * records.wind_mps, 1.02 * records.wind_mps
    for name, height_m in _HEIGHTS_M.items():
        records[name] = records.wind_mps * (height_m / 80) ** 0.2
    rows, running = records.rows(), Running(plan)
    running.add(rows.take(np.arange(144 * days)), as_of_ms=faults.START_MS + days * DAY_MS)
    running.chunks = [rows.take(np.arange(144 * (days - 2), 144 * days))]  # this stand-in for storage has no index
    for row in range(144 * days, len(rows)):
        as_of_ms, before_s = int(rows.time_ms[row]) + faults.SEGMENT_MS, time.process_time()
        running.add(rows.take(np.array([row])), as_of_ms=as_of_ms)
        between_s = time.process_time()
        running.view.results(as_of_ms)
        yield between_s - before_s, time.process_time() - between_s


def main(seeds: int = 12) -> None:
    everything = faults.plan_of(
        turbine={"hub_height_m": 80},
        reference={"turbulence": 0.1},
        channels=[{"name": name} for name in _HEIGHTS_M],
        shear={"heights_m": _HEIGHTS_M},
        iec={"wind": "rews", "normalise_turbulence": True},
        calibration={},
        warranty={},
    )
    cases = {
        (name, days): _costs_s(plan, days)
        for name, plan in (("none of it", faults.plan_of()), ("all of it", everything))
        for days in (2, 700)
    }
    means_ms = 1000 * np.mean(list(zip(*cases.values(), strict=True)), axis=0)  # in turns, so all meet the same machine
    rows = [(*case, f"{step:.1f}", f"{results:.0f}") for case, (step, results) in zip(cases, means_ms, strict=True)]
    print_table(("plan", "day", "a record, ms", "results, ms"), rows)
    ratios = sorted(map(_forecast_over_truth, range(seeds)))
    print(f"Foreseen over true wait: median {statistics.median(ratios):.2f}, from {ratios[0]:.2f} to {ratios[-1]:.2f}")


if __name__ == "__main__":
    typer.run(main)
