"""The report's contents: the six parts that PTC 42 section 6 asks for, then a part for each other standard."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from service.report import charts, decisions, general, ptc42
from service.report.charts import Chart, EquipmentSketch, SiteSketch
from service.report.data import ReportData
from service.report.ptc42 import SegmentTables
from service.report.standards import result_blocks
from service.report.table import Table
from stream_calc.standards.table import Standard, shown_results

_IN_PTC_FORMS = ("acceptance", "ter", "reference_density_kgm3", "runs", "bins", "aer", "completeness", "setup", "shear")
"""The results that `_ptc_parts` places itself."""


class Paragraph(NamedTuple):
    """Text from the plan."""

    title: str
    text: str


Block: TypeAlias = Table | Chart | Paragraph | SiteSketch | EquipmentSketch


class Part(NamedTuple):
    title: str
    blocks: list[Block]


def outline(report: ReportData, *, all_segments: bool) -> list[Part]:
    """With `all_segments`, the tables of segments have all their rows, and not a sample."""
    parts = [*_ptc_parts(report, SegmentTables(report, all_segments))]
    parts += [(each.value, _result_blocks(report, each)) for each in Standard if each is not Standard.ptc42]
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
            SiteSketch(report.plan),
            Paragraph("Topography", test.topography or "The plan describes none."),
            general.channels(report),
            general.instruments(report),
            ptc42.setup_checks(report),
            Paragraph("Deviations", test.deviations or "The plan declares none. See also the checks of the set-up."),
        ],
    )
    worked = general.sample_calculation(report, segments.sample_run[0]) if len(report.valid) else None
    yield (
        "Part VI. Supporting data",
        [
            general.calibrations(report),
            decisions.logbook(report),
            *decisions.history(report),
            general.alerts(report),
            worked,
        ],
    )


def _result_blocks(report: ReportData, standard: Standard) -> list[Block | None]:
    return [
        block
        for name, entry, value in shown_results(report.results)
        if entry.standard is standard and name not in _IN_PTC_FORMS
        for block in result_blocks(name, entry, value)
    ]
