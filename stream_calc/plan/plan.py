"""The whole plan, and the checks that span its tables."""

from datetime import datetime, tzinfo
from math import inf
from typing import Self

from pydantic import Field, model_validator

from stream_calc.channels import CHANNELS, STATISTICS, Channel, split_statistic
from stream_calc.errors import InputError
from stream_calc.plan.agreement import AcceptanceCriteria, Agreement, Arc, Reference, Site, Turbine
from stream_calc.plan.categories import CATEGORIES, category_channel
from stream_calc.plan.iec import PROFILE_QUANTITIES, CalibrationOptions, IecOptions, ShearOptions, WarrantyOptions
from stream_calc.plan.options import (
    DERIVED_QUANTITIES,
    AlertLimits,
    AstmOptions,
    CorrelationOptions,
    CurveFit,
    DurationOptions,
    GuaranteeOptions,
    MismatchLimits,
    Rules,
    UncertaintyOptions,
)
from stream_calc.plan.sources import DEFAULT_SOURCES, ChannelMap, ExtraChannel, Instrument, Source
from stream_calc.plan.table import Name, PlanTable, Positive, suggestion, zone_of
from stream_calc.times import FOREVER_MS, MINUTE_MS, Span, to_ms
from stream_calc.units import conversion, units_for

_CATEGORY_CHANNELS = {
    category_channel(name): Channel(category_channel(name), f"In {name.replace('_', ' ')}", "", "status", 0, 1)
    for name in CATEGORIES
}


class Neighbour(PlanTable):
    """A turbine whose readings this one's results use."""

    plan: "Plan"
    """Only what turns its rows into power, direction and status."""
    rated_power_kw: Positive
    waked_deg: tuple[Arc, ...] | None = None
    """Where either of the two stands in any wake. None if their positions are not known."""
    downwind_deg: tuple[Arc, ...] = ()
    """Where it stands in this turbine's wake."""

    @property
    def id(self) -> str:
        return self.plan.turbine.id


class Farm(PlanTable):
    """[farm]. Loading turns its `turbines` and `overrides` into a plan for each turbine, and fills the last two."""

    neighbours: int = Field(4, ge=0, le=12)
    wake_diameters: float = Field(20, ge=0, le=20)
    min_step_percent: Positive = 1.5
    id: Name | None = None
    nearest: tuple[Neighbour, ...] = ()


class Plan(PlanTable):
    """What the parties agreed. It needs no other file, and reads back from `model_dump_json()`."""

    turbine: Turbine
    test: Agreement = Field(default_factory=Agreement)
    acceptance: AcceptanceCriteria = Field(default_factory=AcceptanceCriteria)
    site: Site = Field(default_factory=Site)
    reference: Reference = Field(default_factory=Reference)
    rules: Rules = Field(default_factory=Rules)
    mismatch: MismatchLimits = Field(default_factory=MismatchLimits)
    duration: DurationOptions = Field(default_factory=DurationOptions)
    uncertainty: UncertaintyOptions = Field(default_factory=UncertaintyOptions)
    curve: CurveFit = Field(default_factory=CurveFit)
    correlation: CorrelationOptions | None = None
    calibration: CalibrationOptions | None = None
    shear: ShearOptions | None = None
    iec: IecOptions = Field(default_factory=IecOptions)
    warranty: WarrantyOptions | None = None
    astm: AstmOptions = Field(default_factory=AstmOptions)
    guarantee: GuaranteeOptions = Field(default_factory=GuaranteeOptions)
    sources: tuple[Source, ...] = Field(
        default_factory=lambda: tuple(map(Source.model_validate, DEFAULT_SOURCES)), min_length=1
    )
    channels: tuple[ExtraChannel, ...] = ()
    instruments: tuple[Instrument, ...] = ()
    alerts: AlertLimits = Field(default_factory=AlertLimits)
    farm: Farm | None = Field(None, exclude_if=lambda farm: farm is None)

    @property
    def zone(self) -> tzinfo:
        return zone_of(self.site.time_zone)

    @property
    def segment_ms(self) -> int:
        return self.rules.segment_minutes * MINUTE_MS

    @property
    def segment_offset_ms(self) -> int:
        return self.rules.segment_offset_minutes * MINUTE_MS

    @property
    def test_span(self) -> Span:
        start, end = self.test.start, self.test.end
        return Span(self.time_ms(start) if start else -FOREVER_MS, self.time_ms(end) if end else FOREVER_MS)

    @property
    def farm_id(self) -> str | None:
        """None unless the turbine is one of a farm's plan. A single turbine may have a table [farm] too."""
        return self.farm.id if self.farm else None

    @property
    def neighbours(self) -> tuple[Neighbour, ...]:
        return self.farm.nearest if self.farm else ()

    @property
    def known_channels(self) -> dict[str, Channel]:
        return (
            CHANNELS
            | (_CATEGORY_CHANNELS if self.farm else {})
            | {each.name: _as_channel(each) for each in self.channels}
        )

    @property
    def rotor_heights_m(self) -> dict[str, float]:
        """The wind speed channels within the rotor. Empty without three heights there, on both sides of the hub."""
        hub_m, diameter_m = self.turbine.hub_height_m, self.turbine.rotor_diameter_m
        if not (self.shear and hub_m and diameter_m):
            return {}
        inside = {
            name: each for name, each in self.shear.heights_m.items() if round(abs(each - hub_m), 6) <= diameter_m / 2
        }
        heights_m = set(inside.values())
        return inside if len(heights_m) >= 3 and min(heights_m) < hub_m < max(heights_m) else {}

    def time_ms(self, moment: datetime) -> int:
        """A time of the plan; one without a zone is the site's time."""
        return to_ms(moment, self.zone)

    def source(self, name: str | None = None) -> Source:
        """The source of that name; by default the first."""
        for source in self.sources:
            if name in (None, source.name):
                return source
        raise InputError(f'The plan has no source "{name}"; {suggestion(str(name), (s.name for s in self.sources))}')

    def topic(self, source: Source) -> str:
        return source.topic or f"wind/{self.turbine.id}/{source.name}"

    def mapping(self, source: Source) -> dict[str, ChannelMap]:
        """The source's `channels`; without any, every channel and statistic under its own name."""
        suffixes = ("", *STATISTICS) if source.kind == "segments" else ("",)
        return source.channels or {
            name + suffix: ChannelMap(column=name + suffix) for name in self.known_channels for suffix in suffixes
        }

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.test_span.from_ms >= self.test_span.to_ms:
            raise ValueError("test.end must be after test.start")
        if self.site.barometer_height_m is not None and self.turbine.hub_height_m is None:
            raise ValueError("site.barometer_height_m needs turbine.hub_height_m")
        if self.iec.normalisation == "handbook" and self.turbine.rated_power_kw is None:
            raise ValueError('iec.normalisation = "handbook" needs turbine.rated_power_kw')
        _check_distinct([source.name for source in self.sources], "sources: two are named")
        reserved = CHANNELS.keys() - {"power_limit_kw", "wind_turbulence_intensity"}  # plans of 0.1.0 may declare these
        _check_distinct([*reserved, *(each.name for each in self.channels)], "channels: there is already a channel")
        for each in self.channels:
            if split_statistic(each.name)[1] or each.name in (*DERIVED_QUANTITIES, "time", "start", "state", "reasons"):
                raise ValueError(f'channels: the name "{each.name}" has another meaning; choose another')
        for source in self.sources:
            self._check_source(source)
        for limit in self.rules.limits:
            if limit.channel not in (*DERIVED_QUANTITIES, *PROFILE_QUANTITIES):
                self._channel(split_statistic(limit.channel)[0], "rules.limits")
        for name in self.shear.heights_m if self.shear else ():
            self._channel(name, "shear.heights_m")
        for name in self.astm.noise_channels or ():
            self._channel(name, "astm.noise_channels")
        for instrument in self.instruments:
            self._channel(instrument.channel, "instruments")
        starts = [f"{each.channel} from {each.from_ or 'the start'}" for each in self.instruments]
        _check_distinct(starts, "instruments: give each its own `from`; two serve")
        return self

    @model_validator(mode="after")
    def _corrections_have_their_inputs(self) -> Self:
        if self.site.layout:
            self.turbine.among(self.site.layout)
        vanes = self.shear.direction_heights_m if self.shear else {}
        for name in vanes:
            if self._channel(name, "shear.direction_heights_m").kind != "direction":
                raise ValueError(f'shear.direction_heights_m: declare "{name}" with kind = "direction"')
        limited = {limit.channel for limit in self.rules.limits} - self.known_channels.keys()
        if "shear_exponent" in limited and not self.shear:
            raise ValueError('a limit on "shear_exponent" needs shear.heights_m')
        if "veer_deg" in limited and not vanes:
            raise ValueError('a limit on "veer_deg" needs shear.direction_heights_m')
        if self.iec.wind == "rews" and not self.rotor_heights_m and "rews_mps" not in self.known_channels:
            raise ValueError(
                'iec.wind = "rews" needs turbine.hub_height_m, turbine.rotor_diameter_m, and three shear.heights_m'
                " within the rotor, some below the hub and some above it"
            )
        reference = self.reference
        if self.iec.normalise_turbulence and not (
            reference.turbulence and reference.power_curve and self.turbine.rotor_diameter_m
        ):
            raise ValueError(
                "iec.normalise_turbulence needs reference.turbulence, a power curve and turbine.rotor_diameter_m"
            )
        return self

    def _channel(self, name: str, place: str) -> Channel:
        known = self.known_channels
        if name not in known:
            raise ValueError(
                f'{place}: "{name}" is no channel (add your own in [[channels]]); {suggestion(name, known)}'
            )
        return known[name]

    def _check_source(self, source: Source) -> None:
        place = f'source "{source.name}"'
        if source.kind == "samples" and source.sample_seconds * 1000 > self.segment_ms:
            raise ValueError(f"{place}: sample_seconds is longer than a segment")
        for name, mapped in source.channels.items():
            base, statistic = split_statistic(name)
            channel = self._channel(base, place)
            if statistic and source.kind == "samples":
                raise ValueError(f'{place}: samples have no "{name}"; for a logger\'s averages, set kind = "segments"')
            if mapped.unit is not None and conversion(mapped.unit, channel.unit) is None:
                choices = suggestion(mapped.unit, units_for(channel.unit))
                raise ValueError(f'{place}: "{mapped.unit}" is no unit of {name}; {choices}')


def _as_channel(extra: ExtraChannel) -> Channel:
    lowest, highest = {"scalar": (-inf, inf), "direction": (0, 540), "status": (0, 1)}[extra.kind]
    lowest, highest = lowest if extra.min is None else extra.min, highest if extra.max is None else extra.max
    return Channel(extra.name, extra.label or extra.name, extra.unit, extra.kind, lowest, highest)


def _check_distinct(names: list[str], complaint: str) -> None:
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f'{complaint} "{twice[0]}"')
