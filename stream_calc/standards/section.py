"""What every part of the results has in common."""

from typing import TypeVar

from pydantic import BaseModel, ConfigDict

Given = TypeVar("Given")


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Unavailable(Exception):
    """A result lacks an input. The message says what to supply."""


def given(value: Given | None, reason: str) -> Given:
    if value is None:
        raise Unavailable(reason)
    return value


def ratio(numerator: float, denominator: float) -> float | None:
    """None unless the denominator is above zero."""
    return numerator / denominator if denominator > 0 else None
