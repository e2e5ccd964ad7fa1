"""The entries of a test's logbook: what the parties decided about periods of the test (PTC 42 3.14 and 3.15)."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints, model_validator

from stream_calc.plan import Plan
from stream_calc.plan.categories import CATEGORIES, CategoryName
from stream_calc.times import Span, to_ms

Action: TypeAlias = Literal["reject", "time_class", "major_failure", "clock_shift", "attest", "note"]
EntryState: TypeAlias = Literal["proposed", "agreed", "withdrawn"]

ACTION_LABELS: dict[Action, str] = {
    "reject": "Exclude the period",
    "time_class": "Set the time class",
    "major_failure": "Major failure",
    "clock_shift": "Correct a clock",
    "attest": "Attest",
    "note": "Note",
}
"""As the dashboard words them."""

NEEDS_A_PERIOD = ("reject", "time_class", "clock_shift")
"""The actions that mean nothing for a single moment."""

OPEN_END = datetime(2200, 1, 1, tzinfo=UTC)
"""The `to` of an entry that holds until further notice."""

_DETAILS_BY_ACTION: dict[str, tuple[str, ...]] = {
    "time_class": ("time_class",),
    "clock_shift": ("source", "shift_seconds"),
    "attest": ("subject",),
}


def _in_utc(moment: datetime) -> datetime:
    if not 1970 <= moment.year <= 2200:
        raise ValueError("the year must lie between 1970 and 2200")
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


Instant: TypeAlias = Annotated[datetime, AfterValidator(_in_utc)]
Person: TypeAlias = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200, pattern=r"^[^\x00]*$")
]
Text: TypeAlias = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=4000, pattern=r"^[^\x00]*$")
]


class Proposal(BaseModel):
    """What an entry says of the period [from, to)."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
    )

    from_: Instant = Field(validation_alias="from", serialization_alias="from")
    to: Instant
    action: Action = "reject"
    time_class: Literal["operational", "non_operational", "excluded", "unknown"] | None = Field(
        default=None, description="For `time_class`: the class of every segment that the period overlaps."
    )
    category: CategoryName | None = Field(
        default=None,
        exclude_if=lambda each: each is None,
        description="For `time_class` in a farm: their category of IEC 61400-26-1, which implies a class.",
    )
    source: str | None = Field(default=None, description="For `clock_shift`: the source whose clock was wrong.")
    shift_seconds: float | None = Field(
        default=None, ge=-4e9, le=4e9, description="For `clock_shift`: what is added to the stamps in the period."
    )
    subject: Literal["wear", "dynamic_behaviour", "degradation"] | None = Field(
        default=None, description="For `attest`: what was found sound, or for `degradation`, explained."
    )

    @property
    def span(self) -> Span:
        return Span(to_ms(self.from_), to_ms(self.to))

    @property
    def title(self) -> str:
        shift = self.source and f"{self.source} by {self.shift_seconds:+.10g} s"
        detail = (self.category or self.time_class or self.subject or "").replace("_", " ") or shift
        return ACTION_LABELS[self.action] + (f" ({detail})" if detail else "")

    def check_against(self, plan: Plan) -> None:
        """Raises `InputError` if the entry names a source that the plan lacks."""
        if self.source is not None:
            plan.source(self.source)

    @model_validator(mode="before")
    @classmethod
    def _implied_by_category(cls, fields: Any) -> Any:
        name: Any = fields.get("category") if isinstance(fields, dict) else None
        if isinstance(name, str) and name in CATEGORIES:
            time_class = fields.get("time_class") or CATEGORIES[name].time_class
            return {"action": "time_class"} | fields | {"time_class": time_class}
        return fields

    @model_validator(mode="after")
    def _has_its_details(self) -> Self:
        if self.category and self.action != "time_class":
            raise ValueError(f"`category` belongs to the action time_class, not to {self.action}")
        if self.to < self.from_ or (self.to == self.from_ and self.action in NEEDS_A_PERIOD):
            raise ValueError("`to` must be after `from`")
        for action, details in _DETAILS_BY_ACTION.items():
            for detail in details:
                if action == self.action and getattr(self, detail) is None:
                    raise ValueError(f"the action {action} needs `{detail}`")
                if action != self.action and getattr(self, detail) is not None:
                    raise ValueError(f"`{detail}` belongs to the action {action}, not to {self.action}")
        return self


class Entry(Proposal):
    """Only an agreed entry changes a result."""

    id: str
    reason: Text
    author: Person
    state: EntryState
    agreed_by: tuple[str, ...] = ()
