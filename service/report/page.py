"""The report as one HTML file, with no script and nothing to fetch."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from service.report.data import ReportData, software_version
from service.report.outline import outline
from service.report.table import format_cell

CONTENT_SECURITY_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def report_html(report: ReportData) -> str:
    return (
        _templates()
        .get_template("report.html")
        .render(
            report=report,
            parts=outline(report, all_segments=False),
            software=software_version(),
            policy=CONTENT_SECURITY_POLICY,
            format_cell=lambda cell, digits=None: format_cell(cell, digits, report.plan.zone),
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
