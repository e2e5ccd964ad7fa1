"""The rows as they would be if the kept messages were read again under a proposed plan. Nothing is stored."""

import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from ingest.payloads.source_reader import reading_settings
from service.intake.batch import Prepared
from service.intake.rereading import MessageReading
from service.storage import journal, messages
from service.storage.blocks import joined
from service.storage.derived import TurbineStore, in_order_of_arrival
from service.storage.imports import AFTER_ALL_ARRIVALS
from service.storage.messages import BlockSpan, KeptMessage, Stream
from service.storage.plans import turbine_overview
from service.storage.raw import END_MS, read_arrivals
from service.storage.replacing import find_difference
from service.storage.reread_marks import RereadMark, former_settings_after
from stream_calc.pieces import BlockSize
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS, Span, overlap


def sources_read_again(old: Plan, new: Plan) -> list[str]:
    before = {each.name: reading_settings(old, each) for each in old.sources}
    return [each.name for each in new.sources if reading_settings(new, each) != before.get(each.name)]


class _TrialReading(MessageReading):
    """Reads one snapshot. The newest messages are still in the workers' journals, and are read as last blocks."""

    def __init__(self, connection: Connection, worker: str, prepared: Prepared) -> None:
        super().__init__(worker, prepared)
        self._connection = connection
        newest: defaultdict[tuple[str, str], list[KeptMessage]] = defaultdict(list)
        for each_worker in journal.workers_with_entries(connection):
            first = journal.read_bookmark(connection, each_worker).originals_through + 1
            for _, _, originals in journal.entries(connection, each_worker, first):
                for message in messages.decode(originals) if originals else ():
                    newest[each_worker, messages.stream_name(message[0])].append(message)
        self._last_blocks = {
            key: BlockSpan(min(each[2] for each in some), max(each[2] for each in some), -number)
            for number, (key, some) in enumerate(newest.items(), 1)
        }
        self._newest = {block.id: newest[key] for key, block in self._last_blocks.items()}
        stored = {each[:2]: each for each in messages.all_streams(connection)}
        self.streams = list(({key: Stream(*key, 0) for key in newest} | stored).values())

    def _blocks_of(self, stream: Stream, from_ms: int) -> list[BlockSpan]:
        last = self._last_blocks.get(stream[:2])
        return messages.blocks_of(self._connection, stream, from_ms, END_MS) + ([last] if last else [])

    def _read_block(self, block: BlockSpan) -> list[KeptMessage]:
        return self._newest.get(block.id) or messages.read_block(self._connection, block.id)

    def _save_outcomes(self, *_: object, **__: object) -> None:
        pass


class StoreAfterRereading(TurbineStore):
    def __init__(self, connection: Connection, plan: Plan, sources: list[str], now_ms: int) -> None:
        super().__init__(connection, turbine := plan.turbine.id)
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        settings = {name: reading_settings(plan, plan.source(name)) for name in sources}
        marks = dict(enumerate(RereadMark(turbine, name, 0) for name in sources))
        worker = turbine_overview(connection, turbine).worker
        reading = _TrialReading(connection, worker, Prepared({turbine: plan}, marks, END_MS, END_MS))
        self._due = [
            (due, due.days(connection), due.was_read_again(connection, END_MS))
            for due in reading.read(reading.streams, former_settings_after(connection, turbine, settings, now_ms), file)
        ]
        days = sorted({day for _, own_days, _ in self._due for day in own_days})
        self.spans = [Span(day * DAY_MS, (day + 1) * DAY_MS) for day in days]

    def rows(self, span: Span) -> Iterable[Rows]:
        stored = {each.rows.source: each for each in read_arrivals(self._connection, self._turbine, *span)}
        for due, own_days, was_read_again in self._due:
            source = due.source.name
            parts = [stored.pop(source)] if source in stored else []
            for window in filter(None, (overlap(span, Span(day * DAY_MS, (day + 1) * DAY_MS)) for day in own_days)):
                read = due.read(window)
                if found := find_difference(self._connection, self._turbine, source, window, read, was_read_again):
                    parts[:1] = [each.take(~np.isin(each.order, found.wrong)) for each in parts[:1]]
                    if found.missing:
                        parts.append(replace(found.missing, order=np.arange(len(found.missing)) + AFTER_ALL_ARRIVALS))
            if parts := list(filter(None, parts)):
                stored[source] = joined(parts)
        return in_order_of_arrival(list(stored.values()))

    def sizes(self, span: Span) -> list[BlockSize]:
        return super().sizes(span) + [size for due, _, _ in self._due for size in due.sizes(span)]

    def first_stamp_ms(self, from_ms: int) -> int | None:
        stamps_ms = [max(each.from_ms, from_ms) for each in self.spans if each.to_ms > from_ms]
        stored_ms = super().first_stamp_ms(from_ms)
        return min(stamps_ms if stored_ms is None else [*stamps_ms, stored_ms], default=None)
