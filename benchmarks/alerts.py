"""How soon a large fleet raises `degradation`, or with --farms `output_step`, and what looking for them costs.

Every turbine closes a segment, and in the same moment the last one's logger sends a month in which it gave a fifth
less. Records are hourly, so that the fleet is quick to build: results are made from sums by day and month either way.
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import orjson
import typer

from benchmarks.support import against, cpu_s, print_table
from ingest.mqtt.publisher import publish_all
from ingest.plans import load_turbine_plans
from ingest.simulator.farm import RATED_KW, SimulatedFarm
from service.storage.database import Database
from service.storage.imports import import_rows
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from tests.support.service import Service, write_plan
from tests.support.simulated import as_messages
from tests.support.waiting import eventually

_IN_A_FARM = 10
_WORSE_HOURS = 30 * 24
_TARGET_S = 60
_HOURLY = "\n[rules]\nsegment_minutes = 60\n"
_ALONE = f"""rated_power_kw = {RATED_KW}
cut_in_mps = 3
[site]
anemometers = 1
[[sources]]
name = "scada"
kind = "segments"
"""


def _plans(folder: Path, turbines: int, in_farms: bool) -> Iterator[tuple[Plan, int]]:
    """Each turbine's plan, and its number in the simulated farm that gives its records."""
    folder.mkdir()
    for farm in (SimulatedFarm(f"f{number:03}", _IN_A_FARM) for number in range(turbines // _IN_A_FARM)):
        numbers = range(1, _IN_A_FARM + 1)
        if in_farms:
            plans = load_turbine_plans(farm.write_plan(folder, _HOURLY))
        else:
            plans = [load_turbine_plans(write_plan(folder, farm.name(each), _ALONE + _HOURLY))[0] for each in numbers]
        yield from zip(plans, numbers, strict=True)


def _named(rows: Rows, plan: Plan, power_share: float = 1) -> Rows:
    names = rows.fields["turbine"].copy()
    names[:] = plan.turbine.id
    return Rows(
        rows.source, rows.time_ms, {**rows.fields, "turbine": names, "power_kw": power_share * rows.fields["power_kw"]}
    )


def _message(rows: Rows, plan: Plan) -> tuple[str, bytes]:
    return f"wind/{plan.farm.id if plan.farm else plan.turbine.id}/scada", orjson.dumps(as_messages(rows))


def _cpu_share(service: Service, seconds: float) -> float:
    before_s = cpu_s(service.process.pid)
    time.sleep(seconds)
    return (cpu_s(service.process.pid) - before_s) / seconds


def main(
    turbines: Annotated[int, typer.Option(min=_IN_A_FARM)] = 1000,
    days: Annotated[int, typer.Option(min=120, help="Of each turbine's history.")] = 120,
    farms: Annotated[bool, typer.Option("--farms", help=f"Put the turbines in farms of {_IN_A_FARM}.")] = False,
) -> None:
    farm, kind = SimulatedFarm(turbines=_IN_A_FARM), "output_step" if farms else "degradation"
    records = {each: farm.records(each, days).rows.take(slice(None, None, 6)) for each in range(1, _IN_A_FARM + 1)}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        service, messages = Service(folder, folder / "plans"), []
        *others, (last, last_number) = _plans(folder / "plans", turbines, farms)
        with Database.open(service.db) as database:
            for plan, number, late in [*((*each, 1) for each in others), (last, last_number, _WORSE_HOURS)]:
                import_rows(database, plan, "scada", "history", [_named(records[number].take(slice(-late)), plan)])
                newest = _named(records[number].take(slice(-late, None)), plan, 0.8 if plan is last else 1)
                messages.append(_message(newest, plan))

        def has_alert() -> bool:
            return any(each["turbine"] == last.turbine.id for each in service.get("/alerts", kind=kind)["items"])

        with service:
            eventually(lambda: _cpu_share(service, 5) < 0.1, 7200)
            idle_share = _cpu_share(service, 10)
            assert not has_alert()
            before_s, began_s = cpu_s(service.process.pid), time.monotonic()
            publish_all(service.mqtt_url, messages)
            while not has_alert():
                time.sleep(0.5)
            waited_s, used_s = time.monotonic() - began_s, cpu_s(service.process.pid) - before_s
    print_table(
        [f"{turbines} turbines, {days} days", "figure"],
        [
            [f"from the messages to `{kind}`, s", against(waited_s, _TARGET_S)],
            ["the service's CPU meanwhile, with every turbine's close, s", used_s],
            ["its CPU while nothing changes, % of a core", 100 * idle_share],
        ],
    )


if __name__ == "__main__":
    typer.run(main)
