"""Draft a plan from the messages that were heard on a topic."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ingest.payloads.decoder import Decoder
from ingest.payloads.json_formats import read_json
from ingest.payloads.source_reader import STAMPED_ON_ARRIVAL
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.rows import OFFLINE, Row
from stream_calc.times import to_iso

Message: TypeAlias = tuple[str, bytes, int, bool]
"""Topic, payload, time received, and whether it may be old."""

_TRIED_MESSAGES, _TRIED_FIELDS, _DRAFTED_MESSAGES = 20, 50, 5000


class ReadMessages(NamedTuple):
    rows: dict[str, list[Row]]
    """By source."""
    refusals: list[str]


def read_messages(plan: Plan, messages: Sequence[Message]) -> ReadMessages:
    """As the service would read them under that plan."""
    decoder, found = Decoder([plan]), ReadMessages({source.name: [] for source in plan.sources}, [])
    for message in messages:
        for each in decoder.decode(*message):
            found.rows[each.source] += each.rows
            if each.refusal:
                found.refusals.append(str(each.refusal))
    retracted = {(each.source, each.time_ms, each.field) for each in decoder.retractions}
    for source, rows in found.rows.items() if retracted else ():
        rows[:] = [row for row in rows if not any((source, row.time_ms, name) in retracted for name in row.fields)]
    return found


def write_as_table(topic: str, messages: Sequence[Message], path: Path) -> dict[str, Any]:
    """Write the messages' rows as a data file to draft from. It gives the source's keys that read them."""
    if not messages:
        raise InputError(f'No message has been heard on "{topic}". Check the topic, and that the logger is sending.')
    keys = _reading_keys(topic, messages[:_DRAFTED_MESSAGES])
    rows = _trial(keys, messages[:_DRAFTED_MESSAGES]).rows["logger"]
    names = dict.fromkeys(name for row in rows for name in row.fields if name not in (STAMPED_ON_ARRIVAL, OFFLINE))
    step_ms = 1000 if any(STAMPED_ON_ARRIVAL in row.fields for row in rows) else 1  # one reading's values come apart
    by_time: dict[int, dict[str, Any]] = {}
    for time_ms, fields in rows:
        by_time.setdefault(time_ms - time_ms % step_ms, {}).update(fields)
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *names])
        writer.writerows([to_iso(time_ms), *map(fields.get, names)] for time_ms, fields in sorted(by_time.items()))
    return keys


def _trial(keys: dict[str, Any], messages: Sequence[Message]) -> ReadMessages:
    plan = Plan.model_validate({"turbine": {"id": "any"}, "sources": [{"name": "logger"} | keys]})
    return read_messages(plan, messages)


def _reading_keys(topic: str, messages: Sequence[Message]) -> dict[str, Any]:
    """The first settings that give rows. Of two orders of day and month, the one with the shorter span wins."""

    def rank(keys: dict[str, Any]) -> tuple[int, int]:
        times_ms = [row.time_ms for row in _trial(keys, messages).rows["logger"]] or [0]
        return -len(times_ms), max(times_ms) - min(times_ms)

    for keys in _time_keys(messages):
        orders = [{"topic": topic} | keys | order for order in ({}, {"date_order": "dmy"}, {"date_order": "mdy"})]
        if any(_trial(each, messages[:_TRIED_MESSAGES]).rows["logger"] for each in orders):
            return min(orders, key=rank)
    found = _trial({"topic": topic}, messages)
    if found.rows["logger"]:  # only the first messages were unreadable
        return {"topic": topic}
    raise InputError(f'The messages on "{topic}" give no readings: {[*found.refusals, "they hold no values."][0]}')


def _time_keys(messages: Sequence[Message]) -> Iterator[dict[str, str]]:
    yield {}
    payload = messages[-1][1].strip()
    with suppress(InputError):
        for row in read_json(payload, True).rows[:1] if payload.startswith((b"{", b"[")) else ():
            yield from ({"time_column": name} for name in list(_field_names(row))[:_TRIED_FIELDS])
    if all(_is_a_number(payload) for _, payload, _, _ in messages[:_TRIED_MESSAGES]):
        yield {"format": "value"}


def _field_names(row: object, depth: int = 3) -> Iterator[str]:
    for name, value in row.items() if isinstance(row, dict) and depth else ():
        if isinstance(value, dict):
            yield from (f"{name}.{inner}" for inner in _field_names(value, depth - 1))
        elif isinstance(value, str) or (isinstance(value, int | float) and value > 10**9):  # a counter is no time
            yield name


def _is_a_number(payload: bytes) -> bool:
    try:
        float(payload)
    except ValueError:
        return False
    return True
