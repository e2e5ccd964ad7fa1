"""The report as one HTML file, with no script and nothing to fetch."""

from datetime import datetime, tzinfo
from functools import cache
from math import isnan

from jinja2 import Environment, PackageLoader, StrictUndefined

from service.report.outline import outline
from service.report.record import Record, software
from service.report.table import Cell, Figure

CONTENT_SECURITY_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def report_html(record: Record) -> str:
    return (
        _templates()
        .get_template("report.html")
        .render(
            record=record,
            parts=outline(record, whole=False),
            software=software(),
            policy=CONTENT_SECURITY_POLICY,
            shown=lambda cell, digits=None: _shown(cell, digits, record.plan.zone),
        )
    )


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("dashboard", "report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["kind"] = lambda block: type(block).__name__
    return templates


def _shown(cell: Cell | Figure, digits: int | None, zone: tzinfo) -> str:
    match cell:
        case Figure():
            return f"{_shown(cell.value, cell.digits, zone)} {cell.unit}".strip()
        case str():
            return cell
        case bool():
            return "yes" if cell else "no"
        case datetime():
            local = cell.astimezone(zone)
            return f"{local:%Y-%m-%d %H:%M:%S}" if local.second else f"{local:%Y-%m-%d %H:%M}"
        case int() | float() if not isnan(cell):
            return f"{cell:z,.{digits or 0}f}"
    return "\N{EN DASH}"
