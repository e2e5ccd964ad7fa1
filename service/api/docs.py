"""Swagger UI at /docs, from local files and with no inline script."""

from importlib.resources import files

from fastapi import FastAPI
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.staticfiles import StaticFiles

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<title>windwatch API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/files/swagger-ui.css">
</head>
<body>
<div id="api"></div>
<script src="docs/files/swagger-ui-bundle.js"></script>
<script src="docs/start.js"></script>
</body>
</html>
"""
_SCRIPT = 'SwaggerUIBundle({ url: "openapi.json", dom_id: "#api", deepLinking: true, validatorUrl: null });'


def mount_docs(app: FastAPI) -> None:
    """FastAPI's own route would make the document on the event loop, and hold up every message for a second."""
    app.add_route("/openapi.json", lambda _: JSONResponse(app.openapi()), include_in_schema=False)
    app.add_route("/docs", lambda _: HTMLResponse(_PAGE), include_in_schema=False)
    app.add_route("/docs/start.js", lambda _: Response(_SCRIPT, media_type="text/javascript"), include_in_schema=False)
    app.mount("/docs/files", StaticFiles(directory=str(files("fastapi_offline") / "static")))
