"""Fields that came as text: numbers in quotes, words for on and off, and status codes."""

from math import inf, nan

import numpy as np

from stream_calc.plan.sources import StatusCodes
from stream_calc.rows import Column, Value
from stream_calc.standards.binning import Floats

_WORDS = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0, "": nan}
_AVAILABLE = {"operational": (1, 1), "non_operational": (0, 1), "excluded": (1, 0), "unknown": (nan, nan)}


def numbers_of(column: Column) -> Floats:
    """Text that is no number becomes infinity, which no channel can have."""
    if column.dtype != object:
        return column
    cells = column.tolist()
    worth = {cell: _number(cell) for cell in set(cells)}
    return np.array([worth[cell] for cell in cells], dtype=np.float64)


def availability_of(codes: StatusCodes, column: Column) -> dict[str, Floats]:
    """The two status signals that give each code its time class."""
    classes = {_code(code): name for name in _AVAILABLE for code in getattr(codes, name)} | {None: "unknown"}
    cells = [None if cell != cell else cell for cell in column.tolist()]
    signals = {cell: _AVAILABLE[classes.get(_code(cell), codes.otherwise)] for cell in set(cells)}
    turbine, system = np.array([signals[cell] for cell in cells], dtype=np.float64).reshape(-1, 2).T
    return {"turbine_available": turbine, "system_available": system}


def _number(cell: Value) -> float:
    if cell is None:
        return nan
    try:
        return float(cell)
    except (ValueError, OverflowError):
        return _WORDS.get(str(cell).strip().casefold(), inf)


def _code(cell: Value) -> float | str | None:
    """One spelling for 7, 7.0 and "07", and for "Run" and "RUN"."""
    number = _number(cell)
    return None if number != number else str(cell).strip().casefold() if number == inf else number
