"""What the report holds, in order."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from service.report import charts, general, ptc42, standards
from service.report.charts import Chart, EquipmentSketch, SiteSketch
from service.report.ptc42 import SegmentForms
from service.report.record import Record
from service.report.table import Table


class Passage(NamedTuple):
    """Text from the plan."""

    title: str
    text: str


Block: TypeAlias = Table | Chart | Passage | SiteSketch | EquipmentSketch


class Part(NamedTuple):
    title: str
    blocks: list[Block]


def outline(record: Record, *, whole: bool) -> list[Part]:
    """`whole` gives the tables of segments all their rows, and not a sample."""
    parts = (*_ptc_parts(record, SegmentForms(record, whole)), *_other_parts(record))
    return [Part(title, [block for block in blocks if block is not None]) for title, blocks in parts]


def _ptc_parts(record: Record, segments: SegmentForms) -> Iterator[tuple[str, list[Block | None]]]:
    test = record.plan.test
    yield "Part I. General information", [general.general_information(record)]
    yield "Part II. Summary of results", [general.summary(record), charts.power_curve(record)]
    yield "Part III. The turbine", [general.turbine_description(record)]
    yield (
        "Part IV. Observed data and computed results",
        [
            ptc42.reference_data(record),
            ptc42.wind_adjustment(record),
            ptc42.reference_power(record),
            segments.measured(),
            segments.predicted(),
            ptc42.energy_ratio(record),
            segments.binned(),
            ptc42.power_points(record),
            ptc42.annual_energy(record),
            ptc42.uncertainty(record),
            ptc42.completeness(record),
            general.exclusions(record),
            charts.scatter(record),
            ptc42.shear(record),
        ],
    )
    yield (
        "Part V. Methods and procedures",
        [
            Passage("Procedures", test.methods) if test.methods else None,
            EquipmentSketch(record.segments),
            SiteSketch(record.plan),
            Passage("Topography", test.topography or "The plan describes none."),
            general.channels(record),
            general.instruments(record),
            ptc42.setup_checks(record),
            Passage("Deviations", test.deviations or "The plan declares none. See also the checks of the set-up."),
        ],
    )
    worked = general.sample_calculation(record, segments.sample_run[0]) if len(record.valid) else None
    yield (
        "Part VI. Supporting data",
        [general.calibrations(record), general.logbook(record), general.alerts(record), worked],
    )


def _other_parts(record: Record) -> Iterator[tuple[str, list[Block | None]]]:
    results = record.results
    if results.duration:
        blocks: list[Block | None] = [*standards.duration_tables(results.duration)]
        if (degradation := results.degradation) and degradation.months:
            blocks += [standards.degradation_table(degradation), charts.monthly_ratios(degradation)]
        yield "Duration test, by NREL's test plan", blocks
    if iec := results.iec:
        yield "Power curve, by the method of IEC 61400-12-1", [charts.iec_curve(iec), *standards.iec_tables(iec)]
    astm, noise = results.astm, results.noise
    if (astm and astm.bins) or noise:
        blocks = [charts.astm_curve(astm), *standards.astm_tables(astm)] if astm and astm.bins else []
        yield "Small-turbine test, by ASTM E1240", [*blocks, standards.noise_table(noise) if noise else None]
    if guarantee := results.guarantee:
        blocks = [charts.guaranteed_curve(guarantee), *standards.guarantee_tables(guarantee)]
        yield "Guaranteed mean power, by NASA's method", blocks
