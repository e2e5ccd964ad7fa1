"""What a device must send: the model of a message, and its limits. The service publishes its JSON Schema.

Every format is parsed into `Contents`, whose rows this model then validates. It does so one row at a time, so that a
bad row does not cost the others.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, TypeAlias, cast

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, WithJsonSchema, create_model
from pydantic.json_schema import SkipJsonSchema
from pydantic_core import SchemaValidator
from pydantic_core.core_schema import ModelSchema

from ingest.cells.stamps import EXAMPLE, unreadable_error
from stream_calc.errors import InputError

MAX_PAYLOAD_BYTES = 64 * 1024 * 1024
MAX_ROWS = 1_000_000
MAX_VALUES_IN_A_ROW = 10_000
MAX_NESTING = 8
MAX_NAME_LENGTH = 200
MAX_TEXT_LENGTH = 4000

TIME_FIELDS = ("time", "timestamp", "ts", "datetime")
"""The names under which the time is found, unless the source's `time_column` gives another."""

Text: TypeAlias = Annotated[str, Field(max_length=MAX_TEXT_LENGTH)]
Time: TypeAlias = Text | int | float
Reading: TypeAlias = Annotated[
    float | int | Text | bool | None,
    WithJsonSchema(  # the schema also allows objects and lists, which `validate_nested` flattens
        {
            "type": ["number", "string", "boolean", "null", "object", "array"],
            "maxLength": MAX_TEXT_LENGTH,
            "description": "A reading; null if it is missing. Nested ones are named by their path, like mast.cups.0.",
        }
    ),
]


class Readings(BaseModel):
    """Values under the sender's own names. The plan maps those names to channels."""

    model_config = ConfigDict(extra="allow", strict=True, allow_inf_nan=False)

    __pydantic_extra__: dict[str, Reading]


class MessageRow(Readings):
    """A time, and at least one reading taken then. Readings have the sender's own names, which the plan maps."""

    model_config = ConfigDict(
        json_schema_extra={
            "anyOf": [{"required": [name]} for name in TIME_FIELDS],
            "minProperties": 2,
            "maxProperties": MAX_VALUES_IN_A_ROW,
            "examples": [{"time": EXAMPLE, "wind_speed_1_mps": 8.21, "power_kw": 941.5}],
        }
    )

    time: Time | SkipJsonSchema[None] = Field(
        default=None,
        description="A date and time, or a Unix time in s, ms, us or ns. Without a zone, it is in the source's "
        "time_zone. Every row needs a time, but it may instead be in `timestamp`, `ts` or `datetime`, or in the field "
        "that the source's time_column names.",
    )


Message: TypeAlias = MessageRow | Annotated[list[MessageRow], Field(min_length=1, max_length=MAX_ROWS)]


def message_schema() -> dict[str, Any]:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Message",
        "description": f"An MQTT payload: a row or a list of rows, in at most {MAX_PAYLOAD_BYTES} bytes.",
        **TypeAdapter(Message).json_schema(),
    }


ON_ARRIVAL = object()
"""In place of a stamp: the row was sent without a time, and takes that of its arrival."""


@dataclass(slots=True)
class Contents:
    """A payload that is parsed, but not yet validated."""

    rows: Sequence[Any]
    stamps: Sequence[object] | None = None
    """One for each row, in a format that sends the time apart from the readings. None if each row holds its own."""
    units: Mapping[str, str] | None = None
    """The units that the message states for its fields."""
    error: InputError | None = None
    """Why a part of the payload is not among the rows."""
    awaits_units: bool = False
    """A later message will state the units, so only a plan that states them itself can read this one now."""
    true_is_minus_one: bool = False
    """As in a Campbell logger's language, CRBasic."""


ValidRow: TypeAlias = tuple[dict[str, Any], dict[str, Any], set[str]]
"""As Pydantic gives them: the model's own field, which is `time`; the readings; and the names that were sent."""


@cache
def row_validator(time_field: str | None) -> Callable[[object], ValidRow]:
    """Validates a `MessageRow` whose time has this name or, given None, `Readings`.

    It runs the model's schema but builds no instance, which would cost as much again.
    """
    model = Readings
    if time_field is not None:
        model = create_model("MessageRow", __base__=MessageRow, time=(Time | None, Field(None, alias=time_field)))
    schema = cast(ModelSchema, model.__pydantic_core_schema__)
    return SchemaValidator(schema["schema"], schema["config"]).validate_python


def validate_nested(row: object, time_field: str | None) -> ValidRow:
    """For a row that is not valid as it stands: validate it flattened, or raise InputError with the reason."""
    if not isinstance(row, dict):
        raise InputError(f'a row must be an object, like {{"time": "{EXAMPLE}", "power_kw": 941.5}}')
    fields = _flatten(row)
    try:
        return row_validator(time_field)(fields)
    except ValidationError as error:
        name = str(error.errors()[0]["loc"][0])
    if name == time_field:
        raise unreadable_error(fields[name])
    raise InputError(
        f"{name[:MAX_NAME_LENGTH]!r} must be a number, true, false, null or text of up to {MAX_TEXT_LENGTH} characters"
    )


def _flatten(row: dict[str, Any]) -> dict[str, Any]:
    """Name each nested value by its path, like `mast.cups.0`."""
    fields: dict[str, Any] = {}
    for name, value in _leaves(row, "", 1):
        if fields.setdefault(name, value) != value:
            raise InputError(f"two fields are both named {name!r}. Rename one.")
    if len(fields) > MAX_VALUES_IN_A_ROW:
        raise too_many_values()
    return fields


def _leaves(node: dict[str, Any] | list[Any], path: str, depth: int) -> Iterator[tuple[str, Any]]:
    if depth > MAX_NESTING:
        raise InputError(f"the row is nested more than {MAX_NESTING} levels deep")
    if len(path) > MAX_NAME_LENGTH:
        raise InputError(f"a field's name is over {MAX_NAME_LENGTH} characters")
    if len(node) > MAX_VALUES_IN_A_ROW:
        raise too_many_values()
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            yield from _leaves(value, f"{path}{key}.", depth + 1)
        else:
            yield f"{path}{key}", value


def check_row_count(rows: Sized) -> None:
    if len(rows) > MAX_ROWS:
        raise InputError(f"the message has {len(rows)} rows, and the limit is {MAX_ROWS}. Send fewer at a time.")


def too_many_values() -> InputError:
    return InputError(f"a row has over {MAX_VALUES_IN_A_ROW} values, which is the limit. Send fewer.")
