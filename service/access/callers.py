"""Who is calling. A route that needs to know declares a parameter of type `Calling`."""

from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from fastapi import Depends
from starlette.requests import HTTPConnection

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
