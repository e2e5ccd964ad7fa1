"""What a payload holds before and after a plan is applied to it, and the limits on that."""

from collections.abc import Mapping, Sequence, Sized
from enum import Enum, auto
from typing import Any, NamedTuple, TypeAlias

from stream_calc.errors import InputError
from stream_calc.rows import Row

MAX_PAYLOAD_BYTES = 4 * 1024 * 1024
MAX_ROWS = 20_000
MAX_NESTING = 8
MAX_VALUES_IN_A_ROW = 10_000
MAX_FIELDS = 1000
"""Different names that are kept for a source, beside those that its plan uses."""
MAX_NAME_LENGTH = 200
MAX_TEXT_LENGTH = 4000


class Stamp(Enum):
    """Where to find the time of a record whose format gives it no place of its own."""

    IN_A_FIELD = auto()
    ON_ARRIVAL = auto()


Record: TypeAlias = tuple[object, Any]
"""A stamp as it was sent, or a `Stamp`; and what should be the row's fields. Neither is validated yet."""


class Contents(NamedTuple):
    records: list[Record]
    units: Mapping[str, str] | None = None
    """The units that the message states for its fields."""
    problem: str | None = None
    """Why a part of the message is not among the records."""


def check_row_count(rows: Sized) -> None:
    if len(rows) > MAX_ROWS:
        raise InputError(f"the message has {len(rows)} rows, and the limit is {MAX_ROWS}. Send fewer at a time.")


def check_value_count(count: int) -> None:
    if count > MAX_VALUES_IN_A_ROW:
        raise InputError(f"a row has over {MAX_VALUES_IN_A_ROW} values, which is the limit. Send fewer.")


def excerpt(payload: bytes) -> str:
    return repr(payload[:60].decode(errors="replace"))


class Decoded(NamedTuple):
    """One source's share of a message. Sources may share the same `Row` objects, so nobody changes them."""

    turbine: str
    source: str
    rows: Sequence[Row]
    refusal: str | None = None
    """Why the message, or some of its rows, could not be read. Rows that could be read are still in `rows`."""
    retained: bool = False
    """The broker kept this from earlier, so it is no sign that the device is alive."""
