"""Who is calling, and the access file: named tokens for people, and passwords for devices."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

from fastapi import Depends
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.requests import HTTPConnection

from stream_calc.errors import InputError
from stream_calc.plan.sources import TopicFilter

Role: TypeAlias = Literal["operator", "viewer"]


@dataclass(frozen=True, slots=True)
class Caller:
    role: Role
    name: str | None = None
    """The name of a named token. A route records it in place of any name that the request claims."""


async def _caller(connection: HTTPConnection) -> Caller:
    caller: Caller = connection.scope["caller"]
    return caller


Calling: TypeAlias = Annotated[Caller, Depends(_caller)]

_Text = Annotated[str, Field(min_length=1)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


class NamedToken(_Table):
    name: _Text
    role: Role
    token: _Text = Field(repr=False)


class Device(_Table):
    username: _Text
    password: _Text = Field(repr=False)
    topics: tuple[TopicFilter, ...] = Field(min_length=1)


class Credentials(_Table):
    tokens: tuple[NamedToken, ...] = ()
    devices: tuple[Device, ...] = ()


def read_credentials(path: Path) -> Credentials:
    try:
        credentials = Credentials.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise InputError(f"{path}: cannot read the access file: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: save the access file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}.") from None
    except ValidationError as error:
        fault = error.errors()[0]
        place = " ".join(str(each + 1) if isinstance(each, int) else each for each in fault["loc"])
        cause = fault["msg"].removeprefix("Value error, ")
        raise InputError(
            f"{path}: {place}: {cause}. Each of [[tokens]] has name, role and token; "
            "each of [[devices]] has username, password and topics."
        ) from None
    if len({device.username for device in credentials.devices}) < len(credentials.devices):
        raise InputError(f"{path}: two devices have the same username. Give each its own.")
    return credentials
