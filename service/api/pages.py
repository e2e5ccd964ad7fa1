"""Serve the dashboard's files, and Plotly from its Python package."""

import asyncio
import gzip
import re
from functools import lru_cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI
from starlette.datastructures import Headers
from starlette.responses import FileResponse, Response
from starlette.routing import Route
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

_DASHBOARD_FOLDER = Path(str(files("dashboard") / "static"))
_ALIASES = {"/": "index.html", "/favicon.ico": "icon.svg"}
_REGISTERS_ALL_TRACES = re.compile(rb"\.register\(\[((?:[\w$]+\(\),){30,}[\w$]+\(\))\]\)")


def with_traces_on_demand(plotly_js: bytes) -> bytes:
    """Plotly ends by starting some fifty kinds of trace, maps and 3D among them, which is most of its start.

    This leaves their modules in `Plotly.traceModules`, for `charts/plotly.js` to start those that are drawn. A build
    that is laid out otherwise stays as it is, and works as well.
    """
    return _REGISTERS_ALL_TRACES.sub(lambda found: b".traceModules=[%b]" % found[1].replace(b"()", b""), plotly_js)


@lru_cache(maxsize=256)
def _content(path: Path, etag: str, compressed: bool) -> bytes:
    """`etag` changes with the file."""
    content = with_traces_on_demand(path.read_bytes()) if path.name == "plotly.min.js" else path.read_bytes()
    return gzip.compress(content, compresslevel=3) if compressed else content


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(_ALIASES.get(scope["path"], path), scope)
        if isinstance(response, FileResponse):
            compressed, etag = "gzip" in Headers(scope=scope).get("accept-encoding", ""), response.headers["etag"]
            content = await asyncio.to_thread(_content, Path(response.path), etag, compressed)
            headers = {"etag": etag} | ({"content-encoding": "gzip"} if compressed else {})
            response = Response(content, headers=headers, media_type=response.media_type)
        response.headers["vary"] = "Accept-Encoding"
        response.headers["cache-control"] = "no-cache"  # checked by ETag, so an upgrade never mixes old and new modules
        if path.endswith(".js"):
            response.headers["content-type"] = "text/javascript; charset=utf-8"  # Windows' registry may say otherwise
        return response


def plotly_folder() -> Path:
    """Found without importing Plotly, which is slow."""
    spec = find_spec("plotly")
    assert spec and spec.origin, "plotly is a dependency"
    return Path(spec.origin).parent / "package_data"


def mount_pages(app: FastAPI) -> None:
    pages = _Files(directory=_DASHBOARD_FOLDER)
    app.router.routes.extend(Route(path, pages) for path in _ALIASES)
    app.mount("/static/plotly", _Files(directory=plotly_folder()))
    app.mount("/static", pages)
