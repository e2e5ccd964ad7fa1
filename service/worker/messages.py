"""The background task for kept messages: read them again when due, raise alerts for the unread, and bound them."""

import asyncio
import logging
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from math import inf
from typing import Any

from sqlalchemy import Connection, Row

from ingest.mqtt.topics import TopicTree, is_campbell_report
from ingest.payloads.source_reader import SourceReader
from ingest.payloads.sparkplug import stream_of
from service.clock import now_ms
from service.health import receiving_timeout_ms
from service.intake.rereading import Interrupted, Rereading
from service.intake.retention import discard_unread
from service.state import Service
from service.storage import messages, reread_marks
from service.storage.alerts import ACTIVE, find_alerts, record_worker_fault
from service.storage.counts import newest_ms
from service.storage.messages import UnreadStream
from service.storage.reread_marks import RereadMark
from stream_calc.plan import Plan
from stream_calc.times import DAY_MS, to_ms

log = logging.getLogger(__name__)

_POLL_S, _REVIEW_S = 2, 60
_PAUSE_FACTOR = 10  # after a review, in multiples of its time, so that many unread messages cost little
_ALERT_SHARE, _DISCARD_SHARE = 0.8, 0.95  # of the quota
_WARNED_MS = DAY_MS
"""How long the quota's alert is open before any is discarded. Until then the listener refuses what does not fit."""
_RECENT_MS = DAY_MS
"""The alert for unread messages ends when none has come for so long."""
_TOPICS_NAMED, _TOPICS_COMPARED = 3, 50


async def look_after_messages(service: Service) -> None:
    await _MessageKeeper(service).run()


class _MessageKeeper:
    def __init__(self, service: Service) -> None:
        self._service, self._intake = service, service.intake
        self._database, self._worker = service.database, service.settings.worker
        self._began_ms = now_ms()
        self._seen_elsewhere: dict[str, tuple[int, set[Row[Any]]]] = {}
        """By worker: the time of its last unread message that was looked at, and the blocks found with it."""

    async def run(self) -> None:
        intake = self._intake
        intake.ask_to_reread(self._service.turbines.own)  # marks may be left from before a crash
        reviewed_s, pause_s, is_review_due = 0.0, 0.0, True
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(intake.needs_review.wait(), 0.05 if intake.to_reread else _POLL_S)
            is_review_due |= intake.needs_review.is_set() or time.monotonic() - reviewed_s > _REVIEW_S
            intake.needs_review.clear()
            if not self._database.file:
                intake.to_reread.update(await asyncio.to_thread(self._mark_unread_elsewhere))
            if intake.to_reread:
                await self._reread()
                is_review_due = True
            if is_review_due and (began_s := time.monotonic()) > reviewed_s + pause_s:
                intake.unread_room_bytes = await asyncio.to_thread(self._review_unread)
                reviewed_s, is_review_due = time.monotonic(), False
                pause_s = min(_PAUSE_FACTOR * (reviewed_s - began_s), _REVIEW_S)

    async def _reread(self) -> None:
        intake, asked = self._intake, self._intake.to_reread.copy()
        if (prepared := await intake.prepare_rereading(asked)) is None:
            return
        stop = threading.Event()
        rereading = Rereading(self._database, self._worker, prepared, stop)
        work = asyncio.ensure_future(asyncio.to_thread(rereading.run))
        try:
            while not (await asyncio.wait([work], timeout=0.2))[0]:
                own, marked = self._service.turbines.own, {each.turbine for each in prepared.marks.values()}
                if any(each not in own or own[each].plan != prepared.plans[each] for each in marked):
                    stop.set()
            intake.to_reread -= asked
            intake.to_reread.update(asked if work.exception() else work.result())
            with suppress(Interrupted):
                work.result()
        finally:
            stop.set()
            work.cancel()
        for turbine in sorted(rereading.changed):
            log.info("The rows of %s follow its messages, which were read again", turbine, extra={"turbine": turbine})
        self._service.calculator.wake(rereading.changed)
        for received_ms, message in rereading.large_messages:
            intake.announce([message], received_ms)

    def _mark_unread_elsewhere(self) -> set[str]:
        """Find our turbines' messages among those that other workers of the fleet could not read."""
        marks, seen = [], dict(self._seen_elsewhere)
        with self._database.reading() as connection:
            for other in messages.other_workers(connection, self._worker):
                seen_ms, seen_blocks = seen.get(other, (0, set()))
                blocks = set(messages.unread_elsewhere(connection, other, seen_ms))
                for block in blocks - seen_blocks:
                    readers = self._intake.decoder.readers_of(block.stream)
                    marks += [RereadMark(each.turbine, each.name, block.first_ms) for each in readers]
                seen[other] = max((each.unread_ms for each in blocks), default=seen_ms), blocks
        if marks:
            with self._database.writing() as connection:
                reread_marks.mark_for_rereading(connection, marks)
        self._seen_elsewhere = seen
        return {each.turbine for each in marks}

    def _review_unread(self) -> float:
        """Bring the alerts up to date, and discard what is over the quota. Gives the room that is left."""
        plans = {name: turbine.plan for name, turbine in self._service.turbines.own.items()}
        quota_bytes = self._service.settings.unread_quota_gb * 1e9
        with self._database.reading() as connection:
            unread = messages.unread_streams(connection, self._worker)
            evidence = self._evidence(connection, plans, unread)
        used_bytes, filling = sum(each.size_bytes for each in unread), {}
        if plans and used_bytes >= _ALERT_SHARE * quota_bytes:
            largest = max(unread, key=lambda each: each.size_bytes).stream
            text = (
                f"They fill over {_ALERT_SHARE:.0%} of {quota_bytes / 1e9:g} GB, and most are on {largest}. "
                "Once this alert is a day old, the oldest of them are discarded to make room."
            )
            filling = dict.fromkeys(self._turbines_concerned(largest, plans), text)
        with self._database.writing() as connection:
            record_worker_fault(connection, "unread_messages", plans, evidence)
            record_worker_fault(connection, "unread_quota", plans, filling)
            warnings, _ = find_alerts(connection, 1000, 0, None, ACTIVE, ["unread_quota"])
        was_warned = any(each.turbine in filling and now_ms() - to_ms(each.opened) > _WARNED_MS for each in warnings)
        if was_warned and used_bytes >= _DISCARD_SHARE * quota_bytes:
            discard_unread(self._database, self._worker, unread, used_bytes - 0.9 * quota_bytes)
            with self._database.reading() as connection:
                used_bytes = sum(each.size_bytes for each in messages.unread_streams(connection, self._worker))
        return inf if self._service.settings.broker else quota_bytes - used_bytes  # a broker has acknowledged them all

    def _evidence(
        self, connection: Connection, plans: Mapping[str, Plan], unread: Sequence[UnreadStream]
    ) -> dict[str, str]:
        recent = [each for each in unread if now_ms() - each.last_ms < _RECENT_MS]
        recent = [each for each in recent if not self._is_unwanted_report(each.stream)]
        topics = reread_marks.topics_of_sources(connection) if recent else []
        elsewhere = TopicTree((stream_of(topic), worker) for worker, topic in topics if worker != self._worker)
        lines: dict[str, list[str]] = {}
        for each in sorted(recent, key=lambda each: -each.messages)[:_TOPICS_COMPARED]:
            readers = self._intake.decoder.readers_of(each.stream)
            if each.cause == "filtered":  # a shared topic carries other turbines' rows too, which is no fault
                turbines = {one.turbine for one in readers if self._gets_nothing(connection, one, each.last_ms)}
            elif not readers and elsewhere.matching(each.stream):  # that worker reads them from here
                turbines = set()
            else:
                turbines = self._turbines_concerned(each.stream, plans)
            for turbine in turbines:
                lines.setdefault(turbine, []).append(f"On {each.stream}: {each.reason.rstrip('.')}.")
        return {turbine: " ".join(sorted(some[:_TOPICS_NAMED])) for turbine, some in lines.items()}

    def _is_unwanted_report(self, stream: str) -> bool:
        """A Campbell logger reports on itself whether or not a plan wants it."""
        return is_campbell_report(stream) and not self._intake.decoder.readers_of(stream)

    def _gets_nothing(self, connection: Connection, reader: SourceReader, at_ms: int) -> bool:
        heard_ms = self._service.readings.heard_ms.get((reader.turbine, reader.name), 0)
        if not (heard_ms or newest_ms(connection, reader.turbine, reader.name)):
            return True
        return at_ms - max(heard_ms, self._began_ms) > receiving_timeout_ms(reader.plan, reader.source)

    def _turbines_concerned(self, stream: str, plans: Mapping[str, Plan]) -> set[str]:
        """The turbines that listen on the stream, or else the one whose topic is most like it."""
        if readers := self._intake.decoder.readers_of(stream):
            return {each.turbine for each in readers}
        topics = {plan.topic(source).lower(): name for name, plan in plans.items() for source in plan.sources}
        return {topics[each] for each in get_close_matches(stream.lower()[:250], topics, n=1, cutoff=0)}
