"""What every result is built from: the base of its model, and the inputs of its sums and of its calculation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

from pydantic import BaseModel, ConfigDict

from stream_calc.errors import Unavailable
from stream_calc.formulas.sums import Sums
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.segments.totals import Densities

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class ResultModel(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class NullReasons(dict[str, str]):
    """Why results are null, by their place in the JSON: `aer`, or `duration.max_gust_mps`."""

    def attempt(
        self, place: str, compute: Callable[Arguments, Value], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Value | None:
        """Call `compute`. If it raises `Unavailable`, record the reason and return None."""
        try:
            return compute(*args, **kwargs)
        except Unavailable as error:
            self[place] = str(error)
            return None


class Now(NamedTuple):
    """The time as of which results are given."""

    time_ms: int
    is_watching: bool
    """Data is expected up to this time, as in the service. Files simply end."""


AFTER_THE_DATA = Now(0, is_watching=False)
"""For results in which no time passes after the newest segment."""


@dataclass(frozen=True)
class Context:
    """What a result's sums may depend on, beside the segments."""

    plan: Plan
    densities: Densities = field(default=Densities(None, None))
    logbook: Sequence[Entry] = ()


@dataclass(frozen=True, kw_only=True)
class Inputs(Context):
    """What a result is calculated from: the whole test's sums, and other results."""

    sums: Sums
    now: Now = AFTER_THE_DATA
    in_brief: bool = False
    """Leave empty the long lists that no other figure reads: the runs, and the months of `duration` and of each bin."""
    reasons: NullReasons = field(default_factory=NullReasons)
    _calculated: dict[object, Any] = field(default_factory=dict, init=False)

    def require(self, calculate: Callable[["Inputs"], Value]) -> Value:
        """Another result, calculated only once. If it is unavailable, so is the caller, for the same reason."""
        if calculate not in self._calculated:
            self._calculated[calculate] = calculate(self)
        return cast(Value, self._calculated[calculate])

    def optional(self, calculate: Callable[["Inputs"], Value]) -> Value | None:
        """Another result, or None if it is unavailable."""
        try:
            return self.require(calculate)
        except Unavailable:
            return None
