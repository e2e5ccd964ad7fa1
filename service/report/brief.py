"""A test on one screen: its verdicts and headline figures, what was left out, and what to do next."""

from collections.abc import Iterator
from datetime import UTC
from itertools import islice
from textwrap import fill

from ingest.errors import printable
from service.report.default_layout import headline_rows
from service.report.summary import forecast_dates, period_line, reading_lines, rejection_text, ter_line
from service.report.table import format_cell, words
from stream_calc.analysis import Analysis
from stream_calc.plan import Plan
from stream_calc.plan.derived import segment_h
from stream_calc.results import Results
from stream_calc.segments.rules import RULES
from stream_calc.standards.table import shown_results

_WIDTH = 100
_MAX_REASONS = 4
_MAX_STEPS = 4
_MET = {True: "met", False: "not met", None: "undecided"}
_EXPLAINED_IF_MISSING = (("aer", "the AER"), ("availability.percent", "availability"), ("acceptance", "a verdict"))
_WITH_OWN_HEADLINE = ("acceptance", "ter", "aer", "availability", "degradation", "warranty", "losses")


def brief(plan: Plan, analysis: Analysis) -> str:
    results = analysis.results
    steps = islice(dict.fromkeys(_next_steps(plan, results)), _MAX_STEPS)
    is_warranty_test = results.standards[0] == "iec" and results.warranty
    blocks = [
        [period_line(plan, results), *_headlines(plan, results)],
        [*(_warranty_hours(results) if is_warranty_test else _segment_counts(plan, analysis))],
        ["Next", *(f"  - {step}" for step in steps), "  - Add --full for every table, and what other results need."],
    ]
    return "\n\n".join(
        "\n".join(fill(printable(line), _WIDTH, subsequent_indent="    ", max_lines=4) for line in lines)
        for lines in blocks
    )


def _headlines(plan: Plan, results: Results) -> Iterator[str]:
    """The headline figures of each standard that the plan follows."""
    if results.own_reference:
        yield results.own_reference
    for standard in results.standards:
        if standard == "ptc42":
            yield from _acceptance_test(results)
        elif standard == "duration":
            if "ptc42" not in results.standards:  # or availability is among its headlines
                yield from _availability(results)
            yield from _degradation(results)
        elif standard == "iec":
            yield from _iec_test(plan, results)
        elif standard == "farm" and results.losses:
            yield f"Lost energy: {results.losses.finding()}"
        for name, entry, value in shown_results(results):
            if (
                entry.standard.name == standard
                and name not in _WITH_OWN_HEADLINE
                and (rows := list(headline_rows(entry, value)))
            ):
                cells = (f"{label.partition(': ')[2].lower()} {format_cell(cell, None, UTC)}" for label, cell in rows)
                yield f"{entry.title}: {', '.join(cells)}"


def _iec_test(plan: Plan, results: Results) -> Iterator[str]:
    if plan.warranty:
        found = results.warranty
        yield f"Warranty (IEC 61400-12-1): {found.verdict if found else 'no verdict'}"
        if found and found.ratio is not None:
            spread = "" if found.uncertainty_percent is None else f" +- {found.uncertainty_percent:.2f} % (at 68 %)"
            yield f"  {found.measured_mwh:,.1f} MWh a year measured{spread}, {found.guaranteed_mwh:,.1f} guaranteed"
            so_far = " so far" if found.shortfall else ""
            yield f"  the ratio is {found.ratio:.4f}{so_far}, and {found.threshold:.4f} passes"
    elif results.iec and plan.test.standards:
        state = "complete" if results.iec.complete else "not complete"
        yield f"Power curve (IEC 61400-12-1): {results.iec.hours:,.1f} hours, {state}"
    if site := results.calibration:
        yield f"Site calibration: {site.complete_sectors} sector(s) complete, from {site.hours:,.1f} hours"


def _acceptance_test(results: Results) -> Iterator[str]:
    acceptance, ter, aer = results.acceptance, results.ter, results.aer
    criteria = acceptance.criteria if acceptance else []
    needs = {each.name: f"; needs {each.required:g}: {_MET[each.met]}" for each in criteria}
    if acceptance:
        yield f"Acceptance: {words(acceptance.verdict)}. {acceptance.reason}"
    yield ter_line(ter) + needs.get("ter", "")
    if ter:
        yield f"  from {ter.hours:,.1f} valid hours; {results.segments.pending_h:,.1f} hours are pending"
    annual = f"{aer.value:.4f}, {aer.extrapolated_percent:.1f} % extrapolated" if aer else "no value"
    yield f"Annual Energy Ratio: {annual}{needs.get('aer', '')}"
    yield from _availability(results, needs.get("availability", ""))


def _availability(results: Results, needs: str = "") -> Iterator[str]:
    available, time = "no value", results.availability
    if time and time.percent is not None:
        inferred = " (inferred from power and wind)" if time.inferred else ""
        available = f"{time.percent:.3f} %{inferred}, {time.unknown_h:,.1f} hours unknown"
        if time.unknown_h and time.worst_percent is not None:
            available += f", at worst {time.worst_percent:.1f} %"
    yield f"Availability: {available}{needs}"


def _degradation(results: Results) -> Iterator[str]:
    if found := results.degradation:
        yield f"Degradation: {found.finding()}; by the duration test's criterion: {words(found.verdict)}"


def _warranty_hours(results: Results) -> Iterator[str]:
    if found := results.warranty:
        yield f"Hours: {found.hours:,.1f} in the curve, {sum(each.hours for each in found.filters):,.1f} removed"
        yield from (f"  {each.hours:>9,.1f} h  {each.label.lower()}" for each in found.filters)
    yield from reading_lines(results)


def _segment_counts(plan: Plan, analysis: Analysis) -> Iterator[str]:
    counts = analysis.results.segments
    rejected = sum(counts.rejected.values())
    yield (
        f"Segments of {plan.rules.segment_minutes} minutes:"
        f" {counts.valid:,} valid, {counts.pending:,} pending, {rejected:,} rejected"
    )
    if counts.suspect_h:
        yield f"  {counts.suspect_h:>9,.1f} h  pending: a sensor is suspect, and the parties must decide"
    rules = sorted(
        (each for each in RULES if each.reason in counts.rejected), key=lambda each: -counts.rejected[each.reason]
    )
    for rule in rules[:_MAX_REASONS]:
        hours = counts.rejected[rule.reason] * segment_h(plan)
        yield f"  {hours:>9,.1f} h  {rejection_text(rule, plan, analysis.segments)}"
    if rest := rules[_MAX_REASONS:]:
        hours = sum(counts.rejected[each.reason] for each in rest) * segment_h(plan)
        yield f"  {hours:>9,.1f} h  {', '.join(each.label.lower() for each in rest)}"
    yield from reading_lines(analysis.results)


def _next_steps(plan: Plan, results: Results) -> Iterator[str]:
    """The most pressing first."""
    reasons, ptc42 = results.unavailable, "ptc42" in results.standards
    yield from (each.text for each in results.mismatches)
    yield from (reasons[name] for name in ("warranty", "calibration") if getattr(plan, name) and name in reasons)
    if (warranty := results.warranty) and warranty.shortfall:
        expected = f" It should be complete by about {warranty.expected:%Y-%m-%d}." if warranty.expected else ""
        yield f"The verdict waits for the data base. {warranty.shortfall}{expected}"
    if ptc42 and results.ter is None:
        yield reasons["ter"]
    if proposed := sum(entry.state == "proposed" for entry in results.logbook):
        yield (
            f"Decide the logbook's {proposed:,} proposal(s), which --full lists: in a --logbook file, give each a row"
            " with its id, and the state agreed or withdrawn."
        )
    if titles := dict.fromkeys(each.title.lower() for each in results.alerts if each.state == "open"):
        yield f"See to the open alerts: {'; '.join(titles)}."
    if not ptc42:
        return
    if forecast := results.forecast:
        yield f"Go on measuring: the agreed hours are expected by {forecast_dates(forecast)}."
    elif results.completeness and not results.completeness.complete:
        yield "Go on measuring: the test lacks its agreed hours."
    if results.ter:
        yield from (f"For {label}: {reasons[name]}" for name, label in _EXPLAINED_IF_MISSING if name in reasons)
