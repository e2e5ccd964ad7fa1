"""What the decoder makes of a message."""

from collections.abc import Sequence
from typing import NamedTuple

from stream_calc.rows import Row


class Decoded(NamedTuple):
    """One source's share of a message. Sources may share the same `Row` objects, so nobody changes them."""

    turbine: str
    source: str
    rows: Sequence[Row]
    refusal: str | None = None
    """Why the message, or some of its rows, could not be read. Rows that could be read are still in `rows`."""
    retained: bool = False
    """The broker kept this from earlier, so it is no sign that the device is alive."""
