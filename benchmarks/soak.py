"""kill -9 and slips in the plans at random moments under load. Afterwards the results must be those of `analyse`.

The publisher sends a message again only if it was not acknowledged, so a row lost after its acknowledgement stays lost.
"""

import asyncio
import json
import logging
import random
import tempfile
import time
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import tomlkit
import typer

from benchmarks.load import Message, as_dicts, eight_channels, publish_at
from benchmarks.support import print_table
from ingest.mqtt.broker import Broker
from ingest.mqtt.publisher import Publisher
from ingest.plans import load_plan
from ingest.simulator import CupFault, Scenario, records, write_plan
from service.storage.database import Database
from service.storage.plans import current_plan
from service.storage.raw import stream_arrivals
from stream_calc.plan.sources import DEFAULT_SOURCES
from stream_calc.times import DAY_MS
from tests.support.command import analyse_json, start
from tests.support.mosquitto import Mosquitto
from tests.support.postgres import Postgres
from tests.support.results import assert_same_results
from tests.support.service import Service
from tests.support.simulated import write_csv
from tests.support.waiting import eventually

_MESSAGES_A_SECOND = 1000
_KILLS_A_ROUND = 10
_SLIPS = {
    "time_column": "Zeit",
    "time_zone": "Asia/Tokyo",
    "topic": "wind/elsewhere",
    "where": {"power_kw": "-1"},
}
"""Keys of a source, each with a wrong value."""


class Sender(NamedTuple):
    scenario: Scenario
    source: str
    rows: list[dict[str, Any]]
    rows_a_message: int
    has_local_stamps: bool = False


class Outcome(NamedTuple):
    messages: int
    rows: int
    slips: int
    repeats: int
    """Rows that came twice: on purpose, or because a kill fell between a commit and its acknowledgement."""


def senders(rounds: int, seed: int) -> list[Sender]:
    """Single samples, samples in batches, and ten-minute records with a cup that fails for a while."""
    single, batched = Scenario(seed, "single"), Scenario(seed + 1, "batched")
    logged = Scenario(seed + 2, "logged", stops_a_month=10, faults=(CupFault(1, 2),))
    days = records(logged, logged.start_ms, logged.start_ms + rounds * DAY_MS)
    return [
        Sender(single, "samples", list(as_dicts(eight_channels(single, rounds * 1200))), 1),
        Sender(batched, "samples", list(as_dicts(eight_channels(batched, rounds * 3000))), 30, True),
        Sender(logged, "segments", list(as_dicts([days])), 1),
    ]


def traffic(fleet: list[Sender], chance: random.Random) -> list[Message]:
    """Mostly in order of time. One message in a hundred comes late, and one comes twice."""
    placed = []
    for scenario, source, stamped, size, has_local_stamps in fleet:
        rows = [row | {"time": row["time"].removesuffix("Z")} for row in stamped] if has_local_stamps else stamped
        for first in range(0, len(rows), size):
            message = f"wind/{scenario.turbine_id}/{source}", json.dumps(rows[first : first + size]).encode()
            due, late, luck = first / len(rows), chance.uniform(first / len(rows), 1), chance.random()
            placed += [(place, message) for place in ([late] if luck < 0.01 else [due, late] if luck < 0.02 else [due])]
    return [message for _, message in sorted(placed)]


class PlanSlips:
    """Breaks, renames and mends the plan files in a folder."""

    def __init__(self, folder: Path, chance: random.Random) -> None:
        self.count = 0
        self._chance = chance
        self._right = {path: path.read_text() for path in sorted(folder.glob("*.toml"))}
        self._now_at = {path: path for path in self._right}

    def make_one(self) -> None:
        path = self._chance.choice(list(self._right))
        slip = self._chance.choice([*_SLIPS, "syntax", "renamed", "set aside", "mended", "mended"])
        text, name = self._right[path], path.name
        if slip in _SLIPS:
            text += "\n" + tomlkit.dumps({"sources": [each | {slip: _SLIPS[slip]} for each in DEFAULT_SOURCES]})
        elif slip == "syntax":
            text += "\n[turbine"
        elif slip != "mended":
            name = f"{path.stem} {self.count}.toml" if slip == "renamed" else f"{name}.off"
        self._put(path, name, text)
        self.count += slip != "mended"

    def mend_all(self) -> None:
        for path, text in self._right.items():
            self._put(path, path.name, text)

    def _put(self, path: Path, name: str, text: str) -> None:
        draft = path.with_suffix(".draft")
        draft.write_text(text)
        self._now_at[path] = draft.replace(self._now_at[path].replace(path.with_name(name)))


async def kill_under_load(
    service: Service, messages: list[Message], kills: int, slips: PlanSlips, chance: random.Random
) -> None:
    """Each kill falls at a random message. After one in four, the next start is killed too."""
    moments = sorted(chance.sample(range(len(messages)), kills))
    async with Publisher(Broker.from_url(service.mqtt_url), patience_s=600) as publisher:
        for first, last in zip([0, *moments], moments, strict=False):
            if not first or chance.random() < 0.5:
                slips.make_one()
            is_slow = chance.random() < 0.05  # for long enough that the running service notices a slip
            await publish_at(publisher, messages[first:last], (last - first) / 3 if is_slow else _MESSAGES_A_SECOND)
            service.kill()
            began_s = time.monotonic()
            await asyncio.to_thread(service.start)
            if chance.random() < 0.25:
                service.kill()
                await asyncio.to_thread(_killed_start, service, (time.monotonic() - began_s) * chance.uniform(0.7, 1.1))
        await publish_at(publisher, messages[moments[-1] :], None)


def _killed_start(service: Service, after_s: float) -> None:
    process = start("serve", *service.arguments, forked=True, stdout=service.log, stderr=service.log)
    time.sleep(after_s)
    process.kill()
    process.wait()
    service.start()


def _wait_for_plan(service: Service, path: Path) -> None:
    def is_in_effect() -> bool:
        with Database(service.db) as store, store.reading() as connection:
            return current_plan(connection, path.stem).sources == load_plan(path).sources

    eventually(is_in_effect)


def soak(folder: Path, kills: int, seed: int, db: str | None, broker: str | None) -> Outcome:
    """Raises AssertionError if anything was lost, doubled or calculated differently."""
    chance, fleet = random.Random(seed), senders(kills // _KILLS_A_ROUND + 3, seed)
    (folder / "plans").mkdir()
    plans = [write_plan(each.scenario, folder / "plans") for each in fleet]
    slips = PlanSlips(folder / "plans", chance)
    messages, repeats = traffic(fleet, chance), 0
    with Service(folder / "service", folder / "plans", db=db, broker=broker, forked=True) as service:
        asyncio.run(kill_under_load(service, messages, kills, slips, chance))
        slips.mend_all()
        for plan, (scenario, source, rows, *_) in zip(plans, fleet, strict=True):
            _wait_for_plan(service, plan)
            results = service.calculated(scenario.turbine_id, len(rows))
            file = write_csv(folder / f"{plan.stem}.csv", rows)
            assert_same_results(results, analyse_json(plan, file, "--source", source))
            counts = service.status(scenario.turbine_id)["ingest"]
            assert (counts["conflicts"], counts["refused"]) == (0, 0), counts
            repeats += counts["duplicates"]
    assert "Traceback" not in service.log.read_text(), service.log.read_text()
    with Database.open(service.db) as store, store.reading() as connection:
        for each in fleet:
            stored = as_dicts(part.rows for part in stream_arrivals(connection, each.scenario.turbine_id))
            assert sorted(stored, key=lambda row: row["time"]) == each.rows, "the stored rows are not those sent"
    return Outcome(len(messages), sum(len(each.rows) for each in fleet), slips.count, repeats)


def main(kills: Annotated[int, typer.Option(min=1, help="In each of the four set-ups.")] = 25, seed: int = 1) -> None:
    logging.getLogger("ingest.mqtt.publisher").setLevel(logging.ERROR)  # it would report every kill
    lines = []
    for number, (transport, database) in enumerate(product(["listener", "Mosquitto"], ["SQLite", "PostgreSQL"])):
        began_s = time.monotonic()
        with ExitStack() as held:
            folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
            db = held.enter_context(Postgres(durable=True)).new_database() if database == "PostgreSQL" else None
            broker = held.enter_context(Mosquitto(folder / "broker")).url if transport == "Mosquitto" else None
            outcome = soak(folder, kills, seed + number, db, broker)
        lines.append([transport, database, kills, *outcome, round(time.monotonic() - began_s)])
        typer.echo(f"{transport} with {database}: passed in {lines[-1][-1]} s", err=True)
    print("Every row was stored exactly once, and every result equals that of `analyse`.\n")
    print_table(["transport", "database", "kills under load", "messages", "rows", "slips", "repeats", "seconds"], lines)


if __name__ == "__main__":
    typer.run(main)
