"""All results as plain text, for a terminal. `brief` has the one screen that `analyse` prints by default."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ingest.errors import printable
from service.report.standards import result_blocks
from service.report.table import Table, words
from service.report.terminal import block, table_lines, text_table, wrapped
from stream_calc.analysis import Analysis
from stream_calc.effects import Figures, effect_from_segments
from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.segments import AssessedSegments, Reason
from stream_calc.segments.forming import has_data
from stream_calc.segments.rules import RULES, Rule, incomplete_channels
from stream_calc.standards.astm import Astm, Noise
from stream_calc.standards.duration.availability import Availability
from stream_calc.standards.duration.degradation import Degradation
from stream_calc.standards.duration.verdict import Duration
from stream_calc.standards.guarantee import Guarantee
from stream_calc.standards.iec.curve import Iec
from stream_calc.standards.ptc42.comparison import Comparison
from stream_calc.standards.ptc42.completeness import Completeness, Forecast
from stream_calc.standards.ptc42.curve import Aer, Bin
from stream_calc.standards.ptc42.setup import SetupFinding
from stream_calc.standards.ptc42.ter import Ter
from stream_calc.standards.ptc42.wind import Correlation, Shear
from stream_calc.standards.table import shown_reasons, shown_results
from stream_calc.times import to_datetime, to_ms

_ANSWERS = {True: "yes", False: "no", None: "cannot tell"}
_MAX_ENTRIES_LISTED = 10
_MONTH_HEADINGS = {
    "production_h": "producing h",
    "production_above_1_2_h": "1.2 Vave",
    "production_above_1_8_h": "1.8 Vave",
    "max_gust_mps": "gust",
    "turbulence_15_percent": "TI %",
    "total_h": "total h",
    "unknown_h": "unknown",
    "non_operational_h": "stopped",
    "excluded_h": "excluded",
    "availability_percent": "avail. %",
    "energy_ratio_percent": "energy %",
}


def summary(plan: Plan, analysis: Analysis) -> str:
    results = analysis.results
    blocks = [
        "\n".join(_segments(plan, analysis)),
        *map(block, _results(results)),
        block(_unavailable(reasons)) if (reasons := shown_reasons(results)) else "",
        "\n".join(_alerts(results)),
        "\n".join(_logbook(plan, analysis)),
    ]
    return "\n\n".join(filter(None, blocks))


def _results(results: Results) -> Iterator[Iterable[str]]:
    """The lines of each result. One with the layout None is left out, and one that is not listed gets its tables."""
    layouts: dict[str, Callable[[Any], Iterable[str]] | None] = {
        "ter": _ter,
        "reference_density_kgm3": None,
        "runs": None,
        "bins": partial(_bins, density_kgm3=results.reference_density_kgm3),
        "aer": _aer,
        "completeness": partial(_completeness, forecast=results.forecast),
        "forecast": None,
        "setup": _setup,
        "shear": _shear,
        "correlation": correlation_lines,
        "availability": _availability,
        "duration": _duration,
        "degradation": _degradation,
        "iec": _iec,
        "astm": _astm,
        "noise": _noise,
        "guarantee": guarantee_lines,
    }
    for name, entry, value in shown_results(results):
        if name not in layouts:
            yield from (table_lines(each) for each in result_blocks(name, entry, value) if isinstance(each, Table))
        elif layout := layouts[name]:
            yield layout(value)


def _decimals(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:z.{decimals}f}"


def _amount(value: float | None) -> str:
    """A power or an energy, with enough digits for a turbine of any size."""
    return _decimals(value, 1 if abs(value or 0) >= 10 else 3)


def ter_line(ter: Ter | None) -> str:
    percent = ter.uncertainty.total_percent if ter else None
    uncertainty = "" if percent is None else f" +- {percent:.2f} % (at 95 %; not a tolerance)"
    return "Test Energy Ratio (PTC 42): " + (f"{ter.value:.4f}{uncertainty}" if ter else "no value")


def forecast_dates(forecast: Forecast) -> str:
    return f"{forecast.expected:%Y-%m-%d} ({forecast.earliest:%Y-%m-%d} to {forecast.latest:%Y-%m-%d} at 90 %)"


def _ter(ter: Ter) -> Iterator[str]:
    spread = ter.uncertainty
    yield ter_line(ter)
    yield f"{_amount(ter.measured_kwh)} kWh measured, {_amount(ter.predicted_kwh)} kWh predicted"
    source = "the meter" if ter.energy_from == "meter" else "mean power times time"
    yield f"{ter.hours:.2f} h in {ter.runs} run(s); energy from {source}"
    rows = [(f"{part.source}, {part.bias:.3g} {part.unit}", _decimals(part.percent, 2)) for part in spread.parts]
    rows += [("all bias", _decimals(spread.bias_percent, 2)), ("precision", _decimals(spread.precision_percent, 2))]
    yield from text_table(("uncertainty at 95 %", "%"), rows)


def _bins(bins: list[Bin], density_kgm3: float | None) -> Iterator[str]:
    yield f"Test power curve at {density_kgm3:g} kg/m3"
    rows = (
        (
            f"{each.from_mps:g}-{each.to_mps:g}",
            *(_decimals(value, 2) for value in (each.hours, each.wind_speed_mps)),
            *map(_amount, (each.power_kw, each.reference_power_kw)),
        )
        for each in bins
    )
    yield from text_table(("bin m/s", "hours", "mean m/s", "kW", "reference kW"), rows)


def _aer(aer: Aer) -> Iterator[str]:
    yield f"Annual Energy Ratio: {aer.value:.4f}"
    yield f"{_amount(aer.test_mwh)} MWh by the test, {_amount(aer.reference_mwh)} MWh by the reference"
    yield f"{words(aer.fit)} curve, {aer.distribution} wind; {aer.extrapolated_percent:.1f} % rests on extrapolation"


def _completeness(completeness: Completeness, forecast: Forecast | None) -> Iterator[str]:
    yield f"Agreed hours: {'complete' if completeness.complete else 'not complete'}"
    rows = ((c.name, _decimals(c.hours, 2), f"{c.required_hours:g}", _ANSWERS[c.met]) for c in completeness.criteria)
    yield from text_table(("range", "hours", "needed", "met"), rows)
    if forecast:
        yield f"expected to end on {forecast_dates(forecast)}; the last to be met: {forecast.binding}"


def _availability(time: Availability) -> Iterator[str]:
    inferred = " (inferred from power and wind)" if time.inferred else ""
    yield "Availability: " + ("no value" if time.percent is None else f"{time.percent:.3f} %{inferred}")
    yield (
        f"{time.total_h:.1f} h in all: {time.non_operational_h:.1f} non-operational, {time.unknown_h:.1f} unknown,"
        f" {time.excluded_h:.1f} excluded"
    )
    if time.unknown_h and time.worst_percent is not None:
        yield f"with the unknown time as stopped: {time.worst_percent:.3f} %"


def _duration(test: Duration) -> Iterator[str]:
    yield f"Duration test: {words(test.verdict)}, counted from {test.counted_from:%Y-%m-%d}"
    rows = (
        (str(words(each.name)), _decimals(each.value, 2), _decimals(each.required, 2), _ANSWERS[each.met])
        for each in test.criteria
    )
    yield from text_table(("criterion", "value", "needed", "met"), rows)
    yield from (each.note for each in test.criteria if each.note and each.value is not None and not each.met)
    if test.expected_end:
        yield f"expected end {test.expected_end:%Y-%m-%d}; it waits for {words(test.expected_end_criterion)}"
    ranges = (
        (str(words(each.name)), *(f"{end:.2f}" for end in (each.value, each.low, each.high)), each.unit)
        for each in test.uncertainties
    )
    yield from text_table(("uncertainty", "value", "from", "to", "unit"), ranges)
    months = (
        (row.month, *(_decimals(getattr(row, name), 1) for name in _MONTH_HEADINGS))
        for row in (*test.months, test.overall)
    )
    yield from text_table(("month", *_MONTH_HEADINGS.values()), months)


def _degradation(degradation: Degradation) -> Iterator[str]:
    yield f"Output over time: {degradation.finding()}"
    yield f"the duration test's criterion for degradation: {words(degradation.verdict)}, on {degradation.basis} values"
    if degradation.last_over_first is not None:
        yield f"last month over first, on the fitted line: {degradation.last_over_first:.3f}"
    if degradation.trend:
        yield degradation.trend.explanation()


def _iec(curve: Iec) -> Iterator[str]:
    state = "complete" if curve.complete else "not complete"
    yield f"Normalised power curve (IEC 61400-12-1) at {curve.density_kgm3:g} kg/m3: {curve.hours:.1f} h, {state}"
    yield f"air: {words(curve.air)}, {curve.mean_density_kgm3:.3f} kg/m3; correction: {words(curve.normalisation)}"
    rows = (
        (
            f"{each.centre_mps:g}",
            str(each.count),
            _decimals(each.wind_speed_mps, 2),
            *map(_amount, (each.power_kw, each.combined_uncertainty_kw)),
            _decimals(each.cp, 3),
            "" if each.complete else "incomplete",
        )
        for each in curve.bins
    )
    yield from text_table(("bin m/s", "count", "mean m/s", "kW", "+- kW at 68 %", "Cp", ""), rows)
    if curve.annual_energy:
        years = (
            (f"{y.mean_wind_speed_mps:g}", *map(_amount, (y.measured_mwh, y.uncertainty_mwh, y.extrapolated_mwh)))
            for y in curve.annual_energy
        )
        yield from text_table(("annual mean m/s", "measured MWh", "+- MWh at 68 %", "extrapolated MWh"), years)


def _astm(test: Astm) -> Iterator[str]:
    periods = f"{test.periods} period(s), {test.dropped_periods} dropped"
    yield f"Small-turbine test (ASTM E1240): {test.hours:.2f} h in {periods}"
    rows = (
        (
            str(each.centre_mph),
            _decimals(each.minutes, 1),
            _amount(each.power_kw),
            "" if each.complete else "incomplete",
        )
        for each in test.bins
    )
    yield from text_table(("mph", "minutes", "kW", ""), rows)
    if test.annual_energy:
        years = (
            (str(y.mean_wind_speed_mph), _amount(y.measured_kwh), _amount(y.extrapolated_kwh))
            for y in test.annual_energy
        )
        yield from text_table(("annual mean mph", "measured kWh", "extrapolated kWh"), years)
    if retest := test.retest:
        fall = f"{retest.largest_fall_percent:.1f} % at {retest.at_mph} mph"
        yield f"retest due: {_ANSWERS[retest.due]}; largest fall {fall}"


def _noise(noise: Noise) -> Iterator[str]:
    yield "Noise rating (ASTM E1240): " + ("no value" if noise.rating_dba is None else f"{noise.rating_dba:.1f} dBA")
    yield from text_table(
        ("mph", "dBA"), ((str(each.wind_speed_mph), _decimals(each.level_dba, 1)) for each in noise.levels)
    )


def guarantee_lines(found: Guarantee) -> Iterator[str]:
    yield f"Guaranteed mean power, on {found.basis} power, at a confidence of {found.confidence:g}"
    if line := found.correlation:
        yield f"free-stream wind = {line.intercept:.3f} m/s + {line.slope:.4f} x the turbine's"
    scatter = f"mean {found.mean_deviation_wm2:.2f} W/m2, variance {found.variance_w2m4:.2f}"
    yield f"deviation from theory in {found.bins_used} bins: {scatter}"
    doubt = "" if found.no_trend and found.normal else " (the bound assumes both)"
    yield f"free of trend: {_ANSWERS[found.no_trend]}; normally distributed: {_ANSWERS[found.normal]}{doubt}"
    yield (
        f"lower bound with t = {found.student_t:.3f}: {found.bound_wm2:.2f} W/m2 at {found.density_kgm3:.3f} kg/m3,"
        f" {found.standard_bound_wm2:.2f} at 1.225"
    )
    if line := found.losses:
        yield f"power-train losses = {line.intercept:.2f} W/m2 {line.slope:+.4f} x shaft power"
    rows = [(f"{p.wind_speed_mps:g}", _amount(p.theoretical_power_kw), _amount(p.power_kw)) for p in found.curve]
    changing = [row for row, before in zip(rows, [("", "", ""), *rows], strict=False) if row[1:] != before[1:]]
    yield from text_table(("m/s", "theory kW", "guaranteed kW"), changing)


def _shear(shear: Shear) -> Iterator[str]:
    ratio = _decimals(shear.energy_ratio, 3)
    yield f"Wind shear: exponent {shear.exponent:.3f} from {shear.hours:.1f} h; E3/E1 {ratio}"


def correlation_lines(found: Correlation) -> Iterator[str]:
    yield f"Correlation test (PTC 42 4.2.4): {found.hours:.1f} h"
    rows = (
        (
            f"{each.from_deg:g}-{each.to_deg:g}",
            _decimals(each.hours, 1),
            _decimals(each.speed_ratio, 4),
            *(str(sum(cell.measured is kind for cell in each.cells)) for kind in (True, False)),
        )
        for each in found.sectors
    )
    yield from text_table(("sector deg", "hours", "speed ratio", "rows measured", "rows from the ratio"), rows)


def comparison_lines(found: Comparison) -> Iterator[str]:
    change = found.difference
    yield "Comparison: " + (
        f"the second makes {change.percent:+.2f} % energy in the same wind" if change else "no value"
    )
    if change and change.low_percent is not None:
        yield f"{change.low_percent:+.2f} to {change.high_percent:+.2f} % at 95 %, from the scatter between days"
    if change and change.bias_percent:
        yield f"the sides have different instruments, whose bias may add +-{change.bias_percent:.2f} % at 95 %"
    sides = (
        (
            name,
            each.turbine,
            *(f"{t:%Y-%m-%d %H:%M}" if t else "-" for t in (each.start, each.end)),
            _decimals(each.hours, 1),
            _decimals(each.ter, 4),
        )
        for name, each in (("first", found.first), ("second", found.second))
    )
    yield from text_table(("side", "turbine", "from (UTC)", "to", "valid hours", "TER"), sides)
    if change:
        rows = (
            (
                _decimals(b.wind_speed_mps, 2),
                _decimals(b.first_hours, 1),
                _decimals(b.second_hours, 1),
                _amount(b.first_power_kw),
                _amount(b.second_power_kw),
            )
            for b in change.bins
        )
        yield from text_table(
            (f"m/s at {change.density_kgm3:g} kg/m3", "first h", "second h", "first kW", "second kW"), rows
        )
    yield from found.unavailable.values()


def _setup(findings: list[SetupFinding]) -> Iterator[str]:
    met, unmet, unknown = ([each for each in findings if each.state == s] for s in ("met", "not_met", "unknown"))
    yield f"Set-up (PTC 42 section 4): {len(met)} check(s) met, {len(unmet)} not met, {len(unknown)} unknown"
    yield from (wrapped(f"{each.check} ({each.clause}): {each.text}") for each in unmet)


def _unavailable(reasons: dict[str, str]) -> Iterator[str]:
    yield "Not available"
    for reason in dict.fromkeys(reasons.values()):
        yield wrapped(f"{', '.join(name for name in reasons if reasons[name] == reason)}: {reason}")


def period_line(plan: Plan, results: Results) -> str:
    if results.first_segment is None or results.last_segment is None:
        return f"{results.turbine}: no closed segment up to {results.as_of:%Y-%m-%d %H:%M} UTC"
    end = to_datetime(to_ms(results.last_segment) + plan.segment_ms)
    return f"{results.turbine}: {results.first_segment:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"


def _segments(plan: Plan, analysis: Analysis) -> Iterator[str]:
    results, counts = analysis.results, analysis.results.segments
    yield period_line(plan, results)
    yield f"\nSegments of {plan.rules.segment_minutes} minutes"
    yield f"  {counts.valid:,} valid, {counts.pending:,} pending, {sum(counts.rejected.values()):,} rejected"
    for rule in RULES:
        if count := counts.rejected.get(rule.reason):
            yield f"  {count:>9,}  {rejection_text(rule, plan, analysis.segments)}"
    yield from reading_lines(results)


def rejection_text(rule: Rule, plan: Plan, segments: AssessedSegments) -> str:
    causes = ", ".join(_causes_of_incomplete(plan, segments)) if rule.reason == "incomplete" else ""
    return f"{rule.label.lower()}: {causes}" if causes else rule.label.lower()


def reading_lines(results: Results) -> Iterator[str]:
    counts, readings = results.segments, results.readings
    if results.first_segment and not (counts.valid or counts.pending or counts.rejected):
        yield "  All of them lie outside the test. Check test.start and test.end in the plan."
    if readings.missing:
        yield f"  {readings.missing:,} values are missing or impossible."
    if readings.conflicts:
        yield f"  {readings.conflicts:,} readings came again with another value. The first counts."
    if readings.off_grid:
        yield (
            f"  {readings.off_grid:,} records are not stamped on a segment's edge, and do not count. "
            "Check rules.segment_minutes and rules.segment_offset_minutes."
        )


def _causes_of_incomplete(plan: Plan, segments: AssessedSegments) -> Iterator[str]:
    inside, filled = segments.in_test, has_data(segments)
    if empty := np.count_nonzero(inside & ~filled & segments.has(Reason.incomplete)):
        yield f"{empty:,} have no data"
    for channel, lacks in incomplete_channels(plan, segments).items():
        lacks &= inside & filled
        if missing := np.count_nonzero(lacks & np.isnan(segments[channel])):
            is_absent = channel == "wind_speed_2_mps" and channel not in segments
            yield f"{missing:,} lack {channel}" + (" (with one cup, set site.anemometers = 1)" if is_absent else "")
        if short := np.count_nonzero(lacks) - missing:
            yield f"{short:,} have too few samples of {channel}"


def _alerts(results: Results) -> Iterator[str]:
    if not results.alerts:
        return
    yield "Alerts"
    for (title, channel), count in Counter((each.title, each.channel) for each in results.alerts).most_common():
        yield f"  {count:>9,}  {title}" + (f" ({channel})" if channel else "")
    for alert in results.alerts:
        if alert.state == "open":
            yield f"  Open since {alert.opened:%Y-%m-%d %H:%M}: {alert.title}. {alert.evidence}"


def _logbook(plan: Plan, analysis: Analysis) -> Iterator[str]:
    results = analysis.results
    entries = [each for each in results.logbook if each.state != "withdrawn"]
    if entries:
        yield "Logbook (only agreed entries change a result)"
    for entry in entries[:_MAX_ENTRIES_LISTED]:
        period = f"{entry.from_:%Y-%m-%d %H:%M} to {entry.to:%Y-%m-%d %H:%M}"
        reason = printable(entry.reason).partition(". ")[0]
        yield f"  {period}  {entry.state} {entry.action} {printable(entry.id)}: {reason}"
        effect = effect_from_segments(plan, analysis.segments, results.logbook, entry, to_ms(results.as_of))
        shown = [_effect_figures(each, results) for each in (effect.with_entry, effect.without_entry)] if effect else []
        if len(set(shown)) > 1:
            yield f"    with it {shown[0]}; without it {shown[1]}"
    if len(entries) > _MAX_ENTRIES_LISTED:
        yield f"  and {len(entries) - _MAX_ENTRIES_LISTED:,} more, which --json lists"


def _effect_figures(figures: Figures, results: Results) -> str:
    ter = "" if figures.ter is None or results.mismatches else f", TER {figures.ter:.4f}"
    available = "" if figures.availability_percent is None else f", {figures.availability_percent:.3f} % available"
    return f"{figures.valid_hours:.2f} valid hours{ter}{available}"
