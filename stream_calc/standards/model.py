"""What every part of the results has in common."""

from collections.abc import Callable
from typing import ParamSpec

from pydantic import BaseModel, ConfigDict

from stream_calc.errors import Given, Unavailable

Inputs = ParamSpec("Inputs")


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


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
