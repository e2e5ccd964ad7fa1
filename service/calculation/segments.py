"""Segments as the API and the WebSocket give them."""

from datetime import datetime
from math import isfinite
from typing import Literal

from pydantic import BaseModel, Field

from stream_calc.channels import STATISTICS
from stream_calc.plan import Plan
from stream_calc.segments import Assessed, State, TimeClass
from stream_calc.segments.rules import reasons_in
from stream_calc.times import to_datetime


class ChannelSummary(BaseModel):
    mean: float = Field(description="A meter's is its last reading.")
    sd: float | None
    min: float | None
    max: float | None
    count: float | None


class Segment(BaseModel):
    start: datetime
    end: datetime
    state: Literal["valid", "pending", "rejected"]
    reasons: list[str] = Field(description="Totals count the first. A pending segment's would reject it now.")
    time_class: Literal["operational", "non_operational", "excluded", "unknown"]
    test_wind_speed_mps: float | None
    air_density_kgm3: float | None
    measured_kwh: float | None
    predicted_kwh: float | None
    channels: dict[str, ChannelSummary]


def described(plan: Plan, segments: Assessed) -> list[Segment]:
    def column(name: str) -> list[float | None]:
        return [value if isfinite(value) else None for value in segments[name].tolist()]

    figures = {name: column(name) for name in ("test_wind_speed_mps", "measured_kwh", "predicted_kwh")}
    figures["air_density_kgm3"] = column("test_density_kgm3")
    channels = {
        name: {suffix[1:] or "mean": column(name + suffix) for suffix in ("", *STATISTICS)}
        for name in plan.known_channels
        if name in segments
    }
    columns = (segments.start_ms, segments.state, segments.reasons, segments.time_class)
    return [
        Segment.model_validate(
            {
                "start": to_datetime(start_ms),
                "end": to_datetime(start_ms + segments.length_ms),
                "state": State(state).name,
                "reasons": reasons_in(reasons),
                "time_class": TimeClass(time_class).name,
                **{name: values[place] for name, values in figures.items()},
                "channels": {
                    name: {statistic: values[place] for statistic, values in statistics.items()}
                    for name, statistics in channels.items()
                    if statistics["mean"][place] is not None
                },
            }
        )
        for place, (start_ms, state, reasons, time_class) in enumerate(
            zip(*(each.tolist() for each in columns), strict=True)
        )
    ]
