"""A block states how many values it holds, so that work can be cut to size before any block is read."""

import json
import zlib

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_BLOCKS_AT_A_TIME = 200


def upgrade() -> None:
    for name, keys in (("blocks", ["id"]), ("proposed_rows", ["import_id", "first_ms"])):
        op.add_column(name, sa.Column("size", sa.BigInteger(), nullable=False, server_default="0"))
        _fill(sa.table(name, *map(sa.column, (*keys, "packed", "size"))), keys)


def _fill(table: sa.TableClause, keys: list[str]) -> None:
    connection, columns = op.get_bind(), [table.c[key] for key in keys]
    first = sa.select(table.c.packed, *columns).order_by(*columns).limit(_BLOCKS_AT_A_TIME)
    update = table.update().where(*(table.c[key] == sa.bindparam(f"own_{key}") for key in keys))
    query = first
    while rows := connection.execute(query).all():
        own = [{f"own_{key}": value for key, value in zip(keys, row[1:], strict=True)} for row in rows]
        connection.execute(update, [each | {"size": _size(row[0])} for each, row in zip(own, rows, strict=True)])
        query = first.where(sa.tuple_(*columns) > tuple(rows[-1][1:]))


def _size(packed: bytes) -> int:
    """Every cell counts, as the block's first line does not say which are empty."""
    inflater = zlib.decompressobj()
    start = inflater.decompress(packed, 4096)
    if b"\n" not in start:
        start += inflater.decompress(inflater.unconsumed_tail)
    header = json.loads(start.partition(b"\n")[0])
    return int(header["rows"] * (3 + len(header["names"])))
