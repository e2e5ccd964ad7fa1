"""The plan's tables [[sources]], [[channels]] and [[instruments]], which say how rows become readings."""

import re
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, field_validator, model_validator

from stream_calc.plan.categories import CategoryName
from stream_calc.plan.table import Moment, Name, NotNegative, PlanTable, ZoneName


def _not_zero(slope: float) -> float:
    if slope == 0:
        raise ValueError("a slope of 0 would erase every reading")
    return slope


def _checked_topic(topic: str) -> str:
    """A broker ends the connection over one bad filter, which would stop every turbine."""
    if not 0 < len(topic) <= 250 or not topic.isprintable():
        raise ValueError("a topic has 1 to 250 printable characters")
    if not re.fullmatch(r"(([^/+#]*|\+)/)*([^/+#]*|\+|#)", topic):
        raise ValueError("in a topic, + and # each fill a level, and # is last")
    if topic.startswith("$share/"):
        raise ValueError("a shared subscription would split a turbine's messages; give the topic alone")
    return topic


Slope: TypeAlias = Annotated[float, AfterValidator(_not_zero)]
TopicFilter: TypeAlias = Annotated[str, AfterValidator(_checked_topic)]


class ChannelMap(PlanTable):
    """A channel is `column * slope + offset`, in `unit`. The column is by default the channel's own name."""

    column: str
    unit: str | None = None
    slope: Slope = 1
    offset: float = 0


class StatusCodes(PlanTable):
    """The time class of each code, number or text, in a column. A code that is not listed is `otherwise`.

    A code under `categories` has its category's time class, unless it is listed under a class as well.
    """

    column: str
    operational: tuple[str, ...] = ()
    non_operational: tuple[str, ...] = ()
    excluded: tuple[str, ...] = ()
    unknown: tuple[str, ...] = ()
    otherwise: Literal["unknown", "operational", "non_operational", "excluded"] = "unknown"
    categories: dict[CategoryName, tuple[str, ...]] = Field(default_factory=dict, exclude_if=lambda each: not each)

    @model_validator(mode="after")
    def _one_class_each(self) -> Self:
        for lists in ((self.operational, self.non_operational, self.excluded, self.unknown), self.categories.values()):
            codes = [code.casefold() for each in lists for code in each]
            if twice := [code for code in codes if codes.count(code) > 1]:
                raise ValueError(f'the code "{twice[0]}" is listed twice')
        return self


class Source(PlanTable):
    name: Name
    kind: Literal["samples", "segments"] = Field(
        "samples", title="Kind of rows", description="Samples are instant values, and segments a logger's averages."
    )
    stamp: Literal["start", "end"] = Field("start", title="A stamp marks its period's")
    sample_seconds: float = Field(1, ge=0.001, le=3600)
    hold_minutes: float = Field(0, ge=0, le=31 * 1440)
    topic: TopicFilter | None = None
    format: str | None = None
    time_column: str = "time"
    time_zone: ZoneName | None = Field(
        None, title="Logger's time zone", description="Like UTC+01:00, or Europe/Paris if its clock has summer time."
    )
    """The zone of stamps that carry none. With None, the file's header decides, and then UTC."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="Of day, month and year.")
    decimal: Literal[".", ","] | None = None
    """The decimal mark in files. With None, it is detected from the numbers."""
    missing: tuple[float | str, ...] = ()
    where: dict[str, str] = Field(default_factory=dict, title="Only the rows with")
    channels: dict[str, ChannelMap] = Field(default_factory=dict)
    status_codes: StatusCodes | None = None

    @field_validator("channels", mode="before")
    @classmethod
    def _expand_short_forms(cls, channels: Any) -> Any:
        if not isinstance(channels, dict):
            return channels
        short = {name: {"column": each} if isinstance(each, str) else each for name, each in channels.items()}
        return {name: {"column": name} | each if isinstance(each, dict) else each for name, each in short.items()}


DEFAULT_SOURCES = ({"name": "samples"}, {"name": "segments", "kind": "segments"})


class ExtraChannel(PlanTable):
    """A channel of the plan's own. A value outside [min, max] is impossible, and so missing."""

    name: str = Field(pattern=r"^[a-z][a-z0-9_]{0,63}$")
    label: str | None = None
    unit: str = ""
    kind: Literal["scalar", "direction", "status"] = "scalar"
    min: float | None = None
    max: float | None = None


class PostTestCalibration(PlanTable):
    """The calibration found after the test. `use` says which one corrects the readings."""

    slope: Slope = 1
    offset: float = 0
    calibrated: Moment | None = None
    use: Literal["pre", "post", "mean"] = "pre"


class Instrument(PlanTable):
    """It serves its channel from `from` until the next one's. `accuracy` is in the channel's unit; for power
    and energy, in percent."""

    channel: str
    serial: str | None = None
    description: str | None = None
    from_: Moment | None = Field(None, alias="from")
    slope: Slope = 1
    offset: float = 0
    accuracy: NotNegative | None = None
    calibrated: Moment | None = None
    due: Moment | None = None
    post_test: PostTestCalibration | None = None

    @property
    def correction(self) -> tuple[float, float]:
        """The slope and offset that are applied."""
        if self.post_test is None:
            return self.slope, self.offset
        weight = {"pre": 0.0, "mean": 0.5, "post": 1.0}[self.post_test.use]
        return (
            (1 - weight) * self.slope + weight * self.post_test.slope,
            (1 - weight) * self.offset + weight * self.post_test.offset,
        )
