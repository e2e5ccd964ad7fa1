"""What the plan's forms take from its model: the fields with their labels, and mistakes worded by those labels."""

import re
from functools import cache
from typing import Any

from pydantic import BaseModel, Field

from ingest.plans.document import Key, PlanError
from ingest.plans.loading import FILE_KEYS
from stream_calc.channels import CHANNELS
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.units import units_for


class ChannelChoice(BaseModel):
    name: str
    label: str
    unit: str
    units: list[str] = Field(description="Those that its column may have.")


class PlanForm(BaseModel):
    plan_schema: dict[str, Any] = Field(description="The plan's JSON Schema.")
    file_keys: list[str] = Field(description="The keys whose value is the name of a file.")
    channels: list[ChannelChoice]


class Mistake(BaseModel):
    key: list[str | int] = Field(description="The path to the field. Empty if it concerns no single one.")
    message: str


@cache
def plan_form() -> PlanForm:
    schema = Plan.model_json_schema()
    schema = schema["$defs"].get("Plan", schema) | {"$defs": schema["$defs"]}  # it refers to itself for neighbours
    schema["properties"].pop("farm", None)
    return PlanForm(
        plan_schema=schema,
        file_keys=[".".join(key) for key in FILE_KEYS],
        channels=[
            ChannelChoice(name=each.name, label=each.label, unit=each.unit, units=units_for(each.unit))
            for each in CHANNELS.values()
        ],
    )


def mistake_of(error: InputError) -> Mistake:
    """The message names each key by its label, as the form does."""
    if not isinstance(error, PlanError):
        return Mistake(key=[], message=str(error))
    return Mistake(key=list(error.key), message=with_labels(error.cause, error.key))


def with_labels(text: str, key: Key = ()) -> str:
    """Replace the names of keys and channels in a message by their labels. `key` is the one that it is about."""
    table = ".".join(part for part in key if isinstance(part, str))
    labels = _labels()

    def label(found: re.Match[str]) -> str:
        name = found[0]
        if name == table and found.start() == 0:
            return labels.get(name) or _label_of_nearest(key)
        if "_" in name or "." in name:
            known = labels.get(name) or labels.get(f"{table}.{name}") or (name in CHANNELS and CHANNELS[name].label)
            return f"\N{LEFT DOUBLE QUOTATION MARK}{known}\N{RIGHT DOUBLE QUOTATION MARK}" if known else name
        return name

    # Quoted text and [tables] are matched whole, so that no name within them is replaced.
    return re.sub(r'"[^"]*"|\[[^]]*]|[a-z]\w*(?:\.\w+)*', label, text)


def _label_of_nearest(key: Key) -> str:
    """For a key below a name of the user's own, such as a channel's slope."""
    return ", ".join(CHANNELS[part].label if part in CHANNELS else part for part in key[-2:] if isinstance(part, str))


@cache
def _labels() -> dict[str, str]:
    """The label of each key, by its dotted name."""
    schema, found = plan_form().plan_schema, {}

    def walk(node: dict[str, Any], prefix: str) -> None:
        if "$ref" in node:
            walk(schema["$defs"][node["$ref"].rpartition("/")[2]], prefix)
        for each in [*node.get("anyOf", ()), *([node["items"]] if "items" in node else ())]:
            walk(each, prefix)
        for name, each in node.get("properties", {}).items():
            found[prefix + name] = each.get("title", name.capitalize())
            walk(each, f"{prefix}{name}.")

    walk(schema, "")
    return found
