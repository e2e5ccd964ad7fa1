"""Turns the fields of `Settings` into a command's options and environment variables."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, get_origin

import typer
from pydantic import ValidationError

from service.settings import Settings


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's `settings` parameter by one option for each field.

    `settings.model_fields_set` holds the fields that differ from their defaults.
    """
    defaults = Settings().model_dump()

    @wraps(command)
    def call(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in defaults}
        changed = {name: value for name, value in given.items() if value not in (None, defaults[name])}
        command(settings=_validated(changed), **arguments)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "settings"]
    parameters = [*own, *(_option(name, default) for name, default in defaults.items())]
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in parameters}
    return call


def _flag(name: object) -> str:
    return f"--{name}".replace("_", "-")


def _option(name: str, default: object) -> inspect.Parameter:
    field = Settings.model_fields[name]
    kind = list[str] if get_origin(field.annotation) is list else field.annotation  # `Settings` checks the items
    option = typer.Option(_flag(name), envvar=f"WINDWATCH_{name.upper()}", help=field.description)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None if default == [] else default,
        annotation=Annotated[kind, option],
    )


def _validated(values: dict[str, Any]) -> Settings:
    try:
        return Settings(**values)
    except ValidationError as error:
        fault = error.errors()[0]
        hint = _flag(fault["loc"][0]) if fault["loc"] else None
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "string_pattern_mismatch":
            cause = f"{fault['input']!r} has the wrong form. {Settings.model_fields[str(fault['loc'][0])].description}"
        raise typer.BadParameter(cause, param_hint=hint) from None
