"""The work that every start of `windwatch` repeats. The process that `forking` forks from does it once."""

import gc
import pkgutil
from contextlib import suppress
from importlib import import_module

from pydantic import BaseModel

_PACKAGES = ("dashboard", "ingest", "service", "stream_calc")
_IMPORTED_LATE = (
    "alembic.command",
    "alembic.config",
    "anyio._backends._asyncio",
    "httpcore",
    "sqlalchemy.dialects.postgresql",
    "sqlalchemy.dialects.sqlite",
    "uvicorn.protocols.http.auto",
    "uvicorn.protocols.websockets.auto",
)


def _build_models(base):
    for model in base.__subclasses__():
        if model.__module__.startswith(_PACKAGES):
            model.model_rebuild(raise_errors=False)
        _build_models(model)


gc.disable()
for package in _PACKAGES:
    for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
        if not module.name.endswith(("__main__", "migrations.env")):  # these act when imported
            import_module(module.name)
for name in _IMPORTED_LATE:
    with suppress(ImportError):
        import_module(name)
_build_models(BaseModel)
gc.freeze()  # a fork's collector then leaves the shared pages alone
gc.enable()
