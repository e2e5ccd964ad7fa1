"""Where two JSON values differ."""

from collections.abc import Iterator
from math import isclose
from typing import Any

from pydantic import BaseModel, Field, JsonValue


class Difference(BaseModel):
    place: str = Field(description="A path such as `ter.value` or `bins[3].power_kw`.")
    issued: JsonValue
    now: JsonValue


def differences(issued: Any, now: Any, place: str = "", *, may_grow: bool = False) -> Iterator[Difference]:
    """With `may_grow`, a key that only `now` has is no difference: later releases add results.

    Numbers may differ in their last digits, as sums do from one machine to the next.
    """
    if isinstance(issued, dict) and isinstance(now, dict):
        for key in issued if may_grow else issued | now:
            yield from differences(issued.get(key), now.get(key), f"{place}.{key}" if place else key, may_grow=may_grow)
    elif isinstance(issued, list) and isinstance(now, list):
        if len(issued) != len(now):
            yield Difference(place=f"{place}.length", issued=len(issued), now=len(now))
        for index, pair in enumerate(zip(issued, now, strict=False)):
            yield from differences(*pair, f"{place}[{index}]", may_grow=may_grow)
    elif issued != now and not (_is_number(issued) and _is_number(now) and isclose(issued, now, abs_tol=1e-9)):
        yield Difference(place=place, issued=issued, now=now)


def _is_number(value: object) -> bool:
    return type(value) in (int, float)
