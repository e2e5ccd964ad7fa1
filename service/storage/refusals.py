"""Messages that could not be read: all are counted, and the newest are kept with their reasons."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, select

from service.storage.database import storable
from service.storage.ledger import changing_ledger
from service.storage.schema import refusals

KEPT_FOR_A_TURBINE = 100
KEPT_PAYLOAD_BYTES = 2048


class Refusal(NamedTuple):
    source: str
    received_ms: int
    topic: str
    payload: bytes
    reason: str


def record_refusals(connection: Connection, turbine: str, refused: Sequence[Refusal]) -> None:
    with changing_ledger(connection, turbine) as ledger:
        ledger.refused += len(refused)
        newest = refused[-KEPT_FOR_A_TURBINE:]
        rows = [
            each._asdict()
            | {"turbine": turbine, "number": number, "topic": storable(each.topic), "reason": storable(each.reason)}
            for number, each in enumerate(newest, ledger.refused - len(newest) + 1)
        ]
        connection.execute(refusals.insert(), rows)
        too_old = refusals.c.number <= ledger.refused - KEPT_FOR_A_TURBINE
        connection.execute(refusals.delete().where(refusals.c.turbine == turbine, too_old))


def newest_refusals(connection: Connection, turbine: str, limit: int = KEPT_FOR_A_TURBINE) -> list[Refusal]:
    """Newest first."""
    query = select(*refusals.c[Refusal._fields]).where(refusals.c.turbine == turbine)
    return [Refusal(*row) for row in connection.execute(query.order_by(refusals.c.number.desc()).limit(limit))]
