"""Read the blocks of readings in a bundle with Python's standard library alone, and print a JSON line for each row.

    python read_bundle.py result-1.zip

It shares no code with windwatch, so that an auditor need trust none. It also defines the format of a block.
"""

import json
import struct
import sys
import zlib
from collections.abc import Collection, Iterator
from io import BytesIO
from typing import IO, Any
from zipfile import ZipFile

AS_BITS = -1
"""In place of a field's decimals: its whole numbers are the 64 bits of its floating-point values."""
NO_VALUE, MINUS_ZERO = 1, 2


def read_table(body: IO[bytes], layout: dict[str, Any], length: int, xored: Collection[int] = ()) -> list[list[int]]:
    """Columns of 64-bit whole numbers, each stored as its first value and the steps from one value to the next.

    A plane is one byte of every step of one column. Plane p has byte p // width of column p % width, lowest byte first.
    Those that are not listed are all zero. Steps 0, 1, 2, 3, 4 stand for 0, -1, 1, -2, 2, except in `xored` columns.
    """
    width = len(layout["first"])
    steps = [[0] * length for _ in range(width)]
    for plane in layout["planes"]:
        for row, byte in enumerate(body.read(length)):
            steps[plane % width][row] |= byte << 8 * (plane // width)
    columns = [[first] for first in layout["first"]]
    for number, column in enumerate(columns):
        for step in steps[number][1:]:
            value = column[-1] ^ step if number in xored else column[-1] + ((step >> 1) ^ -(step & 1))
            column.append((value + 2**63) % 2**64 - 2**63)
    return columns


def as_number(whole: int, decimals: int) -> float:
    return float(struct.unpack("d", struct.pack("q", whole))[0] if decimals == AS_BITS else whole / 10**decimals)


def dense_values(header: dict[str, Any], columns: list[list[int]], marks: bytes) -> Iterator[tuple[int, str, Any]]:
    """Each field of numbers has a column. If any cell is marked, a byte follows for each cell, field after field."""
    names, length = [name for name in header["names"] if name not in header["texts"]], header["rows"]
    for number, (name, decimals, column) in enumerate(zip(names, header["decimals"], columns, strict=True)):
        for row, whole in enumerate(column):
            mark = marks[number * length + row] if marks else 0
            if mark != NO_VALUE:
                yield row, name, -0.0 if mark == MINUS_ZERO else as_number(whole, decimals)
    for name, texts in header["texts"].items():
        yield from ((row, name, text) for row, text in enumerate(texts) if text is not None)


def sparse_values(header: dict[str, Any], body: IO[bytes]) -> Iterator[tuple[int, str, Any]]:
    """A second table has the row and the whole number of each value that was given, field after field."""
    given = zip(*read_table(body, header["values"], sum(header["counts"])), strict=True)
    for name, decimals, count in zip(header["names"], header["decimals"], header["counts"], strict=True):
        for place in range(count):
            row, whole = next(given)
            yield row, name, header["texts"][name][place] if name in header["texts"] else as_number(whole, decimals)


def read_block(packed: bytes) -> list[dict[str, Any]]:
    """A block is a zlib stream: a line of JSON, and a table that begins with stamp, order and time received."""
    body = BytesIO(zlib.decompress(packed))
    header = json.loads(body.readline())
    xored = [3 + number for number, decimals in enumerate(header["decimals"]) if decimals == AS_BITS]
    stamps, orders, received, *columns = read_table(body, header, header["rows"], xored)
    rows: list[dict[str, Any]] = [
        {"time_ms": time_ms, "order": order, "received_ms": received_ms, "fields": {}}
        for time_ms, order, received_ms in zip(stamps, orders, received, strict=True)
    ]
    values = sparse_values(header, body) if "counts" in header else dense_values(header, columns, body.read())
    for row, name, value in values:
        rows[row]["fields"][name] = value
    return rows


def read_bundle(path: str) -> Iterator[dict[str, Any]]:
    """In a file, each block follows its length in 4 bytes, highest first."""
    with ZipFile(path) as bundle:
        for file in json.loads(bundle.read("manifest.json"))["readings"]:
            if not file["path"].endswith(".blocks"):
                sys.exit("The readings of this bundle are CSV files. Unpack it to read them.")
            with bundle.open(file["path"]) as blocks:
                while length := blocks.read(4):
                    for row in read_block(blocks.read(int.from_bytes(length, "big"))):
                        yield {"source": file["source"], **row}


if __name__ == "__main__":
    for each in read_bundle(sys.argv[1]):
        print(json.dumps(each))
