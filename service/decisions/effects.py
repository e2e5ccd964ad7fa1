"""Compare the results before and after a decision. Nothing is stored, and only what is decided differs."""

from collections.abc import Iterable, Sequence
from functools import partial
from hashlib import sha256
from typing import Any, NamedTuple

import orjson
from pydantic import BaseModel, Field, computed_field
from sqlalchemy import Connection

from service.storage.blocks import joined
from service.storage.derived import TurbineStore, in_order_of_arrival
from service.storage.imports import Import, StagedRows, imports_of, without_import
from service.storage.proposed_rows import proposed_sizes, proposed_spans, read_proposed_rows
from service.storage.raw import read_arrivals
from stream_calc.logbook import Entry
from stream_calc.pieces import BlockSize
from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.rows import Rows
from stream_calc.running.step import Step, advance
from stream_calc.running.store import Blobs, CalculationStore
from stream_calc.running.view import CalculationView
from stream_calc.standards.table import TABLE, shown_results
from stream_calc.times import Span


class HeadlineFigures(BaseModel):
    """The main results, as the history stores them. Types are plain, since result models change between releases."""

    ter: float | None
    aer: float | None
    valid_hours: float | None
    measured_kwh: float | None
    predicted_kwh: float | None
    availability_percent: float | None
    production_h: float | None
    warranty_ratio: float | None = None
    warranty_threshold: float | None = None
    lost_kwh: float | None = None
    production_availability_percent: float | None = None
    technical_production_availability_percent: float | None = None
    time_availability_percent: float | None = None
    degradation: str | None
    segments: dict[str, Any]
    verdicts: dict[str, str] = Field(default={}, description="By the result's title.")
    unavailable: dict[str, str] = Field(default={}, exclude=True)

    @classmethod
    def of(cls, results: Results) -> "HeadlineFigures":
        ter, warranty, losses = results.ter, results.warranty, results.losses
        verdicts = {entry.title: getattr(value, "verdict", None) for _, entry, value in shown_results(results)}
        return cls(
            ter=ter and ter.value,
            aer=results.aer and results.aer.value,
            valid_hours=ter and ter.hours,
            measured_kwh=ter and ter.measured_kwh,
            predicted_kwh=ter and ter.predicted_kwh,
            availability_percent=results.availability and results.availability.percent,
            production_h=results.duration and results.duration.production_h,
            warranty_ratio=warranty and warranty.ratio,
            warranty_threshold=warranty and warranty.threshold,
            lost_kwh=losses and losses.total_lost_kwh,
            production_availability_percent=losses and losses.production_availability_percent,
            technical_production_availability_percent=losses and losses.technical_production_availability_percent,
            time_availability_percent=losses and losses.time_availability_percent,
            degradation=results.degradation and results.degradation.verdict,
            segments=results.segments.model_dump(mode="json"),
            verdicts={title: verdict for title, verdict in verdicts.items() if isinstance(verdict, str)},
            unavailable=results.unavailable,
        )


_FIGURES = (
    ("ter", "TER", "{:.4f}"),
    ("aer", "AER", "{:.4f}"),
    ("valid_hours", "valid time", "{:,.2f} h"),
    ("availability_percent", "availability", "{:.3f} %"),
    ("production_h", "production in the duration test", "{:,.1f} h"),
    ("warranty_ratio", "the warranty's ratio", "{:.4f}"),
    ("warranty_threshold", "the ratio that passes", "{:.4f}"),
    ("lost_kwh", "lost energy", "{:,.0f} kWh"),
    ("production_availability_percent", "availability by production", "{:.3f} %"),
    ("technical_production_availability_percent", "technical availability by production", "{:.3f} %"),
    ("time_availability_percent", "technical availability by time", "{:.3f} %"),
)


def _figure_text(value: float | None, form: str) -> str:
    return "none" if value is None else form.format(value)


class ResultChange(BaseModel):
    before: HeadlineFigures
    after: HeadlineFigures
    blanked: dict[str, str] = Field(default={}, description="The results that it leaves without a value, and why.")

    @classmethod
    def between(cls, before: HeadlineFigures, after: HeadlineFigures) -> "ResultChange":
        lost = [name for name in after.unavailable if name not in before.unavailable and name in TABLE]
        return cls(before=before, after=after, blanked={TABLE[name].title: after.unavailable[name] for name in lost})

    @computed_field(description="What moves, in words. Empty if nothing does.")  # type: ignore[prop-decorator]
    @property
    def lines(self) -> list[str]:
        before, after = self.before, self.after
        compared = [
            (label, _figure_text(getattr(before, name), form), _figure_text(getattr(after, name), form))
            for name, label, form in _FIGURES
        ]
        compared += [
            (title, verdict.replace("_", " "), after.verdicts[title].replace("_", " "))
            for title, verdict in before.verdicts.items()
            if title in after.verdicts
        ]
        titles_by_reason: dict[str, list[str]] = {}
        for title, reason in self.blanked.items():
            titles_by_reason.setdefault(reason, []).append(title)
        return [f"{label} {old} → {new}" for label, old, new in compared if old != new] + [
            f"No result for {', '.join(titles)}. {reason}" for reason, titles in titles_by_reason.items()
        ]


class PlanEffect(ResultChange):
    compared_with: int = Field(description="The version that was calculated last before this one.")


def fingerprint(shown: object) -> str:
    """A short hash of JSON data. Numbers count to seven digits, as sums differ in their last ones."""
    rounded = orjson.dumps(_rounded(shown), option=orjson.OPT_SORT_KEYS)
    return sha256(rounded).hexdigest()[:20]


def _rounded(value: object) -> object:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(each) for each in value]
    return f"{value:.7g}" if isinstance(value, float) else value


class Scenario(NamedTuple):
    """The plan, logbook and rows from which results are calculated, as they are or as a decision would leave them."""

    plan: Plan
    logbook: Sequence[Entry]
    store: CalculationStore
    stale: Sequence[Span]
    """The periods whose rows have changed since the stored calculation read them."""

    def figures(self, as_of_ms: int) -> HeadlineFigures:
        return HeadlineFigures.of(self.view(as_of_ms).results(as_of_ms))

    def view(self, as_of_ms: int) -> CalculationView:
        return _view_after(advance(self.plan, self.logbook, self.store, self.stale, as_of_ms), self.store)

    def with_rows(self, store: "StoreWithUpload | StoreWithoutImport") -> "Scenario":
        return self._replace(store=store, stale=[*self.stale, *store.spans])

    def with_entries(self, changed: Iterable[Entry]) -> "Scenario":
        return self._replace(logbook=list({each.id: each for each in (*self.logbook, *changed)}.values()))


class StoreWithUpload(TurbineStore):
    """The rows as they would be with an upload that waits for consent, or is `staged` for a preview."""

    def __init__(self, connection: Connection, upload: Import, staged: StagedRows | None = None) -> None:
        super().__init__(connection, upload.turbine)
        self._replaces = upload.replaces
        self._added = staged.as_last_to_arrive if staged else partial(read_proposed_rows, connection, upload)
        self._added_sizes = staged.sizes() if staged else proposed_sizes(connection, upload)
        self.spans = staged.spans if staged else proposed_spans(connection, upload)
        self.spans += [each.span for each in imports_of(connection, upload.turbine, id=upload.replaces)]

    def rows(self, span: Span) -> Iterable[Rows]:
        stored = without_import(read_arrivals(self._connection, self._turbine, *span), self._replaces)
        sources = {each.rows.source: [each] for each in stored}
        for piece in self._added(span):
            sources.setdefault(piece.rows.source, []).append(piece)
        return in_order_of_arrival(list(map(joined, sources.values())))

    def sizes(self, span: Span) -> list[BlockSize]:
        return super().sizes(span) + [each for each in self._added_sizes if each.touches(span)]

    def first_stamp_ms(self, from_ms: int) -> int | None:
        stamps_ms = [max(each.from_ms, from_ms) for each in self.spans if each.to_ms > from_ms]
        stored_ms = super().first_stamp_ms(from_ms)
        return min(stamps_ms if stored_ms is None else [*stamps_ms, stored_ms], default=None)


class StoreWithoutImport(TurbineStore):
    def __init__(self, connection: Connection, upload: Import) -> None:
        super().__init__(connection, upload.turbine)
        self._upload, self.spans = upload, [upload.span]

    def rows(self, span: Span) -> Iterable[Rows]:
        stored = read_arrivals(self._connection, self._turbine, *span)
        return in_order_of_arrival(without_import(stored, self._upload.id))


class _BlobsAfterStep:
    """The stored blobs as a step would leave them."""

    def __init__(self, stored: Blobs, step: Step) -> None:
        self._stored, self._step = stored, step

    def load(self, keys: Sequence[str]) -> dict[str, bytes]:
        writes = self._step.writes
        kept = {} if self._step.reset else self._stored.load([key for key in keys if key not in writes])
        return kept | {key: blob for key in keys if (blob := writes.get(key)) is not None}


def _view_after(step: Step, stored: Blobs) -> CalculationView:
    view = CalculationView.of(_BlobsAfterStep(stored, step))
    assert view is not None  # every step writes its checkpoint
    return view


def plan_change_effect(
    old_version: int,
    rebuilt: Step,
    logbook: Sequence[Entry],
    store: CalculationStore,
    stale: Sequence[Span],
    as_of_ms: int,
) -> PlanEffect | None:
    """Compare the stored calculation with `rebuilt`, the unsaved one under a new plan.

    The stored one is first brought up to date with the `stale` rows, so that only the plan differs.
    """
    old = CalculationView.of(store)
    if old is None:
        return None
    before = Scenario(old.plan, logbook, store, stale).figures(as_of_ms)
    after = HeadlineFigures.of(_view_after(rebuilt, store).results(as_of_ms))
    return PlanEffect(**dict(ResultChange.between(before, after)), compared_with=old_version)
