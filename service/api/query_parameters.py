"""Refuse a query parameter that a route does not know. Ignored, it would answer another question than was asked."""

from fastapi.dependencies.utils import get_flat_params
from fastapi.params import Query
from starlette.requests import HTTPConnection

from stream_calc.errors import ErrorCode, InputError


async def refuse_unknown_parameters(connection: HTTPConnection) -> None:
    """A dependency of the whole application, so it runs before any route does its work."""
    if not connection.query_params:
        return
    fields = get_flat_params(connection.scope["route"].dependant)
    known = sorted({field.alias for field in fields if isinstance(field.field_info, Query)})
    if unknown := [name for name in connection.query_params if name not in known]:
        names = ", ".join(f'"{name[:80]}"' for name in unknown[:10])
        takes = ", ".join(known) or "none"
        raise InputError(f"This route has no query parameter {names}. It takes {takes}.", ErrorCode.UNKNOWN_PARAMETER)
