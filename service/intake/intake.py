"""Receive messages from the MQTT transports, commit them in batches, and acknowledge each batch after its commit.

While the database fails, nothing is acknowledged and the batch fills up, so the transports stop reading and the senders
keep their messages.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Self, TypeVar, TypeVarTuple

from ingest.payloads.decoder import Decoder
from ingest.payloads.source_reader import DecodedMessage
from service.clock import now_ms
from service.intake.batch import Batch, CommitDelay
from service.intake.writer import Writer, pack_abandoned_journals, writer_for
from service.storage.counts import KEPT_PAYLOAD_BYTES, Refusal
from service.storage.database import DATABASE_ERRORS, Database, cause_of
from stream_calc.plan import Plan

log = logging.getLogger(__name__)
Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

_OVERHEAD_BYTES = 100  # so that empty messages fill it too
_RETRY_S = 0.5
_CHECK_S = 2
_STALLED_S = 10
_DRAIN_S = 20


class Intake:
    def __init__(self, database: Database, plans: Iterable[Plan], worker: str) -> None:
        self._database, self._worker = database, worker
        self._plans = {plan.turbine.id: plan for plan in plans}
        self.decoder = Decoder(list(self._plans.values()))
        self.on_committed: list[Callable[[list[DecodedMessage], int], None]] = []
        """Called with a batch's messages and the time that the last of them was received."""
        self.on_stale: list[Callable[[set[str]], None]] = []
        self._gathering = Batch()
        self._committing: Batch | None = None
        self._pack_requests: list[tuple[str | None, asyncio.Future[bool]]] = []
        self._failure: str | None = None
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

    def set_plans(self, plans: Iterable[Plan]) -> None:
        self._plans = {plan.turbine.id: plan for plan in plans}
        self.decoder.set_plans(list(self._plans.values()))
        self._wake.set()

    def take(self, topic: str, payload: bytes, retained: bool) -> None:
        received_ms, batch = now_ms(), self._gathering
        batch.size_bytes += len(payload) + _OVERHEAD_BYTES
        for each in self.decoder.decode(topic, payload, received_ms, retained):
            batch.decoded.append(each)
            batch.received_ms.append(received_ms)
            if each.refusal:
                kept = bytes(payload[:KEPT_PAYLOAD_BYTES])
                batch.refusals[each.turbine].append(Refusal(each.source, received_ms, topic, kept, str(each.refusal)))

    def store_session(self, key: str, state: bytes | None) -> None:
        self._gathering.sessions[key] = state
        self._wake.set()

    def after_commit(self, acknowledge: Callable[[], None]) -> None:
        self._gathering.acknowledgements.append(acknowledge)
        self._gathering.size_bytes += _OVERHEAD_BYTES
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
        if writer is None:
            self._failure = None
            self._leading.clear()
            self._standing_by.set()
            return
        await self._pack_abandoned_journals(writer)
        await self._commit(writer)
        if self._failure:
            log.info("The database works again")
        self._failure = None
        self._standing_by.clear()
        self._leading.set()
        await self._serve(writer)
        await self._commit(writer)
        await self._in_writer_thread(writer.finish)

    async def _serve(self, writer: Writer) -> None:
        loop, commit_delay = asyncio.get_running_loop(), CommitDelay()
        pack_s = check_s = loop.time()
        while not self._closing:
            if not self._wake.is_set() and not writer.is_behind:
                alarm = loop.call_at(pack_s if writer.has_work else check_s, self._wake.set)
                await self._wake.wait()
                alarm.cancel()
            if self._gathering.size_bytes and not writer.is_behind and not self._pack_requests:
                await commit_delay.wait(self._gathering)
            self._wake.clear()
            await self._commit(writer)
            await self._follow_plans(writer)
            await self._pack_requested(writer)
            if writer.is_behind or loop.time() >= pack_s:
                self._notify_stale(await self._in_writer_thread(writer.pack_due))
                pack_s = loop.time() + min(max(len(writer.buffers) / 1000, 0.1), 1)  # each pass checks every buffer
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
            self._committing, self._gathering = self._gathering, Batch()
        batch = self._committing
        if batch.decoded or batch.sessions:
            await self._in_writer_thread(writer.commit, batch)
        self._committing = None
        for acknowledge in batch.acknowledgements:
            _notify(acknowledge)
        for listener in self.on_committed if batch.decoded else ():
            _notify(listener, batch.decoded, batch.received_ms[-1])

    async def _pack_requested(self, writer: Writer) -> None:
        if asked := [turbine for turbine, _ in self._pack_requests]:
            named = {turbine for turbine in asked if turbine and turbine in writer.buffers}
            if named or (None in asked and not writer.counts_are_exact):
                uncounted = {
                    turbine
                    for turbine, buffer in writer.buffers.items()
                    if buffer.may_have_duplicates and None in asked
                }
                self._notify_stale(await self._in_writer_thread(writer.pack, named | uncounted))
            self._answer_pack_requests([turbine not in writer.buffers for turbine in asked])

    def _answer_pack_requests(self, outcomes: list[bool]) -> None:
        for (_, packed), outcome in zip(self._pack_requests, outcomes, strict=False):
            packed.set_result(outcome)
        del self._pack_requests[: len(outcomes)]

    def _notify_stale(self, turbines: set[str]) -> None:
        for listener in self.on_stale if turbines else ():
            _notify(listener, turbines)

    def _note_failure(self, error: Exception) -> None:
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
