"""Keep the rows of an upload that waits for consent apart from the raw record, where nothing counts them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection, select

from service.storage.blocks import Arrivals, pack, unpack
from service.storage.database import Database
from service.storage.imports import AFTER_ALL_ARRIVALS, Import, StagedRows, imports_of
from service.storage.tables import proposed_rows
from stream_calc.pieces import BlockSize
from stream_calc.times import ALL_TIME, Span


def store_proposed_rows(database: Database, entry: Import, staged: StagedRows) -> None:
    """A transaction for each piece, so that messages never wait long."""
    for piece in staged.pieces():
        first_ms, last_ms = piece.extent_ms
        row: dict[str, object] = {"import_id": entry.id, "first_ms": first_ms, "last_ms": last_ms}
        row |= {"size": piece.rows.size, "packed": pack(piece)}
        with database.writing() as connection:
            connection.execute(proposed_rows.insert(), row)


def proposed_sizes(connection: Connection, entry: Import) -> list[BlockSize]:
    """Of each piece, in order."""
    query = select(*proposed_rows.c["first_ms", "last_ms", "size"]).filter_by(import_id=entry.id).order_by("first_ms")
    return [BlockSize(*row) for row in connection.execute(query)]


def proposed_spans(connection: Connection, entry: Import) -> list[Span]:
    return [Span(each.first_ms, each.last_ms + 1) for each in proposed_sizes(connection, entry)]


def read_proposed_rows(connection: Connection, entry: Import, span: Span = ALL_TIME) -> Iterator[Arrivals]:
    """Piece by piece, as if they had arrived after every stored row."""
    query = select(proposed_rows.c.first_ms).filter_by(import_id=entry.id).order_by("first_ms")
    overlapping = proposed_rows.c.first_ms < span.to_ms, proposed_rows.c.last_ms >= span.from_ms
    for first_ms in connection.scalars(query.where(*overlapping)).all():  # one by one, as a file may be huge
        packed = connection.execute(select(proposed_rows.c.packed).filter_by(import_id=entry.id, first_ms=first_ms))
        if rows := unpack(packed.scalar_one(), entry.source, entry.id).between(*span):
            received_ms = np.full(len(rows), entry.received_ms)
            yield replace(rows, order=rows.order + AFTER_ALL_ARRIVALS, received_ms=received_ms)


def stage_proposed_rows(database: Database, entry: Import, staged: StagedRows) -> None:
    with database.reading() as connection:
        for piece in read_proposed_rows(connection, entry):
            staged.add(piece.rows)


def drop_proposed_rows(database: Database, entry: Import) -> None:
    """Once they are all in the raw record."""
    with database.writing() as connection:
        if imports_of(connection, entry.turbine, id=entry.id, state="done"):
            connection.execute(proposed_rows.delete().filter_by(import_id=entry.id))
