"""The dashboard's files, and the Plotly bundle from its wheel."""

from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI
from starlette.middleware.gzip import GZipMiddleware
from starlette.responses import Response
from starlette.routing import Route
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

_PAGES = Path(str(files("dashboard") / "static"))
_ALIASES = {"/": "index.html", "/favicon.ico": "icon.svg"}


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(_ALIASES.get(scope["path"], path), scope)
        response.headers["cache-control"] = "no-cache"  # checked by ETag, so an upgrade never mixes old and new modules
        if path.endswith(".js"):
            response.headers["content-type"] = "text/javascript; charset=utf-8"  # Windows' registry may say otherwise
        return response


def _plotly_folder() -> Path:
    """Found without importing Plotly, which is slow."""
    spec = find_spec("plotly")
    assert spec and spec.origin, "plotly is a dependency"
    return Path(spec.origin).parent / "package_data"


def mount_pages(app: FastAPI) -> None:
    pages = _Files(directory=_PAGES)
    app.router.routes.extend(Route(path, pages) for path in _ALIASES)
    app.mount("/static/plotly", GZipMiddleware(_Files(directory=_plotly_folder()), compresslevel=1))
    app.mount("/static", pages)
