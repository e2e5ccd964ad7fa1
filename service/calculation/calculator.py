"""Schedule the turbines' calculation steps. Large jobs have their own queue and thread, so they delay no others."""

import asyncio
import logging
import time
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from itertools import islice

from service import clock
from service.calculation.steps import Outcome, StepRunner
from service.live import LiveHub
from service.storage.database import DATABASE_ERRORS, Database, cause_of
from service.storage.plans import ServedTurbine, Turbines
from stream_calc.times import FOREVER_MS

log = logging.getLogger(__name__)

_POLL_S = 1
_BATCH = 50
_DELAY_FACTOR, _LONGEST_DELAY_S = 4, 10
"""A stream of late rows would have the same segments calculated again and again. So, unless a request is waiting for
it, a turbine's next step is delayed by this multiple of the time that its last step took.
"""


class WorkQueue:
    """Turbines that wait for one calculation thread, each at most once."""

    def __init__(self, name: str, batch: int) -> None:
        self.name, self.batch = name, batch
        self.waiting: OrderedDict[str, None] = OrderedDict()
        self.working: set[str] = set()
        self.more = asyncio.Event()

    def add(self, turbine: str, *, first: bool = False) -> None:
        self.waiting[turbine] = None
        if first:
            self.waiting.move_to_end(turbine, last=False)
        self.more.set()

    def __contains__(self, turbine: str) -> bool:
        return turbine in self.waiting or turbine in self.working


class Calculator:
    """Keeps the results of this process's turbines current."""

    def __init__(self, database: Database, turbines: Turbines, live: LiveHub) -> None:
        self.steps = StepRunner(database, live)
        self.problems: dict[str, str] = {}
        """Why a turbine's last step failed."""
        self.result_problems: dict[str, str] = {}
        """Why a turbine's results could not be built from its sums, although its steps succeed."""
        self._turbines = turbines
        self._usual, self._large = WorkQueue("calculator", _BATCH), WorkQueue("rebuilder", 1)
        self._due_ms: dict[str, int] = {}
        self._not_before_s: dict[str, float] = {}
        self._deferred: set[str] = set()
        self._waiters: defaultdict[str, set[asyncio.Future[bool]]] = defaultdict(set)
        self._loop = asyncio.get_running_loop()

    @property
    def backlog(self) -> int:
        return sum(len(queue.waiting) + len(queue.working) for queue in (self._usual, self._large)) + len(
            self._deferred
        )

    def wake(self, turbines: Iterable[str]) -> None:
        """Check these turbines for stale marks now, not at the next poll. Any thread may call it."""
        self._loop.call_soon_threadsafe(self._enqueue, list(turbines))

    def has_tried(self, turbine: str) -> bool:
        """Whether a step has ended, well or badly, since this process began to lead."""
        return turbine in self._due_ms

    def is_idle(self, turbine: str) -> bool:
        """Whether the turbine has been calculated since this process began to lead, and is in no queue."""
        return turbine in self._due_ms and not any(
            turbine in each for each in (self._usual, self._large, self._deferred)
        )

    async def catch_up(self, turbine: str) -> bool:
        """Wait until the results include every row that is in blocks now. False if the calculation fails or stops."""
        if self.steps.stopping:
            return False
        answer: asyncio.Future[bool] = self._loop.create_future()
        self._waiters[turbine].add(answer)
        self._enqueue([turbine], first=True)
        try:
            return await answer
        finally:
            self._waiters[turbine].discard(answer)

    async def run(self) -> None:
        self.steps.stopping = False
        self._due_ms.clear()
        self._enqueue(self._turbines.own)
        try:
            async with asyncio.TaskGroup() as tasks:
                for job in (self._work_through(self._usual), self._work_through(self._large), self._poll_for_work()):
                    tasks.create_task(job)
        finally:
            self.steps.stopping = True
            _answer([answer for waiters in self._waiters.values() for answer in waiters], False)

    def _enqueue(self, turbines: Iterable[str], *, first: bool = False) -> None:
        for turbine in turbines:
            self._deferred.discard(turbine)
            (self._large if turbine in self._large else self._usual).add(turbine, first=first)

    async def _poll_for_work(self) -> None:
        """Queue the turbines with a segment due to close, or stale marks from uploads, the logbook or the fleet."""
        while True:
            await asyncio.sleep(_POLL_S)
            now_ms = clock.now_ms()
            self._enqueue([turbine for turbine, due_ms in self._due_ms.items() if due_ms <= now_ms])
            with suppress(*DATABASE_ERRORS):  # the intake reports it
                marked = await asyncio.to_thread(self.steps.stale_turbine_ids)
                self._enqueue(turbine for turbine in marked if self.is_idle(turbine) and turbine not in self.problems)

    async def _work_through(self, queue: WorkQueue) -> None:
        thread = ThreadPoolExecutor(1, queue.name)
        try:
            while True:
                await queue.more.wait()
                queue.more.clear()
                while batch := list(islice(self._ready(queue), queue.batch)):
                    await self._run_batch(batch, queue, thread)
        finally:
            queue.working.clear()
            thread.shutdown(wait=False)

    async def _run_batch(self, batch: list[ServedTurbine], queue: WorkQueue, thread: ThreadPoolExecutor) -> None:
        began_s, queue.working = time.monotonic(), {turbine.id for turbine in batch}
        waiters = {turbine: set(self._waiters.get(turbine, ())) for turbine in queue.working}
        try:
            take = partial(self.steps.take, batch, queue is self._large)
            outcomes = await self._loop.run_in_executor(thread, copy_context().run, take)  # with `ACTING_WORKER`
        except DATABASE_ERRORS as error:
            outcomes = dict.fromkeys(queue.working, Outcome.failed(f"The database fails: {cause_of(error)}", retry_s=1))
        queue.working = set()
        delay_s = min(_DELAY_FACTOR * (time.monotonic() - began_s) / len(outcomes), _LONGEST_DELAY_S)
        for turbine in reversed(batch):
            if turbine.id in outcomes:
                self._not_before_s[turbine.id] = time.monotonic() + delay_s
                self._record_outcome(turbine.id, outcomes[turbine.id], waiters[turbine.id])
            else:  # the batch's time was up
                queue.add(turbine.id, first=True)

    def _ready(self, queue: WorkQueue) -> Iterator[ServedTurbine]:
        while queue.waiting:
            turbine_id, _ = queue.waiting.popitem(last=False)
            turbine, delay_s = (
                self._turbines.own.get(turbine_id),
                self._not_before_s.get(turbine_id, 0) - time.monotonic(),
            )
            if turbine is None:
                self._due_ms.pop(turbine_id, None)
                self.problems.pop(turbine_id, None)
            elif delay_s > 0 and not self._waiters.get(turbine_id):
                self._deferred.add(turbine_id)
                self._loop.call_later(delay_s, self._enqueue, [turbine_id])
            else:
                yield turbine

    def _record_outcome(self, turbine: str, outcome: Outcome, waiters: set[asyncio.Future[bool]]) -> None:
        if outcome.has_large_work:
            self._usual.waiting.pop(turbine, None)
            self._large.add(turbine)
            del self._not_before_s[turbine]
            return
        self._due_ms[turbine] = FOREVER_MS if outcome.due_ms is None else outcome.due_ms
        if outcome.problem:
            self.problems[turbine] = outcome.problem
        elif self.problems.pop(turbine, None) and self.steps.logged_faults.pop(turbine, None):
            log.info("%s is being calculated again", turbine, extra={"turbine": turbine})
        _answer(waiters, outcome.problem is None)


def _answer(waiters: Iterable[asyncio.Future[bool]], is_caught_up: bool) -> None:
    for answer in waiters:
        if not answer.done():
            answer.set_result(is_caught_up)
