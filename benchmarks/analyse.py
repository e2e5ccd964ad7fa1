"""`analyse` as a whole process: against plain pandas and OpenOA's binning, and on ten times the data."""

import gzip
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from statistics import median
from typing import Annotated

import numpy as np
import typer

from benchmarks.support import Cost, against, cost_of, print_table
from ingest import simulator
from stream_calc.times import HOUR_MS
from tests.support.command import command_line, environment
from tests.support.needs import SHARED

_PEER = Path(__file__).parent / "peers/binning.py"
_DAYS_IN_THE_DATA = 730
_HEADINGS = ("seconds", "CPU seconds", "peak MB")


def peers_python(folder: Path) -> Path:
    """OpenOA and the pandas that it brings get an environment of their own, made once."""
    python = folder / "bin/python"
    if not list(folder.glob("lib/*/site-packages/openoa")):
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "openoa==3.2"], check=True)
    return python


def median_costs(commands: Mapping[str, Sequence[str]], repeats: int) -> dict[str, Cost]:
    """The commands take turns, after one round that fills the caches: an installed package has its byte code."""
    with tempfile.TemporaryDirectory() as byte_code:
        variables = environment(PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=byte_code)
        rounds = [[cost_of(command, variables) for command in commands.values()] for _ in range(repeats + 1)]
    by_command = zip(*rounds[1:], strict=True)
    return {
        name: Cost(*map(median, zip(*costs, strict=True))) for name, costs in zip(commands, by_command, strict=True)
    }


def write_ten_times(original: Path, path: Path) -> Path:
    """The same two years, and nine times before them."""
    header, *lines = gzip.decompress(original.read_bytes()).decode().splitlines(keepends=True)
    at = lines[0].index(",") + 1

    @cache
    def earlier(day: str, times: int) -> str:
        return str(date.fromisoformat(day) - timedelta(days=times * _DAYS_IN_THE_DATA))

    with gzip.open(path, "wt", compresslevel=6) as file:
        file.write(header)
        for times in reversed(range(10)):
            file.writelines(line[:at] + earlier(line[at : at + 10], times) + line[at + 10 :] for line in lines)
    return path


def write_samples(scenario: simulator.Scenario, hours: int, path: Path) -> Path:
    with path.open("w") as file:
        for hour in range(hours):
            rows = simulator.samples(scenario, *(scenario.start_ms + each * HOUR_MS for each in (hour, hour + 1)))
            if not hour:
                file.write(",".join(("time", *rows.fields)) + "\n")
            stamps = np.datetime_as_string(rows.time_ms.astype("datetime64[ms]"), unit="s", timezone="UTC").tolist()
            columns = (map(str, column.tolist()) for column in rows.fields.values())
            file.writelines(",".join(cells) + "\n" for cells in zip(stamps, *columns, strict=True))
    return path


def print_growth(what: str, sizes: tuple[int, int], commands: Sequence[Sequence[str]], repeats: int) -> None:
    small, large = median_costs(dict(zip(("small", "large"), commands, strict=True)), repeats).values()
    growth = against(large.wall_s / small.wall_s, 10), against(large.cpu_s / small.cpu_s, 10)
    rows = [[sizes[0], *small], [sizes[1], *large], ["ratio", *growth, large.peak_mb / small.peak_mb]]
    print_table([what, *_HEADINGS], rows)


def main(
    repeats: Annotated[int, typer.Option(min=1, help="Runs of each command; the median counts.")] = 7,
    hours: Annotated[int, typer.Option(min=1, help="Of 1 Hz samples, in the smaller file.")] = 72,
    peers: Annotated[Path | None, typer.Option(help="A folder in which to keep the peers' environment.")] = None,
) -> None:
    plan, data = (SHARED / "real-data/la-haute-borne" / name for name in ("plan.toml", "data.csv.gz"))
    if not data.exists():
        sys.exit(f"This needs {data}: see docs/development.md.")
    with tempfile.TemporaryDirectory() as name:
        folder, own = Path(name), command_line("analyse", plan, data, "--json")
        peer = [str(peers_python(peers or folder / "peers")), str(_PEER)]
        commands = {
            "analyse": own,
            "plain pandas": [*peer, "pandas", str(data)],
            "OpenOA": [*peer, "openoa", str(data)],
        }
        costs = median_costs(commands, repeats)
        rows: list[list[object]] = [[program, *cost] for program, cost in costs.items()]
        for program, target in (("plain pandas", 1), ("OpenOA", 0.5)):
            ratios = [ours / theirs for ours, theirs in zip(costs["analyse"], costs[program], strict=True)]
            rows.append([f"analyse over {program}", against(ratios[0], target), against(ratios[1], target), ratios[2]])
        print_table(["La Haute Borne", *_HEADINGS], rows)

        longer = command_line("analyse", plan, write_ten_times(data, folder / "twenty-years.csv.gz"), "--json")
        print_growth("ten-minute records", (105_120, 1_051_200), [own, longer], min(repeats, 3))

        scenario = simulator.Scenario()
        files = [write_samples(scenario, times * hours, folder / f"{times}.csv") for times in (1, 10)]
        sampled = [command_line("analyse", simulator.write_plan(scenario, folder), file, "--json") for file in files]
        print_growth("samples at 1 Hz", (hours * 3600, hours * 36_000), sampled, min(repeats, 3))


if __name__ == "__main__":
    typer.run(main)
