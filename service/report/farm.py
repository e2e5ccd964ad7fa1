"""The tables of lost energy and of change against the neighbours, and a farm's results on one screen."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from service.report.charts import Chart, PlottedSeries
from service.report.table import Column, Figure, Table, facts, figure, words
from stream_calc.results import Results
from stream_calc.standards.farm.losses import EnergyBalance, Losses, LossEvent, LossMonth
from stream_calc.standards.farm.neighbours import BLIND_SPOT, Neighbours
from stream_calc.standards.farm.totals import FarmEvent, FarmTotals

_EVENTS_IN_A_REPORT = 20
_EVENTS_ON_A_SCREEN = 5
_OF_AVAILABILITY = "Availability is by production, from all causes, and by time, for the turbine's own faults."
_WITH_WAKES = "The plan has no positions, so wakes are not left out."


def loss_tables(losses: Losses) -> Iterator[Table]:
    sources = ", ".join(f"{kwh / 1000:,.1f} MWh by {words(basis)}" for basis, kwh in losses.potential_from.items())
    note = f"Potential power: {sources}." if sources else ""
    yield _balance(losses, f"{note} {_not_costed(losses)}".strip())
    yield _months(losses.months)
    if losses.events:
        yield _events(losses.events[:_EVENTS_IN_A_REPORT])


def neighbour_blocks(found: Neighbours) -> Iterator[Table | Chart]:
    rows: list[tuple[str, str | Figure]] = [
        ("Finding", found.finding()),
        ("Compared with", ", ".join(found.turbines)),
        ("Set aside, as they may have changed", ", ".join(found.set_aside) or "none"),
        ("Days with data", Figure(found.days, 0)),
    ]
    yield facts(
        "Neighbours",
        "Change against the neighbours, from power alone",
        rows,
        BLIND_SPOT if found.free_of_wakes else f"{BLIND_SPOT} {_WITH_WAKES}",
    )
    start = found.weeks[0].monday
    weeks = np.array([((each.monday - start).days / 7, each.percent) for each in found.weeks])
    series = PlottedSeries("Weekly ratio", "marks", weeks[:, 0], weeks[:, 1])
    yield Chart("Output against the neighbours", f"Weeks from {start}", "Against the mean, %", [series])


def farm_tables(totals: FarmTotals, results: Mapping[str, Results]) -> Iterator[Table]:
    lacking = f"No data: {', '.join(totals.without_data)}." if totals.without_data else ""
    title = f"Farm {totals.id}: {len(totals.turbines)} turbines"
    yield _balance(totals, f"{lacking} {_not_costed(totals)}".strip(), title)
    ranked = sorted(results.values(), key=lambda each: -each.losses.total_lost_kwh if each.losses else 0)
    yield Table(
        "Turbines",
        "Turbines, by lost energy",
        (
            Column("Turbine"),
            Column("Actual, MWh", 1),
            Column("Lost, MWh", 1),
            *_AVAILABILITY,
            Column("TER", 4),
            Column("Alerts", 0),
        ),
        [
            (
                each.turbine,
                *(_energies(each.losses) if each.losses else [None] * 4),
                each.ter.value if each.ter else None,
                sum(alert.state == "open" for alert in each.alerts),
            )
            for each in ranked
        ],
        note=" ".join(
            [_OF_AVAILABILITY, *sorted({each.own_reference for each in results.values() if each.own_reference})]
        ),
    )
    if totals.events:
        yield _events(totals.events[:_EVENTS_ON_A_SCREEN])


def change_lines(results: Mapping[str, Results]) -> Iterator[str]:
    yield "Change against the neighbours, from power alone"
    for name, each in results.items():
        yield f"{name}: {each.neighbours.finding() if each.neighbours else each.unavailable['neighbours']}"
    yield BLIND_SPOT
    if any(each.neighbours and not each.neighbours.free_of_wakes for each in results.values()):
        yield _WITH_WAKES


_AVAILABILITY = Column("By production, %", 2), Column("By time, %", 2)


def _energies(each: EnergyBalance) -> list[float | None]:
    percents = each.production_availability_percent, each.time_availability_percent
    return [each.actual_kwh / 1000, each.total_lost_kwh / 1000, *percents]


def _not_costed(found: Losses | FarmTotals) -> str:
    notes = []
    if hours := found.unestimated_h:
        notes.append(f"For {hours:,.1f} hours of stops and caps, nothing gave a potential power.")
    if mwh := round(found.without_information_kwh / 1000, 1):
        notes.append(f"The time without information had wind for {mwh:,.1f} MWh, which may be lost too.")
    return " ".join(notes)


def _balance(found: EnergyBalance, note: str, title: str = "From potential to actual energy") -> Table:
    lost = [(f"Lost in {words(name)}", Figure(kwh / 1000, 1, "MWh")) for name, kwh in found.lost_kwh.items()]
    rows = [
        ("Potential energy", Figure(found.potential_kwh / 1000, 1, "MWh")),
        *lost,
        ("Actual energy", Figure(found.actual_kwh / 1000, 1, "MWh")),
        ("Production-based availability", figure(found.production_availability_percent, 2, "%")),
        ("Production-based, technical", figure(found.technical_production_availability_percent, 2, "%")),
        ("Time-based availability, technical", figure(found.time_availability_percent, 2, "%")),
        ("Time spent generating", figure(found.generating_percent, 2, "%")),
        ("Time without information", Figure(found.hours.get("information_unavailable", 0), 1, "h")),
    ]
    return facts("Losses", title, rows, note)


def _months(months: Sequence[LossMonth]) -> Table:
    categories = list(dict.fromkeys(name for each in months for name in each.lost_kwh))
    return Table(
        "Losses by month",
        "Energy by month, in MWh",
        (
            *(Column("Month"), Column("Potential", 1)),
            *(Column(name.replace("_", " ").capitalize(), 1) for name in categories),
            *(Column("Actual", 1), *_AVAILABILITY),
        ),
        [
            (
                *(each.month, each.potential_kwh / 1000),
                *(each.lost_kwh.get(name, 0) / 1000 for name in categories),
                *(each.actual_kwh / 1000, *_energies(each)[2:]),
            )
            for each in months
        ],
    )


def _events(events: Sequence[LossEvent]) -> Table:
    named = [Column("Turbine")] if isinstance(events[0], FarmEvent) else []
    return Table(
        "Costliest events",
        "The costliest events",
        (
            *named,
            Column("From"),
            Column("Hours", 1),
            Column("Category"),
            Column("Lost, MWh", 2),
            Column("Potential from"),
        ),
        [
            (
                *([each.turbine] if isinstance(each, FarmEvent) else []),
                *(each.from_, each.hours, words(each.category if each.kind == "stop" else each.kind)),
                *(each.lost_kwh / 1000, words(each.potential_from)),
            )
            for each in events
        ],
    )
