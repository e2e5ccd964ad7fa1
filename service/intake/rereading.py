"""Read kept messages again under the current plans, and replace the stored rows with those that result.

It runs beside the intake, in short transactions. Each leaves the record whole, and repeating one changes nothing, so
after a crash the work simply begins again: its marks are cleared last.
"""

import tempfile
import threading
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import takewhile
from typing import IO, Any

import numpy as np
from sqlalchemy import Connection

from ingest.payloads.decoder import Decoder, Unread
from ingest.payloads.source_reader import DecodedMessage, Retraction, burst_ms
from ingest.payloads.sparkplug import PREFIX
from service.intake.batch import LARGE_BYTES, Prepared
from service.intake.buffers import RereadRows
from service.intake.former_topics import FormerTopic, rows_that_count
from service.storage import messages, raw, reread_marks
from service.storage.blocks import BLOCK_VALUES, Arrivals, joined
from service.storage.counts import KEPT_PAYLOAD_BYTES, Refusal, forget_refusals, record_refusals
from service.storage.database import Database
from service.storage.messages import BlockSpan, KeptMessage, Stream
from service.storage.raw import END_MS
from service.storage.replacing import WasReadAgain, days_with_messages, find_difference, replace_rows
from service.storage.reread_marks import FormerKeys, FormerSettings, RereadMark, SourceKey
from stream_calc.arrays import Ints, Mask
from stream_calc.columns import cells_of
from stream_calc.errors import ErrorCode
from stream_calc.pieces import BlockSize, pieces_of
from stream_calc.plan import Plan, Source
from stream_calc.rows import VALUES_BESIDE_FIELDS
from stream_calc.times import DAY_MS, Span

_ROWS_ANNOUNCED = 600
_COPY_SLACK_MS = 5000  # between two workers' receipts of one message from a broker


class Interrupted(Exception):
    """The service is stopping or standing by, or the plans have changed again."""


@dataclass
class SourceToReread:
    """A source that is marked for rereading, and the rows that its messages have given so far."""

    plan: Plan
    source: Source
    from_ms: int
    rows: RereadRows
    former_topics: dict[str, FormerTopic]
    streams: set[tuple[str, str]] = field(default_factory=set)
    spans_ms: list[tuple[int, int]] = field(default_factory=list)
    """When the messages that were read again had been received, both ends included."""
    retractions: list[Retraction] = field(default_factory=list)

    @cached_property
    def counted_rows(self) -> list[RereadRows]:
        """The rows that count, of the current and former topics. It is cached, so read all messages first."""
        interval_ms = self.plan.segment_ms if self.source.kind == "segments" else 1000 * self.source.sample_seconds
        return rows_that_count(self.rows, self.former_topics.values(), interval_ms)

    def sizes(self, span: Span) -> list[BlockSize]:
        return [size for each in self.counted_rows for size in each.sizes(span)]

    def read(self, span: Span) -> Arrivals | None:
        if not (parts := [part for each in self.counted_rows if (part := each.read(span))]):
            return None
        rows = joined(parts)
        is_kept = np.ones(len(rows), bool)
        for name in {each.field for each in self.retractions} & rows.rows.fields.keys():
            times_ms = [each.time_ms for each in self.retractions if each.field == name]
            given = cells_of(rows.rows.fields)[name].given().positions
            is_kept[given[np.isin(rows.rows.time_ms[given], times_ms)]] = False
        rows = rows.take(is_kept)
        return rows.take(np.argsort(rows.received_ms, kind="stable")) or None

    def days(self, connection: Connection) -> list[int]:
        """The days whose rows may differ from the stored ones."""
        if not self.spans_ms:
            return []
        days = {day for each in self.counted_rows for day in each.days}
        days |= days_with_messages(connection, self.plan.turbine.id, self.source.name) if self.from_ms == 0 else set()
        return sorted(days | {each.time_ms // DAY_MS for each in self.retractions})

    def windows(self, connection: Connection) -> list[Span]:
        """Those days, cut to the size of a transaction, which compares and counts each row several times."""
        windows = []
        for day in self.days(connection):
            span = Span(day * DAY_MS, (day + 1) * DAY_MS)
            sizes = self.sizes(span) + raw.sizes(connection, self.plan.turbine.id, *span)
            windows += pieces_of(span, sizes, BLOCK_VALUES)
        return windows

    def was_read_again(self, connection: Connection, before_ms: int) -> WasReadAgain:
        """A check, by time of receipt, of which stored rows came from the messages that were read again."""
        streams = (each for each in messages.all_streams(connection) if each[:2] in self.streams)
        discarded_ms = max((each.discarded_ms for each in streams), default=0)
        first_ms, last_ms = np.array(sorted(self.spans_ms), np.int64).reshape(-1, 2).T
        last_ms = np.maximum.accumulate(last_ms)

        def check(received_ms: Ints) -> Mask:
            span = np.searchsorted(first_ms, received_ms, side="right") - 1
            is_due = (received_ms >= self.from_ms) & (received_ms > discarded_ms) & (received_ms < before_ms)
            return np.asarray(is_due & (span >= 0) & (received_ms <= last_ms[span]))

        return check


class _Decoders:
    """Reads one worker's messages under the plans, or else under the topics and field names that a source once had.

    Each former set of keys is read as a source of its own, under a name that `_name_in_plan` undoes.
    """

    def __init__(self, plans: Mapping[str, Plan], former: FormerSettings) -> None:
        self.current, self.former = Decoder(plans.values()), Decoder([])
        self._until_ms: dict[SourceKey, int] = {}
        sources = []
        for turbine, plan in plans.items():
            for source in plan.sources:
                for number, each in enumerate(former.get((turbine, source.name), ())):
                    name = f"{source.name}\n{number:03}"
                    self._until_ms[turbine, name] = each.until_ms
                    sources.append((plan, source.model_copy(update=each.keys | {"name": name})))
        self.former.set_sources(sources)
        self._last_change_ms = max(self._until_ms.values(), default=0)

    def former_topics(self, key: SourceKey, stream: str) -> list[str]:
        """The source's former topics that cover a topic or an edge node."""
        own = (each for each in self.former.readers_of(stream) if (each.turbine, _name_in_plan(each.name)) == key)
        return sorted({each.plan.topic(each.source) for each in own})

    def sources_of(self, stream: str) -> set[SourceKey]:
        readers = self.current.readers_of(stream) + self.former.readers_of(stream)
        return {(each.turbine, _name_in_plan(each.name)) for each in readers}

    def listening(self, topic: str) -> set[SourceKey]:
        return {(each.turbine, each.name) for each in self.current.activity(topic).readers}

    def decode(self, *message: Any) -> tuple[Sequence[DecodedMessage], Unread | None]:
        topic, _, received_ms, _ = message
        found = self.current.decode(*message)
        if received_ms <= self._last_change_ms and self.former.readers_of(topic):
            settled = self.listening(topic) - {each[:2] for each in found if _lacks_a_field(each)}
            others = {(each.turbine, _name_in_plan(each.name)) for each in self.former.readers_of(topic)} - settled
            if others or topic.startswith(PREFIX):  # a reader of an edge node must miss none of its messages
                for each in sorted(self.former.decode(*message), key=lambda each: each.source):
                    key = each.turbine, _name_in_plan(each.source)
                    if each.rows and key not in settled and received_ms <= self._until_ms[each[:2]]:
                        settled.add(key)
                        found = [*(one for one in found if one[:2] != key), each._replace(source=key[1])]
        return found, self.current.why_unread(topic, found)

    def retractions(self) -> Iterator[Retraction]:
        return (
            each._replace(source=_name_in_plan(each.source))
            for each in self.current.retractions + self.former.retractions
        )


def _former_topics(
    current: str, newest_first: list[FormerKeys], new_rows: Callable[[], RereadRows]
) -> dict[str, FormerTopic]:
    topics: dict[str, FormerTopic] = {}
    for number, each in enumerate(newest_first):
        topic = topics.setdefault(each.keys["topic"], FormerTopic(new_rows()))
        topic.in_plan_ms.append((each.since_ms, each.until_ms))
        topic.has_other_reader |= each.has_other_reader
        topic.was_undone |= any(older.keys["topic"] == current for older in newest_first[number + 1 :])
    return topics


def _name_in_plan(name: str) -> str:
    """A source's name without the number that `_Decoders` appends for each former set of keys."""
    return name.partition("\n")[0]


def _is_refused(message: KeptMessage) -> bool:
    return messages.unread_cause(message) in ("refused", "partly_refused")


def _lacks_a_field(message: DecodedMessage) -> bool:
    return not message.rows and message.refusal is not None and message.refusal.code is ErrorCode.MISSING_FIELD


class MessageReading(ABC):
    """Reads the marked sources' messages into rows, which wait in a temporary file."""

    def __init__(self, worker: str, prepared: Prepared) -> None:
        self._worker = worker
        self._plans, self._marks, self._before_ms, self._through_ms = prepared
        self._marked = set(self._marks.values())
        self._due: dict[SourceKey, SourceToReread] = {}
        self._unwritten_values = 0
        self.large_messages: list[tuple[int, DecodedMessage]] = []
        """Large messages that the intake deferred, each with its last rows. They show that their devices are alive."""

    def read(self, streams: list[Stream], former: FormerSettings, file: IO[bytes]) -> list[SourceToReread]:
        self._find_marked_sources(list(self._marks.values()), former, file)
        self._read_streams(streams, former)
        return list(self._due.values())

    @abstractmethod
    def _blocks_of(self, stream: Stream, from_ms: int) -> list[BlockSpan]: ...

    @abstractmethod
    def _read_block(self, block: BlockSpan) -> list[KeptMessage]: ...

    @abstractmethod
    def _save_outcomes(
        self,
        block: BlockSpan,
        before: list[KeptMessage],
        after: list[KeptMessage],
        refusing: list[list[SourceKey]] | None,
        decoders: _Decoders,
    ) -> None: ...

    def _find_marked_sources(self, marks: list[RereadMark], former: FormerSettings, file: IO[bytes]) -> None:
        for turbine, name, from_ms in sorted(marks, reverse=True):  # so that each source's earliest mark stands
            plan, earlier = self._plans[turbine], former.get((turbine, name), [])
            for source in (each for each in plan.sources if each.name == name):
                # A Sparkplug birth may have given the rows of messages that came long before it.
                may_be_sparkplug = plan.topic(source).startswith((PREFIX, "+", "#"))
                is_whole = may_be_sparkplug or any(from_ms < each.until_ms for each in earlier)
                topics = _former_topics(plan.topic(source), earlier, partial(RereadRows, file, name))
                rows = RereadRows(file, name)
                self._due[turbine, name] = SourceToReread(plan, source, 0 if is_whole else from_ms, rows, topics)

    def _read_streams(self, streams: list[Stream], former: FormerSettings) -> None:
        by_worker = {worker: _Decoders(self._plans, former) for worker in {each.worker for each in streams}}
        own_blocks: dict[str, list[BlockSpan]] = {}
        for stream in sorted(streams, key=lambda each: each.worker != self._worker):
            decoders = by_worker[stream.worker]
            if not (due := [self._due[key] for key in decoders.sources_of(stream.stream) & self._due.keys()]):
                continue
            from_ms = min(each.from_ms - burst_ms(each.source) for each in due)
            # A node's messages need the births before them.
            found = self._blocks_of(stream, 0 if stream.stream.startswith(PREFIX) else from_ms)
            if stream.worker == self._worker:
                own_blocks[stream.stream] = found
            for each in due:
                each.streams.add(stream[:2])
                for topic in decoders.former_topics((each.plan.turbine.id, each.source.name), stream.stream):
                    heard = each.former_topics[topic]
                    heard.last_heard_ms = max([heard.last_heard_ms, *(block.last_ms for block in found)])
            self._read_blocks(stream, found, decoders, due, own_blocks.get(stream.stream, []))
        for retraction in (one for decoders in by_worker.values() for one in decoders.retractions()):
            if retraction[:2] in self._due:
                self._due[retraction[:2]].retractions.append(retraction)
        self._write_staged()

    def _read_blocks(
        self,
        stream: Stream,
        found: list[BlockSpan],
        decoders: _Decoders,
        due: list[SourceToReread],
        own: list[BlockSpan],
    ) -> None:
        is_own = stream.worker == self._worker
        for block in found if stream.stream.startswith(PREFIX) else ():
            for topic, payload, *_ in self._messages_of(block, is_own):
                decoders.current.sparkplug.look_ahead(topic, payload)
                decoders.former.sparkplug.look_ahead(topic, payload)
        for block in found:
            before = self._messages_of(block, is_own)
            read = [self._read_message(each, decoders, [] if is_own else own) for each in before]
            after, refusing = [each[0] for each in read], [each[1] for each in read]
            if not is_own:  # that worker's own plans may have read what ours do not
                after = [old if new[4] else new for old, new in zip(before, after, strict=True)]
            if after != before:
                self._save_outcomes(block, before, after, refusing if is_own else None, decoders)
            for each in due:
                each.spans_ms.append(block[:2])

    def _messages_of(self, block: BlockSpan, is_own: bool) -> list[KeptMessage]:
        """The block's messages, except those that came since this pass began, which the intake is storing."""
        found = self._read_block(block)
        return list(takewhile(lambda each: each[2] <= self._through_ms, found)) if is_own else found

    def _read_message(
        self, message: KeptMessage, decoders: _Decoders, own_blocks: list[BlockSpan]
    ) -> tuple[KeptMessage, list[SourceKey]]:
        """Gives the message with its new outcome, and the sources that refuse it.

        If our own blocks cover the time of another worker's message, a value without a time is in them too.
        """
        topic, payload, received_ms, delayed, _ = message
        if place := bisect_right(own_blocks, received_ms + _COPY_SLACK_MS, key=lambda each: each.first_ms):
            delayed |= received_ms <= own_blocks[place - 1].last_ms + _COPY_SLACK_MS
        found, unread = decoders.decode(topic, payload, received_ms, delayed)
        for each in found:
            if each.rows and (due := self._due.get(each[:2])) and received_ms >= due.from_ms:
                if each[:2] in decoders.listening(topic):
                    due.rows.add(each.rows, received_ms)
                else:
                    due.former_topics[decoders.former_topics(each[:2], topic)[0]].add(each.rows, received_ms)
                self._unwritten_values += len(each.rows) * (VALUES_BESIDE_FIELDS + len(each.rows[0].fields))
                if len(payload) > LARGE_BYTES and RereadMark(each.turbine, each.source, received_ms) in self._marked:
                    self.large_messages.append((received_ms, each._replace(rows=each.rows[-_ROWS_ANNOUNCED:])))
        if self._unwritten_values > BLOCK_VALUES:
            self._write_staged()
        return (*message[:4], unread), [each[:2] for each in found if each.refusal]

    def _write_staged(self) -> None:
        self._unwritten_values = 0
        for due in self._due.values():
            due.rows.write()
            for topic in due.former_topics.values():
                topic.rows.write()


class Rereading(MessageReading):
    """One pass over the marked sources, which stores what it finds."""

    def __init__(self, database: Database, worker: str, prepared: Prepared, stop: threading.Event) -> None:
        super().__init__(worker, prepared)
        self._database, self._stop = database, stop
        self._again: list[RereadMark] = []
        self.changed: set[str] = set()
        """The turbines whose rows have changed."""

    def run(self) -> set[str]:
        """Gives the turbines that need another pass."""
        if not self._marks:
            return set()
        with self._database.reading() as connection:
            streams, former = messages.all_streams(connection), reread_marks.former_settings(connection, self._worker)
        with tempfile.TemporaryFile() as file:
            for due in self.read(streams, former, file):
                self._replace_rows(due)
        with self._database.writing() as connection:
            self._check_stop()
            reread_marks.clear_marks(connection, list(self._marks))
            reread_marks.mark_for_rereading(connection, self._again)
        return {each.turbine for each in self._again}

    def _blocks_of(self, stream: Stream, from_ms: int) -> list[BlockSpan]:
        with self._database.reading() as connection:
            return messages.blocks_of(connection, stream, from_ms, END_MS)

    def _read_block(self, block: BlockSpan) -> list[KeptMessage]:
        self._check_stop()
        with self._database.reading() as connection:
            return messages.read_block(connection, block.id)

    def _save_outcomes(
        self,
        block: BlockSpan,
        before: list[KeptMessage],
        after: list[KeptMessage],
        refusing: list[list[SourceKey]] | None,
        decoders: _Decoders,
    ) -> None:
        """Store which messages are unread now, and keep the turbines' lists of refusals in step.

        `refusing` has each message's sources that refuse it, and is None for another worker's block.
        """
        refused: defaultdict[str, list[Refusal]] = defaultdict(list)
        mended: defaultdict[str, list[Refusal]] = defaultdict(list)
        for old, new, sources in zip(before, after, refusing or (), strict=False):
            topic, payload, received_ms, _, unread = new
            if (is_refused := _is_refused(new)) != _is_refused(old):
                for turbine, source in sources if is_refused else decoders.sources_of(topic):
                    reason = unread[1] if unread else ""
                    refusal = Refusal(source, received_ms, topic, payload[:KEPT_PAYLOAD_BYTES], reason)
                    (refused if is_refused else mended)[turbine].append(refusal)
        with self._database.writing() as connection:
            messages.rewrite_block(connection, block.id, before, after)
            for turbine, some in sorted(mended.items()):
                forget_refusals(connection, turbine, some)
            for turbine, some in sorted(refused.items()):
                record_refusals(connection, turbine, some)

    def _replace_rows(self, due: SourceToReread) -> None:
        if not due.spans_ms:
            return
        turbine, source = due.plan.turbine.id, due.source.name
        with self._database.reading() as connection:
            windows, was_read_again = due.windows(connection), due.was_read_again(connection, self._before_ms)
        for window in windows:
            self._check_stop()
            rows = due.read(window)
            with self._database.reading() as connection:  # most windows need no change, and so no lock
                if not find_difference(connection, turbine, source, window, rows, was_read_again):
                    continue
            with self._database.writing() as connection:
                if replace_rows(connection, due.plan, source, window, rows, was_read_again):
                    # A newer row that equalled a removed one was taken for a repeat, and not stored.
                    self._again.append(RereadMark(turbine, source, self._before_ms))
            self.changed.add(turbine)

    def _check_stop(self) -> None:
        if self._stop.is_set():
            raise Interrupted
