"""What a draft would give: each channel's values, the wind rose, the power curve and the headline figures."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from tempfile import SpooledTemporaryFile

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from ingest.files import read_rows
from ingest.payloads.source_reader import STAMPED_ON_ARRIVAL, reading_settings
from ingest.setup.drafting.topic import read_messages
from ingest.setup.hints import hints
from service.charts.segments import Petals, ReferenceCurve, Scatter, reference_curve, rose, scatter
from service.charts.time_series import Values, rounded_list
from service.clock import now_ms
from service.decisions.effects import HeadlineFigures, ResultChange
from service.decisions.plan_changes import changes_in_words
from service.decisions.snapshot import Snapshot
from service.setup.draft import Draft
from service.setup.form import with_labels
from service.setup.topics import kept_messages
from service.storage.plans import changes_between
from stream_calc.analysis import analyse
from stream_calc.arrays import Floats
from stream_calc.errors import InputError
from stream_calc.plan import Plan, Source
from stream_calc.plan.sectors import wakes
from stream_calc.readings.mapping import calibrated_channels, unchecked_channels
from stream_calc.results import Results
from stream_calc.rows import OFFLINE, Rows, concatenate_rows
from stream_calc.segments import AssessedSegments
from stream_calc.times import to_datetime

_PLOTTED_ROWS, _PLOTTED_STEPS, _MOST_NOTES = 60_000, 240, 20
_SCRATCH_IN_MEMORY_BYTES = 16 * 2**20


class ChannelPlot(BaseModel):
    """Scaled and calibrated, with impossible values left in, since they show a wrong unit."""

    lowest: Values = Field(description="Of each group of consecutive rows. The groups are equal in size.")
    highest: Values
    usable: int
    impossible: int
    hints: list[str]


class SourcePreview(BaseModel):
    name: str
    kind: str
    columns: list[str]
    rows: int = Field(description="Those plotted: a new test's first, or else the newest.")
    first: datetime | None
    last: datetime | None
    channels: dict[str, ChannelPlot]
    hints: list[str]


class Outcome(BaseModel):
    figures: HeadlineFigures
    unavailable: dict[str, str] = Field(description="Why a result has no value.")
    effect: ResultChange | None = Field(default=None, description="Of an edit, against the version in force.")
    changes: list[str] = Field(default=[], description="The edited keys, in words.")
    needs_consent_of: list[str] = []
    notes: list[str]
    sources: list[SourcePreview]
    rose: list[Petals]
    wakes_deg: list[tuple[float, float]] = Field(description="The sectors that the layout makes invalid.")
    scatter: Scatter
    reference: ReferenceCurve


def new_test_outcome(connection: Connection, worker: str, draft: Draft, plan: Plan) -> Outcome:
    """From the draft's files, and the messages kept on the plan's topics."""
    notes: list[str] = []
    first_blocks: dict[str, list[Rows]] = {source.name: [] for source in plan.sources}
    heard, has_all = kept_messages(connection, worker, map(plan.topic, plan.sources))
    read = read_messages(plan, heard)
    if not has_all:
        notes.append(f"This is the result of the first {len(heard):,} messages. The saved test reads them all.")
    if read.refusals:
        notes.append(f"{len(read.refusals):,} of {len(heard):,} messages cannot be read in full: {read.refusals[0]}")

    def blocks() -> Iterator[Rows]:
        yield from (Rows.of(source, rows) for source, rows in read.rows.items() if rows)
        for file in draft.data_files:
            if file.source >= len(plan.sources):
                notes.append(f"{file.name} is left out, as its source has been removed.")
                continue
            source = plan.sources[file.source]
            if not source.channels and not source.status_codes:
                advice = "Add its channels under Columns. If it holds no readings, remove its source or start again."
                raise InputError(f"No column of {file.name} feeds a channel. {advice}")
            yield from read_rows(file.path, source, plan=plan, name=file.name, note=notes.append)

    def keeping_the_first(everything: Iterable[Rows]) -> Iterator[Rows]:
        """Pass the rows on, and keep each source's first for the plots."""
        for rows in everything:
            kept = first_blocks[rows.source]
            if not kept or (sum(map(len, kept)) < _PLOTTED_ROWS and rows.fields.keys() == kept[0].fields.keys()):
                kept.append(rows)
            yield rows

    with SpooledTemporaryFile(_SCRATCH_IN_MEMORY_BYTES) as scratch:
        results, segments = analyse(plan, lambda: keeping_the_first(blocks()), [], now_ms(), scratch)
    rows = [concatenate_rows(kept) if kept else Rows.of(name, []) for name, kept in first_blocks.items()]
    return _outcome(plan, results, segments, rows, notes)


def edit_outcome(test: Snapshot, plan: Plan, recent: Sequence[Rows]) -> Outcome:
    """From the stored rows and the logbook. `recent` are each source's newest rows."""
    view = test.current._replace(plan=plan).view(test.now_ms)
    outcome = _outcome(
        plan, view.results(test.now_ms), view.segments(), recent, list(_rereading_notes(test.plan, plan))
    )
    old, new = (each.model_dump(mode="json", by_alias=True) for each in (test.plan, plan))
    if changes := changes_between(test.plan, plan):
        outcome.changes = changes_in_words(changes, old, new)
        outcome.effect = ResultChange.between(test.current.figures(test.now_ms), outcome.figures)
        outcome.needs_consent_of = list(test.parties) if test.is_plan_agreed else []
    return outcome


def _rereading_notes(old: Plan, new: Plan) -> Iterator[str]:
    for source in new.sources:
        for before in (each for each in old.sources if each.name == source.name):
            one, other = reading_settings(old, before), reading_settings(new, source)
            if before.decimal != source.decimal or any(one[key] != other[key] for key in one.keys() - {"columns"}):
                yield (
                    f'This changes how the rows of "{source.name}" are read, which the figures here do not show yet. '
                    "Its messages are read again after saving. A file must be withdrawn and uploaded again."
                )


def _outcome(
    plan: Plan, results: Results, segments: AssessedSegments, rows: Sequence[Rows], notes: list[str]
) -> Outcome:
    return Outcome(
        figures=HeadlineFigures.of(results),
        unavailable={name: with_labels(why) for name, why in results.unavailable.items()},
        notes=list(dict.fromkeys(notes))[:_MOST_NOTES],
        sources=[_source_preview(plan, source, each) for source, each in zip(plan.sources, rows, strict=True)],
        rose=rose(segments.measured_wind_speed_mps, segments["wind_direction_deg"]),
        wakes_deg=[each.sector.arc_deg for each in wakes(plan)],
        scatter=scatter(segments),
        reference=reference_curve(plan, results.reference_density_kgm3),
    )


def _source_preview(plan: Plan, source: Source, rows: Rows) -> SourcePreview:
    found, usable, order = hints(plan, source, rows), calibrated_channels(plan, rows), np.argsort(rows.time_ms)
    channels = {}
    for name, each in unchecked_channels(plan, rows).items():
        count = int(np.isfinite(usable.get(name, each.values)).sum())
        lowest, highest = _envelope(each.values[order])
        channels[name] = ChannelPlot(
            lowest=lowest,
            highest=highest,
            usable=count,
            impossible=max(int(np.isfinite(each.values).sum()) - count, 0),
            hints=[hint.text for hint in found if hint.channel == name],
        )
    return SourcePreview(
        name=source.name,
        kind=source.kind,
        columns=[name for name in rows.fields if name not in (STAMPED_ON_ARRIVAL, OFFLINE)],
        rows=len(rows),
        first=to_datetime(rows.time_ms.min()) if len(rows) else None,
        last=to_datetime(rows.time_ms.max()) if len(rows) else None,
        channels=channels,
        hints=[hint.text for hint in found if hint.channel not in channels],
    )


def _envelope(values: Floats) -> tuple[Values, Values]:
    starts = np.linspace(0, len(values), min(len(values), _PLOTTED_STEPS), endpoint=False).astype(np.int64)
    return rounded_list(np.fmin.reduceat(values, starts)), rounded_list(np.fmax.reduceat(values, starts))
