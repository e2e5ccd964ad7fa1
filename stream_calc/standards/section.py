"""What every part of the results has in common."""

import math
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from pydantic import BaseModel, ConfigDict

Given = TypeVar("Given")
Inputs = ParamSpec("Inputs")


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


def finite(value: float) -> float | None:
    """None for NaN, which marks "no value" in columns."""
    return float(value) if math.isfinite(value) else None


class Reasons(dict[str, str]):
    """Why results are null, by their place in the JSON: `aer`, or `duration.max_gust_mps`."""

    def attempt(
        self, name: str, compute: Callable[Inputs, Given], *args: Inputs.args, **kwargs: Inputs.kwargs
    ) -> Given | None:
        try:
            return compute(*args, **kwargs)
        except Unavailable as lack:
            self[name] = str(lack)
            return None
