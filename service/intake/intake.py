"""Receive messages from the MQTT transports, commit them in batches, and acknowledge each batch after its commit.

While the database fails, nothing is acknowledged and the batch fills up, so the transports stop reading and the senders
keep their messages.
"""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from math import inf
from typing import Self, TypeVar, TypeVarTuple

from ingest.payloads.decoder import JSON_STARTS, Decoder
from ingest.payloads.source_reader import DecodedMessage
from ingest.payloads.sparkplug import PREFIX, stream_of
from service.clock import now_ms
from service.intake.batch import LARGE_BYTES, Batch, CommitDelay, PlansInEffect, Prepared, TakenMessage
from service.intake.writer import Writer, pack_abandoned_journals, writer_for
from service.storage.counts import KEPT_PAYLOAD_BYTES, Refusal
from service.storage.database import DATABASE_ERRORS, Database, cause_of
from service.storage.messages import OVERHEAD_BYTES
from service.storage.reread_marks import RereadMark
from stream_calc.plan import Plan

log = logging.getLogger(__name__)
Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

_RETRY_S = 0.5
_CHECK_S = 2
_STALLED_S = 10
_DRAIN_S = 20
_ONLY_JSON_FOR_S = 60


class Intake:
    def __init__(self, database: Database, plans: Iterable[Plan], worker: str) -> None:
        self._database, self._worker = database, worker
        self._plans = {plan.turbine.id: plan for plan in plans}
        self.decoder = Decoder(list(self._plans.values()))
        self.on_committed: list[Callable[[list[DecodedMessage], int], None]] = []
        """Called with a batch's messages and the time that the last of them was received."""
        self.on_stale: list[Callable[[set[str]], None]] = []
        self.to_reread = Counter(self._plans.keys())
        """The turbines that may have messages to read again. A count rises with each new cause."""
        self.needs_review = asyncio.Event()
        """Set when there are new causes, or more unread messages in blocks."""
        self.unread_room_bytes: float = inf
        """What is left of the quota for unread messages."""
        self._in_effect = PlansInEffect(self._plans, now_ms())
        self._former_topics: dict[str, set[str]] = {}
        self._reread_requests: list[tuple[set[str], asyncio.Future[dict[int, RereadMark]]]] = []
        self._gathering = Batch([self._in_effect])
        self._committing: Batch | None = None
        self._commit_delay, self._last_non_json_s = CommitDelay(), -inf
        self._pack_requests: list[tuple[str | None, asyncio.Future[bool]]] = []
        self._failure: str | None = None
        self._writer: Writer | None = None
        self._busy_since_s: float | None = None
        self._closing = self._awaits_journal = False
        self._wake, self._leading, self._standing_by = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._thread = ThreadPoolExecutor(1, "writer")
        self._task: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        """Commit and pack what is held. If the database is down, uncommitted messages stay unacknowledged."""
        self._closing = True
        self._wake.set()
        if self._task:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._task, _DRAIN_S)
        self._thread.shutdown(wait=False)

    @property
    def leading(self) -> bool:
        return self._leading.is_set()

    @property
    def problem(self) -> str | None:
        """Why nothing is being acknowledged."""
        if self._busy_since_s and time.monotonic() - self._busy_since_s > _STALLED_S:
            return self._failure or f"The database has not answered for over {_STALLED_S} s"
        return self._failure

    @property
    def full(self) -> bool:
        return self._gathering.is_full

    @property
    def topics(self) -> list[str]:
        """The filters to subscribe to. A turbine's former ones stay, in case the change was a slip."""
        return sorted(set(self.decoder.topics).union(*self._former_topics.values()))

    def cannot_pack(self, turbine: str) -> bool:
        """Whether a fault keeps the turbine's rows in the journal, and so out of its results."""
        return self._writer is not None and self._writer.cannot_pack(turbine)

    def set_plans(self, plans: Iterable[Plan]) -> None:
        self._decode_taken()
        before, self._plans = self._plans, {plan.turbine.id: plan for plan in plans}
        changed = [turbine for turbine, plan in self._plans.items() if plan != before.get(turbine)]
        for turbine in before.keys() & changed:
            topics = map(before[turbine].topic, before[turbine].sources)
            self._former_topics.setdefault(turbine, set()).update(map(stream_of, topics))
        for turbine in before.keys() - self._plans.keys():
            self._former_topics.pop(turbine, None)
        self.decoder.set_plans(list(self._plans.values()))
        self._in_effect, batch = PlansInEffect(self._plans, now_ms()), self._gathering
        batch.plans = [*(batch.plans if batch.originals else ()), self._in_effect]
        self.ask_to_reread(changed)
        self._wake.set()

    def announce(self, messages: list[DecodedMessage], received_ms: int) -> None:
        for listener in self.on_committed:
            _notify(listener, messages, received_ms)

    def ask_to_reread(self, turbines: Iterable[str]) -> None:
        self.to_reread.update(set(turbines))
        self.needs_review.set()

    def take(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Messages are decoded together before their commit, which costs far less than one at each wake-up."""
        message, batch = (topic, payload, now_ms(), retained), self._gathering
        if payload[:1] not in JSON_STARTS:
            self._last_non_json_s = time.monotonic()
        if (size := len(payload)) <= LARGE_BYTES and batch.size_bytes + size + OVERHEAD_BYTES <= self.unread_room_bytes:
            batch.undecoded.append(message)
        else:  # the answer depends on what it holds
            self._decode_taken()
            if not (size > LARGE_BYTES and self._put_off(*message)) and not self._decode([message], may_refuse=True):
                return False
        batch.size_bytes += size + OVERHEAD_BYTES
        return True

    def defer_reading(self, resume: Callable[[], None]) -> bool:
        """Only while all messages are JSON. Others may take the time of their arrival, which must not be put off."""
        return time.monotonic() - self._last_non_json_s > _ONLY_JSON_FOR_S and self._commit_delay.defer_reading(resume)

    def _decode_taken(self) -> None:
        taken, self._gathering.undecoded = self._gathering.undecoded, []
        self._decode(taken)

    def _decode(self, messages: Iterable[TakenMessage], *, may_refuse: bool = False) -> bool:
        """Add messages to the batch. With `may_refuse`, it gives False at one that is unread and over the quota."""
        batch, decode = self._gathering, self.decoder.decode
        originals, decoded, times_ms = batch.originals, batch.decoded, batch.received_ms
        for topic, payload, received_ms, retained in messages:
            found, unread = decode(topic, payload, received_ms, retained), None
            if (len(found) != 1 or found[0][3]) and (unread := self.decoder.why_unread(topic, found)):
                if unread.cause != "partly_refused":
                    if may_refuse and self.unread_room_bytes < len(payload) + OVERHEAD_BYTES:
                        return False
                    self.unread_room_bytes -= len(payload) + OVERHEAD_BYTES
                self._note_unread(topic, payload, received_ms, found)
            originals.append((topic, payload, received_ms, retained, unread))
            for each in found:
                decoded.append(each)
                times_ms.append(received_ms)
        return True

    def _put_off(self, topic: str, payload: bytes, received_ms: int, retained: bool) -> bool:
        """Keep a large message for its sources to read later. An edge node's messages must be read in turn."""
        heard, batch = self.decoder.activity(topic), self._gathering
        if topic.startswith(PREFIX) or not heard.readers or self.unread_room_bytes < len(payload):
            return False
        heard.messages, heard.last_ms = heard.messages + 1, received_ms
        batch.originals.append((topic, payload, received_ms, retained, None))
        batch.marks += [RereadMark(each.turbine, each.name, received_ms) for each in heard.readers]
        return True

    def _note_unread(self, topic: str, payload: bytes, received_ms: int, found: Sequence[DecodedMessage]) -> None:
        batch, kept = self._gathering, bytes(payload[:KEPT_PAYLOAD_BYTES])
        batch.has_unread = True
        for each in found:
            if each.refusal:
                batch.refusals[each.turbine].append(Refusal(each.source, received_ms, topic, kept, str(each.refusal)))

    def store_session(self, key: str, state: bytes | None) -> None:
        self._gathering.sessions[key] = state
        self._wake.set()

    def after_commit(self, acknowledge: Callable[[], None]) -> None:
        self._gathering.acknowledgements.append(acknowledge)
        self._gathering.size_bytes += OVERHEAD_BYTES
        self._wake.set()

    async def wait_to_lead(self) -> None:
        """Wait until this process holds the worker's lock, and has recovered its journal."""
        self._task = self._task or asyncio.create_task(self._run(), name="intake")
        await self._leading.wait()

    async def wait_for_standby(self) -> None:
        """Wait until another process holds the worker's lock."""
        await self._standing_by.wait()

    async def flush(self) -> None:
        """Wait until every message taken so far is acknowledged, unless the database is down."""
        flushed = asyncio.Event()
        self.after_commit(flushed.set)
        with suppress(TimeoutError):
            await asyncio.wait_for(flushed.wait(), _DRAIN_S if self.leading and not self.problem else 0)

    async def pack_now(self, turbine: str | None = None) -> bool:
        """Pack a turbine's acknowledged rows, so that they can be read. False if that fails.

        Without a turbine, pack whatever is needed to make all the row counts exact.
        """
        if self.leading and not self.problem and not self._closing:
            packed = asyncio.get_running_loop().create_future()
            self._pack_requests.append((turbine, packed))
            self._wake.set()
            await asyncio.wait([packed], timeout=_STALLED_S)
            return packed.done() and packed.result()
        return False

    async def prepare_rereading(self, turbines: Iterable[str]) -> Prepared | None:
        """Put all messages taken so far, and these turbines' rows, into blocks. None if that must be tried again."""
        plans, before_ms = self._in_effect, now_ms()
        await self.flush()
        if not self.leading or self.problem or self._closing:
            return None
        marks: asyncio.Future[dict[int, RereadMark]] = asyncio.get_running_loop().create_future()
        self._reread_requests.append((plans.plans.keys() & turbines, marks))
        self._wake.set()
        await asyncio.wait([marks], timeout=_STALLED_S)
        is_prepared = marks.done() and plans is self._in_effect
        return Prepared(plans.plans, marks.result(), before_ms, now_ms()) if is_prepared else None

    async def _run(self) -> None:
        while not self._closing:
            held = ExitStack()
            try:
                await self._serve_if_leading(held)
            except Exception as error:
                self._note_failure(error)
            finally:
                self._thread.submit(held.close)
                self._answer_pack_requests([False] * len(self._pack_requests))
            if not self._closing:
                await asyncio.sleep(_RETRY_S)
        await self._in_writer_thread(lambda: None)  # the connection is closed by now

    async def _serve_if_leading(self, held: ExitStack) -> None:
        writer = await self._in_writer_thread(held.enter_context, writer_for(self._database, self._worker, self._plans))
        self._writer = writer
        if writer is None:
            self._failure = None
            self._leading.clear()
            self._standing_by.set()
            return
        await self._pack_abandoned_journals(writer)
        await self._commit(writer)
        if not self.leading:
            await self._in_writer_thread(writer.restore_births, self.decoder.sparkplug)
        if self._failure:
            log.info("The database works again")
        self._failure = None
        self._standing_by.clear()
        self._leading.set()
        await self._serve(writer)
        await self._commit(writer)
        await self._in_writer_thread(writer.finish)

    async def _serve(self, writer: Writer) -> None:
        loop = asyncio.get_running_loop()
        pack_s = check_s = loop.time()
        while not self._closing:
            if not self._wake.is_set() and not writer.is_behind:
                alarm = loop.call_at(pack_s if writer.has_work else check_s, self._wake.set)
                await self._wake.wait()
                alarm.cancel()
            if self._gathering.size_bytes and not writer.is_behind and not self._pack_requests:
                await self._commit_delay.wait(self._gathering)
            self._wake.clear()
            await self._commit(writer)
            await self._follow_plans(writer)
            await self._pack_requested(writer)
            await self._prepare_requested(writer)
            if writer.is_behind or loop.time() >= pack_s:
                if writer.check_due():
                    self._notify_stale(await self._in_writer_thread(writer.pack_due))
                pack_s = loop.time() + min(max(len(writer.buffers) / 1000, 0.1), 1)  # each pass checks every buffer
            if writer.unread_stored:
                writer.unread_stored = 0
                self.needs_review.set()
            if loop.time() >= check_s:
                await self._in_writer_thread(writer.check_connection)
                if self._awaits_journal:
                    await self._pack_abandoned_journals(writer)
                check_s = loop.time() + _CHECK_S

    async def _follow_plans(self, writer: Writer) -> None:
        """Pack buffered rows under their old plan. For a new turbine, fetch its rows from other workers' journals."""
        while writer.plans is not (plans := self._plans):
            if changed := [each for each in writer.buffers if writer.plans.get(each) != plans.get(each)]:
                self._notify_stale(await self._in_writer_thread(writer.pack, changed))
            has_gained, writer.plans = plans.keys() - writer.plans.keys(), plans
            if has_gained:
                await self._pack_abandoned_journals(writer)

    async def _pack_abandoned_journals(self, writer: Writer) -> None:
        self._awaits_journal = not await self._in_writer_thread(
            pack_abandoned_journals, self._database, self._worker, writer.plans
        )

    async def _commit(self, writer: Writer) -> None:
        """A batch whose commit fails stays in `_committing`, and goes first when the database is back."""
        if self._committing is None:
            self._decode_taken()
            self._committing, self._gathering = self._gathering, Batch([self._in_effect])
            self._committing.births = self.decoder.sparkplug.take_births()
            self._committing.marks += map(RereadMark._make, self.decoder.take_corrections())
        batch = self._committing
        if (batch.originals or batch.births or batch.sessions) and (
            marks := await self._in_writer_thread(writer.commit, batch)
        ):
            self.ask_to_reread(each.turbine for each in marks)
        self._committing = None
        for acknowledge in batch.acknowledgements:
            _notify(acknowledge)
        if batch.decoded:
            self.announce(batch.decoded, batch.received_ms[-1])

    async def _pack_requested(self, writer: Writer) -> None:
        if asked := [turbine for turbine, _ in self._pack_requests]:
            named = {turbine for turbine in asked if turbine and turbine in writer.buffers}
            if named or writer.holds_unread or (None in asked and not writer.counts_are_exact):
                uncounted = {
                    turbine
                    for turbine, buffer in writer.buffers.items()
                    if buffer.may_have_duplicates and None in asked
                }
                self._notify_stale(await self._in_writer_thread(writer.pack_now, named | uncounted))
            self._answer_pack_requests([turbine not in writer.buffers for turbine in asked])

    async def _prepare_requested(self, writer: Writer) -> None:
        while self._reread_requests:
            turbines, answer = self._reread_requests.pop()
            marks, packed = await self._in_writer_thread(writer.prepare_rereading, self._in_effect, turbines)
            self._notify_stale(packed)
            answer.set_result(marks)

    def _answer_pack_requests(self, outcomes: list[bool]) -> None:
        for (_, packed), outcome in zip(self._pack_requests, outcomes, strict=False):
            packed.set_result(outcome)
        del self._pack_requests[: len(outcomes)]

    def _notify_stale(self, turbines: set[str]) -> None:
        for listener in self.on_stale if turbines else ():
            _notify(listener, turbines)

    def _note_failure(self, error: Exception) -> None:
        self._decode_taken()  # so that their topics count as heard
        failure = f"The database cannot be written: {cause_of(error)}"
        if failure != self._failure:
            log.error(
                "%s. Nothing is acknowledged until it can", failure, exc_info=not isinstance(error, DATABASE_ERRORS)
            )
        self._failure = failure

    async def _in_writer_thread(self, work: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        self._busy_since_s = time.monotonic()
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
        finally:
            self._busy_since_s = None


def _notify(listener: Callable[[*Arguments], None], *arguments: *Arguments) -> None:
    try:
        listener(*arguments)
    except Exception:
        log.exception("A listener to the intake failed")
