"""Blocks, tables and figures for a terminal."""

from collections.abc import Iterable, Sequence


def block(lines: Iterable[str]) -> str:
    """The first line is the heading."""
    return "\n".join(lines).replace("\n", "\n  ")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    cells = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells]


def figure(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:z.{decimals}f}"


def size(value: float | None) -> str:
    """A power or an energy, with enough digits for a turbine of any size."""
    return figure(value, 1 if abs(value or 0) >= 10 else 3)
