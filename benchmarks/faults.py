"""Plant faults in simulated tests, and look for a wrong figure: `python -m benchmarks.faults --seeds 1000`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import typer

from ingest.plans import load_plan
from ingest.simulator import Scenario, records, samples, turbines, write_plan
from ingest.simulator.faults import (
    Cap,
    CupFault,
    FalseValue,
    Fault,
    Frozen,
    Gap,
    Icing,
    Loss,
    MeterReset,
    Stop,
    WrongUnit,
)
from ingest.simulator.logger import RECORD_MS, gusty_wind_mps
from ingest.simulator.model import operate, weather
from stream_calc.analysis import Analysis, analyse
from stream_calc.arrays import Floats, Mask
from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.segments import ResultGroup
from stream_calc.times import DAY_MS, to_iso

TURBINES = (turbines.LARGE_PITCH, turbines.LARGE_STALL, turbines.SMALL_PITCH, turbines.SMALL_STALL)
CUPS = ("wind_speed_1_mps", "wind_speed_2_mps")
AIR = ("air_temperature_c", "air_pressure_hpa")
POWER, VANE, METER = ("power_kw",), ("wind_direction_deg",), ("system_energy_kwh",)

FAULTS: dict[str, Callable[[float, float], Fault]] = {
    "stop": Stop,
    "stop that the status hides": lambda *days: Stop(*days, signalled=False),
    "cap": Cap,
    "signalled cap": lambda *days: Cap(*days, signalled=True),
    "lasting loss": lambda from_day, _: Loss(from_day),
    "gap": Gap,
    "icing": Icing,
    "cup 20 % slow": CupFault,
    "cup 6 % slow": lambda *days: CupFault(*days, gain=0.94),
    "slowing cup": lambda from_day, to_day: CupFault(from_day, gain=0.85, cup=1, onset_days=to_day - from_day),
    "swapped cup, 5 % fast": lambda from_day, _: CupFault(from_day, gain=1.05),
    "dead cup": lambda *days: CupFault(*days, gain=0),
    "frozen cup": lambda *days: Frozen(*days, CUPS[:1]),
    "frozen cups": lambda *days: Frozen(*days, CUPS),
    "cups read 0": lambda *days: FalseValue(*days, CUPS, 0),
    "stuck vane": lambda *days: Frozen(*days, VANE),
    "frozen power": Frozen,
    "frozen logger": lambda *days: Frozen(*days, (*CUPS, *VANE, *POWER, *AIR, *METER)),
    "frozen air": lambda *days: Frozen(*days, AIR),
    "no power": FalseValue,
    "power reads 0": lambda *days: FalseValue(*days, POWER, 0),
    "stop, with a power of +0.1 %": lambda *days: Stop(*days, signalled=False, reads_share=0.001),
    "power reads -9999": lambda *days: FalseValue(*days, POWER, -9999, 0.1),
    "power reads 9999": lambda *days: FalseValue(*days, POWER, 9999, 0.02),
    "power reads -32768": lambda *days: FalseValue(*days, POWER, -32768, 0.02),
    "power has the wrong sign": lambda *days: WrongUnit(*days, *POWER, factor=-1),
    "power in MW": lambda *days: WrongUnit(*days, *POWER, factor=0.001),
    "cups read 99.9": lambda *days: FalseValue(*days, CUPS, 99.9, 0.1),
    "thermometer reads -40": lambda *days: FalseValue(*days, AIR[:1], -40),
    "thermometer reads 85": lambda *days: FalseValue(*days, AIR[:1], 85, 0.3),
    "temperature in deg F": lambda *days: WrongUnit(*days, AIR[0], factor=1.8, offset=32),
    "pressure in kPa": WrongUnit,
    "pressure in mmHg": lambda *days: WrongUnit(*days, factor=0.75),
    "frozen meter": lambda *days: Frozen(*days, METER),
    "meter reset": lambda from_day, _: MeterReset(from_day),
    "meter rolls over": lambda from_day, _: MeterReset(from_day, rollover_kwh=10_000),
}
"""Each is given its first and last day."""

MIN_RATIO, MIN_AVAILABILITY_PERCENT = 0.95, 90
TOLERANCE = 0.02
"""Of an energy. It is under half of the uncertainty that the default anemometer alone gives."""
_SAMPLE_S = 20
_RAYLEIGH_MEAN_MPS = 7


class Trial(NamedTuple):
    scenario: Scenario
    days: float
    sampled: bool
    names: tuple[str, ...]


def drawn(seed: int, names: tuple[str, ...] | None = None, days: float = 100, sampled: bool = False) -> Trial:
    """The seed chooses the turbine, its signals, the season, one or two faults and their days."""
    random = np.random.default_rng(seed)
    chosen = tuple(random.choice(list(FAULTS), 1 + seed % 2, replace=False).tolist())
    names = chosen if names is None else names
    spans = [(start, start + random.uniform(0.1, 0.3)) for start in random.uniform(0.2, 0.7, len(names))]
    turbine = TURBINES[random.integers(len(TURBINES))]
    if any("cap" in name.split() for name in names):  # a stall turbine cannot hold a level
        turbine = replace(turbine, regulation="pitch")
    scenario = Scenario(
        seed,
        start_ms=Scenario().start_ms + seed * 37 % 365 * DAY_MS,
        energy_ratio=float(random.choice([1.0, 0.9])),
        stops_a_month=2,
        faults=tuple(
            FAULTS[name](*(round(each * days, 2) for each in span)) for name, span in zip(names, spans, strict=True)
        ),
        turbine=turbine,
        has_status=bool(random.random() < 0.5),
        has_meter=bool(random.random() < 0.2) or any("meter" in name.split() for name in names),
    )
    return Trial(scenario, days, sampled, names)


def _end_ms(trial: Trial) -> int:
    return trial.scenario.start_ms + int(trial.days * DAY_MS)


def plan_of(trial: Trial) -> Plan:
    """Default settings, with criteria of acceptance."""
    scenario = trial.scenario
    tables = f"""
        [test]
        end = {to_iso(_end_ms(trial))}
        [acceptance]
        min_ter = {MIN_RATIO}
        min_availability_percent = {MIN_AVAILABILITY_PERCENT}
        [rules]
        energy = "{"meter" if scenario.has_meter else "power"}"
    """
    if trial.sampled:
        tables += f'[[sources]]\nname = "samples"\nsample_seconds = {_SAMPLE_S}\n'
    with TemporaryDirectory() as folder:
        return load_plan(write_plan(scenario, Path(folder), tables))


def analysed(trial: Trial) -> Analysis:
    span = trial.scenario, trial.scenario.start_ms, _end_ms(trial)
    rows = samples(*span, every_ms=1000 * _SAMPLE_S) if trial.sampled else records(*span)
    return analyse(plan_of(trial), lambda: [rows], [], _end_ms(trial) + DAY_MS)


class Truth(NamedTuple):
    """What perfect instruments would have given for each segment."""

    power_kw: Floats
    reference_kw: Floats
    available: Mask
    running_freely: Mask
    """On line, and under no signalled limit."""


def _truth(trial: Trial) -> Truth:
    scenario, every_ms = trial.scenario, 1000 * _SAMPLE_S if trial.sampled else RECORD_MS
    time_ms = np.arange(scenario.start_ms, _end_ms(trial), every_ms)
    air = weather(scenario, time_ms + (0 if trial.sampled else RECORD_MS // 2))
    wind_mps = gusty_wind_mps(scenario, time_ms, air) if trial.sampled else air.wind_mps
    operation = operate(scenario, time_ms, wind_mps, air.density_kgm3)
    limited = (operation.limit_kw < scenario.turbine.rated_power_kw) & (operation.power_kw > 0.99 * operation.limit_kw)

    def means(values: Floats | Mask) -> Floats:
        return np.asarray(values.reshape(-1, RECORD_MS // every_ms).mean(axis=1))

    reference_kw = scenario.turbine.power_kw(means(wind_mps), means(air.density_kgm3))
    free = means(operation.online & ~limited) > 0.5
    return Truth(means(operation.power_kw), reference_kw, means(operation.turbine_available) == 1, free)


def wrong_figures(trial: Trial, analysis: Analysis) -> list[str]:
    """Each headline figure that is given, and is not near the planted truth."""
    truth, results, scenario = _truth(trial), analysis.results, trial.scenario
    valid = np.zeros(len(truth.power_kw), dtype=np.bool_)
    valid[
        (analysis.segments.start_ms[analysis.segments.counts_in(ResultGroup.energy)] - scenario.start_ms) // RECORD_MS
    ] = True
    valid &= truth.running_freely
    ter = truth.power_kw[valid].sum() / truth.reference_kw[valid].sum() if valid.any() else np.nan
    return [
        f"{name} is {value:.3f}, not {low:.3f} to {high:.3f}"
        for name, value, low, high in _figures(trial, results, ter, 100 * truth.available.mean())
        if not low <= value <= high
    ] + list(_wrong_verdicts(trial, results, ter, 100 * truth.available.mean()))


def _lowest_share(scenario: Scenario) -> float:
    """How far the turbine's own faults can lower its curve. A cap that nobody has excused counts."""
    losses = [1 - each.share for each in scenario.faults if isinstance(each, Loss)]
    return float(
        np.prod(losses + [each.share for each in scenario.faults if isinstance(each, Cap) and not each.signalled])
    )


def _figures(trial: Trial, results: Results, ter: float, percent: float) -> Iterator[tuple[str, float, float, float]]:
    """Each figure's name and value, and the range of right values."""
    scenario, turbine = trial.scenario, trial.scenario.turbine
    # Gusts add up to 4 % to the mean power in light wind, and take some away near rated wind.
    tolerance = TOLERANCE + 0.02 * trial.sampled
    low, high = scenario.energy_ratio * _lowest_share(scenario) - tolerance, scenario.energy_ratio + tolerance
    if results.ter:
        yield "TER", results.ter.value, ter - TOLERANCE, ter + TOLERANCE
    if results.aer:
        yield "AER", results.aer.value, low, high
    if results.iec and results.iec.complete and results.iec.annual_energy:
        [year] = [each for each in results.iec.annual_energy if each.mean_wind_speed_mps == _RAYLEIGH_MEAN_MPS]
        yield "IEC annual energy", year.extrapolated_mwh / _annual_mwh(turbine), low, high
    if results.guarantee:
        wind_mps, power_kw = np.array([(each.wind_speed_mps, each.power_kw) for each in results.guarantee.curve]).T
        true_kw = scenario.energy_ratio * np.interp(wind_mps, turbine.speeds_mps, turbine.curve_kw)
        excess = np.max(power_kw - true_kw) / turbine.rated_power_kw
        yield "The guarantee's excess", excess, -1, 2 * tolerance
    if (time := results.availability) and time.percent is not None and not _looks_stopped(trial):
        # Without a status, a stop that begins or ends in a calm cannot be seen until the wind comes.
        unseen = (
            0.5
            if scenario.has_status and not any(isinstance(each, Stop) for each in scenario.faults)
            else 1 + 100 / trial.days
        )
        unknown = 100 * time.unknown_h / time.total_h
        yield "Availability", time.percent, percent - unknown - unseen, percent + unknown + unseen
    if (
        (ageing := results.degradation)
        and ageing.last_over_first
        and not any(isinstance(each, Loss) for each in scenario.faults)
    ):
        yield "The last month over the first", ageing.last_over_first, 1 - 2 * TOLERANCE, 1 + 2 * TOLERANCE
        yield "The product of the steps, in %", ageing.steps_percent or 0, -200 * TOLERANCE, 200 * TOLERANCE


def _looks_stopped(trial: Trial) -> bool:
    """Where power is the only sign of life, a signal that reads nothing cannot be told from a stop."""
    scenario = trial.scenario
    can_tell = scenario.has_status or (scenario.has_meter and scenario.turbine.rated_power_kw > 100)
    return not can_tell and bool({"power reads 0", "power in MW", "frozen power"} & {*trial.names})


def _annual_mwh(turbine: turbines.Turbine) -> float:
    wind_mps = np.arange(0.05, turbine.cut_out_mps, 0.1)
    hours = -8760 * np.diff(
        np.exp(-np.pi / 4 * (np.append(wind_mps - 0.05, turbine.cut_out_mps) / _RAYLEIGH_MEAN_MPS) ** 2)
    )
    return float(hours @ np.interp(wind_mps, turbine.speeds_mps, turbine.curve_kw) / 1000)


def _wrong_verdicts(trial: Trial, results: Results, ter: float, percent: float) -> Iterator[str]:
    """A criterion is judged only where the truth is clear of it."""
    margins = {"ter": (ter - MIN_RATIO) / TOLERANCE, "availability": (percent - MIN_AVAILABILITY_PERCENT) / 2}
    margins["availability"] *= not _looks_stopped(trial)
    for criterion in results.acceptance.criteria if results.acceptance else ():
        if criterion.met is not None and abs(margin := margins[criterion.name]) > 1 and criterion.met != (margin > 0):
            yield f"The criterion {criterion.name} is {'met' if criterion.met else 'not met'}"


def withheld(results: Results) -> list[str]:
    """What a healthy test should have, and this one lacks."""
    names = ("ter", "aer", "availability", "degradation", "iec", "guarantee", "acceptance")
    lacking = [name for name in names if getattr(results, name) is None]
    lacking += ["the verdict"] * (not results.acceptance or results.acceptance.verdict == "in_progress")
    return lacking + [f"{results.segments.suspect_h:g} suspect hours"] * bool(results.segments.suspect_h)


def main(seeds: int = 1000, first: int = 0, days: float = 100, sampled: bool = False) -> None:
    """Every tenth test is healthy."""
    failed = 0
    for seed in range(first, first + seeds):
        trial = drawn(seed, None if seed % 10 else (), days, sampled)
        analysis = analysed(trial)
        if found := wrong_figures(trial, analysis) + ([] if trial.names else withheld(analysis.results)):
            failed += 1
            typer.echo(f"Seed {seed}, {' and '.join(trial.names) or 'healthy'}: {'; '.join(found)}")
    typer.echo(f"{failed} of {seeds} tests have a wrong figure.")


if __name__ == "__main__":
    typer.run(main)
