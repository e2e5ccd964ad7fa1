"""The report's contents: the parts of each standard that the plan follows. PTC 42 section 6 asks for six."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from service.report import charts, decisions, general, iec, ptc42
from service.report.charts import Chart, EquipmentSketch, SiteSketch
from service.report.data import ReportData
from service.report.ptc42 import SegmentTables
from service.report.site_map import SiteMap, site_map
from service.report.standards import result_blocks
from service.report.table import Table
from stream_calc.standards.table import Standard, shown_results

_IN_PTC_FORMS = ("acceptance", "ter", "reference_density_kgm3", "runs", "bins", "aer", "completeness", "setup", "shear")
"""The results that `_ptc_parts` places itself."""
_WARRANTY_PART = "Measured against guaranteed annual energy"


class Paragraph(NamedTuple):
    """Text from the plan."""

    title: str
    text: str


Block: TypeAlias = Table | Chart | Paragraph | SiteSketch | SiteMap | EquipmentSketch


class Part(NamedTuple):
    title: str
    blocks: list[Block]


def outline(report: ReportData, *, all_segments: bool) -> list[Part]:
    """With `all_segments`, the tables of segments have all their rows, and not a sample."""
    parts: list[tuple[str, list[Block | None]]] = []
    for standard in (Standard[name] for name in report.results.standards):
        if standard is Standard.ptc42:
            parts += _ptc_parts(report, SegmentTables(report, all_segments))
        elif standard is Standard.iec:
            parts += _iec_parts(report)
        else:
            parts.append((standard.value, _result_blocks(report, standard)))
    if "ptc42" not in report.results.standards:
        parts += _general_parts(report)
    return [Part(title, [block for block in blocks if block is not None]) for title, blocks in parts if blocks]


def _ptc_parts(report: ReportData, segments: SegmentTables) -> Iterator[tuple[str, list[Block | None]]]:
    test = report.plan.test
    yield "Part I. General information", [general.general_information(report)]
    yield "Part II. Summary of results", [general.results_summary(report), charts.power_curve(report)]
    yield "Part III. The turbine", [general.turbine_description(report)]
    yield (
        "Part IV. Observed data and computed results",
        [
            ptc42.reference_data(report),
            ptc42.wind_adjustment(report),
            ptc42.reference_power(report),
            segments.measured(),
            segments.predicted(),
            ptc42.energy_ratio(report),
            segments.binned(),
            ptc42.power_points(report),
            ptc42.annual_energy(report),
            ptc42.uncertainty(report),
            ptc42.completeness(report),
            general.exclusions(report),
            general.hours_counted(report),
            segments.left_out(),
            charts.scatter(report),
            ptc42.shear(report),
            *_result_blocks(report, Standard.ptc42),
        ],
    )
    yield (
        "Part V. Methods and procedures",
        [
            Paragraph("Procedures", test.methods) if test.methods else None,
            EquipmentSketch(report.segments),
            site_map(report.plan) if report.plan.site.layout else SiteSketch(report.plan),
            Paragraph("Topography", test.topography or "The plan describes none."),
            general.channels(report),
            general.instruments(report),
            ptc42.setup_checks(report),
            Paragraph("Deviations", test.deviations or "The plan declares none. See also the checks of the set-up."),
        ],
    )
    worked = general.sample_calculation(report, segments.sample_run[0]) if len(report.valid) else None
    yield ("Part VI. Supporting data", [*_supporting_data(report), worked])


def _iec_parts(report: ReportData) -> Iterator[tuple[str, list[Block | None]]]:
    results = report.results
    if found := results.warranty:
        figures = (iec.scatter(report, found), *iec.curve(found), iec.annual_energy(found), iec.budget(found))
        yield _WARRANTY_PART, [*iec.verdict(found), iec.agreement(report), *figures, iec.filters(found)]
    elif report.plan.warranty:
        yield _WARRANTY_PART, [Paragraph("No verdict", results.unavailable["warranty"])]
    drawn = None if "ptc42" in results.standards else site_map(report.plan)
    if drawn or results.iec or results.calibration or results.corrections or report.plan.site.layout:
        blocks = _result_blocks(report, Standard.iec)
        yield Standard.iec.value, [*blocks, drawn, iec.applied_calibration(report), iec.SOURCES]


def _general_parts(report: ReportData) -> Iterator[tuple[str, list[Block | None]]]:
    """What a report needs of PTC 42's parts if the test does not follow it."""
    test = report.plan.test
    texts = (("Procedures", test.methods), ("Topography", test.topography), ("Deviations", test.deviations))
    yield (
        "The test and the turbine",
        [
            general.general_information(report),
            general.turbine_description(report),
            *(Paragraph(title, text) for title, text in texts if text),
            general.channels(report),
            general.instruments(report),
        ],
    )
    yield "Supporting data", _supporting_data(report)


def _supporting_data(report: ReportData) -> list[Block | None]:
    return [general.calibrations(report), decisions.logbook(report), *decisions.history(report), general.alerts(report)]


def _result_blocks(report: ReportData, standard: Standard) -> list[Block | None]:
    return [
        block
        for name, entry, value in shown_results(report.results)
        if entry.standard is standard and name not in (*_IN_PTC_FORMS, "warranty")
        for block in result_blocks(name, entry, value)
    ]
