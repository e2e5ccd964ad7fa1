"""How often the intervals hold the truth that the simulator planted: `python -m benchmarks.coverage --seeds 200`."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import typer

from benchmarks.support import print_table
from ingest.plans import load_plan
from ingest.simulator import Scenario, records, write_plan
from ingest.simulator.model import DAY_S, Weather, operate, smooth_noise, weather
from stream_calc.analysis import Analysis, analyse
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.standards.duration.degradation import Degradation
from stream_calc.standards.ptc42.comparison import ComparisonSide, compare
from stream_calc.times import DAY_MS, HOUR_MS, Span, to_ms

_WEATHER = ("wind_speed_1_mps", "wind_direction_deg", "air_temperature_c", "air_pressure_hpa")
_WIND_RANGES = ((0, 60), (8, 60), (14, 40))
"""The lowest speed of each range of the forecast's plan, and its hours."""
_AGREED_HOURS = "\n[rules]\nmin_hours = 200\nmin_hours_by_wind = [{}]\n".format(
    ", ".join(f"{{ from_mps = {mps}, hours = {hours} }}" for mps, hours in _WIND_RANGES)
)
_CUP_DRIFT = {1: 0.02 / 1.96, 2: 0.0075 / 1.96 * 2**0.5}
"""The deviation of each cup's drift in a year, by the number of cups, that gives their mean the assumed drift."""


class Trial(NamedTuple):
    low: float
    high: float
    truth: float

    @property
    def holds(self) -> bool:
        return self.low <= self.truth <= self.high


def _scenario(seed: int, **planted: float) -> Scenario:
    """Each seed starts on another day of the year."""
    start_ms = Scenario().start_ms + seed * 37 % 365 * DAY_MS
    return Scenario(seed, start_ms=start_ms, stops_a_month=3, grid_outages_a_month=1, **planted)  # type: ignore[arg-type]


def _plan(scenario: Scenario, more_tables: str = "") -> Plan:
    with TemporaryDirectory() as folder:
        return load_plan(write_plan(scenario, Path(folder), more_tables))


def _analysed(scenario: Scenario, days: float, more_tables: str = "", from_day: float = 0) -> Analysis:
    """The logger gives the true density. PTC 42's formula reads 0.09 % high: a bias, which is no part of a scatter."""
    start_ms, end_ms = (scenario.start_ms + int(day * DAY_MS) for day in (from_day, from_day + days))
    rows = records(scenario, start_ms, end_ms)
    air = Weather(*(rows.fields[name] for name in _WEATHER))
    rows = Rows(rows.source, rows.time_ms, {**rows.fields, "air_density_kgm3": air.density_kgm3})
    return analyse(_plan(scenario, more_tables), lambda: [rows], [], end_ms)


@cache
def _aged(seed: int, days: float, cups: int, drift: float) -> tuple[Degradation, float, float, float | None]:
    """The results of a test in hourly records, and its planted trend, step and the step's time.

    Its output changes by -6 to +1 % a year, swings with the seasons by up to about 6 %, and wanders by 0.5 % for weeks
    at a time. It has short stops, and one test in three has a stop of two to five weeks. Half have a step of 5 to
    15 %. At `drift` 1, the cups drift as far as the method assumes.
    """
    random, scenario = np.random.default_rng([seed, cups, int(days)]), _scenario(seed)
    time_ms = scenario.start_ms + np.arange(int(days * 24)) * HOUR_MS
    air, day = weather(scenario, time_ms), (time_ms - scenario.start_ms) / DAY_MS
    operation, years = operate(scenario, time_ms, air.wind_mps, air.density_kgm3), day / 365.25
    percent_a_year, step_day, stop_day = random.uniform(-6, 1), *random.uniform(0.1 * days, 0.9 * days, 2)
    step_percent = random.choice([0, 0, 0, -1, -1, 1]) * random.uniform(5, 15)
    level = 1 + percent_a_year / 100 * years
    level += step_percent / 100 * np.interp(step_day, day, level) * (day >= step_day)
    for turns, deviation in ((1, 0.024), (2, 0.012), (3, 0.004)):
        level += deviation * random.normal(size=2) @ [wave(2 * np.pi * turns * years) for wave in (np.sin, np.cos)]
    level += 0.005 * smooth_noise(seed, "wander", day * DAY_S, 5 * DAY_S, 180 * DAY_S)
    stopped = (random.random() < 1 / 3) & (day >= stop_day) & (day < stop_day + random.uniform(14, 35))
    fields = {
        "power_kw": np.where(stopped, 0, operation.power_kw * level),
        "air_density_kgm3": air.density_kgm3,
        "system_available": operation.system_available.astype(float),
    }
    for cup in ("wind_speed_1_mps", "wind_speed_2_mps")[:cups]:
        gain = 1 + drift * random.normal(0, _CUP_DRIFT[cups]) * years
        fields[cup] = air.wind_mps * gain + random.normal(0, 0.03, len(day))
    turbine = {"id": "aged", **scenario.turbine.plan_table()}
    plan = Plan.model_validate({"turbine": turbine, "site": {"anemometers": cups}, "rules": {"segment_minutes": 60}})
    found = analyse(plan, lambda: [Rows("segments", time_ms, fields)], [], int(time_ms[-1]) + DAY_MS).results
    assert found.degradation
    step_ms = scenario.start_ms + step_day * DAY_MS if step_percent else None
    return found.degradation, percent_a_year, step_percent, step_ms


def trend(seed: int, days: float, cups: int = 2, drift: float = 1) -> Trial | None:
    """None if the trend is withheld."""
    found, percent_a_year, _, _ = _aged(seed, days, cups, drift)
    return found.trend and Trial(found.trend.low_percent_a_year, found.trend.high_percent_a_year, percent_a_year)


def step_date(seed: int, days: float) -> Trial | None:
    """In days. It holds if there is one step, within a week of the planted one. None if none was planted."""
    found, _, _, step_ms = _aged(seed, days, 2, 1)
    if step_ms is None:
        return None
    return Trial(-7, 7, (to_ms(found.steps[0].time) - step_ms) / DAY_MS if len(found.steps) == 1 else np.inf)


def step_size(seed: int, days: float) -> Trial | None:
    found, _, percent, _ = _aged(seed, days, 2, 1)
    if not percent or len(found.steps) != 1:
        return None
    return Trial(found.steps[0].low_percent, found.steps[0].high_percent, percent)


def no_step(seed: int, days: float) -> Trial | None:
    found, _, percent, _ = _aged(seed, days, 2, 1)
    return None if percent else Trial(0, 0, len(found.steps))


def healthy(seed: int, days: float) -> Trial:
    """The verdict's band must hold the last month over the first, in spite of the seasons' air."""
    ageing = _analysed(_scenario(seed), days).results.degradation
    assert ageing and ageing.last_over_first
    return Trial(0.9, 1.1, ageing.last_over_first)


def precision(seed: int, days: float) -> Trial | None:
    """The precision part alone, as simulated instruments have no bias. None for a test of one run."""
    ter = _analysed(_scenario(seed, energy_ratio=0.96), days).results.ter
    if ter is None or ter.uncertainty.precision_percent is None:
        return None
    margin = ter.value * ter.uncertainty.precision_percent
    return Trial(100 * ter.value - margin, 100 * ter.value + margin, 96)


def comparison(seed: int, days: float) -> Trial | None:
    """A period of a turbine, and the next, in which it gives 2 % more."""
    before, after = _scenario(seed), _scenario(seed, energy_ratio=1.02)
    periods = (_analysed(before, days), _analysed(after, days, from_day=days))
    found = compare(*(ComparisonSide.of(_plan(before), [each.segments]) for each in periods)).difference
    if found is None or found.low_percent is None or found.high_percent is None:
        return None
    return Trial(found.low_percent, found.high_percent, 2)


def forecast(seed: int, days: float) -> Trial | None:
    """In days from the forecast. The real end is counted from the segments. None if the test has ended by then."""
    scenario = _scenario(seed)
    now_ms = scenario.start_ms + int(days * DAY_MS)
    said = _analysed(scenario, days, _AGREED_HOURS).results.forecast
    if said is None:
        return None
    latest_days = (to_ms(said.latest) - now_ms) / DAY_MS
    whole = _analysed(scenario, days + latest_days + 1).segments
    valid = whole.take(whole.valid).within(Span(0, to_ms(said.latest) + HOUR_MS))
    ranges = np.digitize(valid.test_wind_speed_mps, [mps for mps, _ in _WIND_RANGES]) - 1
    wanted = [(valid.end_ms, 200), *((valid.end_ms[ranges == i], hours) for i, (_, hours) in enumerate(_WIND_RANGES))]
    end_ms = max(ends[6 * hours - 1] if len(ends) >= 6 * hours else np.inf for ends, hours in wanted)
    return Trial((to_ms(said.earliest) - now_ms) / DAY_MS, latest_days, (end_ms - now_ms) / DAY_MS)


def trials(study: Callable[[int, float], Trial | None], days: float, seeds: int) -> list[Trial]:
    return [trial for seed in range(1, seeds + 1) if (trial := study(seed, days))]


STUDIES = (
    ("Trend's interval holds, twin cups", trend, (183, 380, 540, 1095), "95", "% a year"),
    ("Trend's interval holds, one cup", partial(trend, cups=1), (380, 730), "95", "% a year"),
    ("Trend's interval holds, twins that drift twice as far", partial(trend, drift=2), (540,), "", "% a year"),
    ("Step is dated within a week", step_date, (183, 540), "", ""),
    ("Step's interval holds its size", step_size, (183, 540), "95", "%"),
    ("No step is found where there is none", no_step, (183, 540), "", ""),
    ("Healthy turbine is called stable", healthy, (183, 730), "100", ""),
    ("TER's precision holds the true ratio", precision, (4, 14, 60), "95", "%"),
    ("Comparison's interval holds a gain of 2 %", comparison, (7, 30), "95", "%"),
    ("Forecast's range holds the real end", forecast, (2, 7, 14), "90", "days"),
)


def main(seeds: int = 200, only: str = "") -> None:
    """`--only` runs the studies whose name holds that text."""
    rows = []
    for claim, study, lengths_days, nominal_percent, unit in STUDIES:
        for days in lengths_days if only.casefold() in claim.casefold() else ():
            found = trials(study, days, seeds)
            share = f"{100 * np.mean([trial.holds for trial in found]):.1f}" if found else ""
            width = f"{np.median([trial.high - trial.low for trial in found]):.2f} {unit}" if unit and found else ""
            rows.append([claim, str(days), str(len(found)), share, nominal_percent, width])
    print_table(["Study", "Days of data", "Runs", "Held, %", "Nominal, %", "Median width"], rows)


if __name__ == "__main__":
    typer.run(main)
