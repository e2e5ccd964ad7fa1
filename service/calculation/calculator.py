"""Decides which turbines to calculate next. Large work has a lane of its own, so that it delays no other turbine."""

import asyncio
import logging
import time
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice

from service.calculation.steps import Outcome, Steps
from service.live import Hub
from service.storage.database import DATABASE_ERRORS, Database, cause_of
from service.storage.plans import ServedTurbine, Turbines
from stream_calc.times import FOREVER_MS

log = logging.getLogger(__name__)

_LOOK_S = 1
_BATCH = 50
_REST_FACTOR, _LONGEST_REST_S = 4, 10
"""A flood of late rows has the same segments calculated again and again. So after a step, a turbine that nobody is
waiting for rests for a multiple of the time that it took."""


class Lane:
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
    def __init__(self, store: Database, turbines: Turbines, live: Hub) -> None:
        self.steps = Steps(store, live)
        self.problems: dict[str, str] = {}
        """Why a turbine's last step failed."""
        self._turbines = turbines
        self._usual, self._large = Lane("calculator", _BATCH), Lane("rebuilder", 1)
        self._due_ms: dict[str, int] = {}
        self._rested_s: dict[str, float] = {}
        self._put_off: set[str] = set()
        self._askers: defaultdict[str, set[asyncio.Future[bool]]] = defaultdict(set)
        self._loop = asyncio.get_running_loop()

    @property
    def backlog(self) -> int:
        return sum(len(lane.waiting) + len(lane.working) for lane in (self._usual, self._large)) + len(self._put_off)

    def wake(self, turbines: Iterable[str]) -> None:
        """Look at these turbines' stale marks now, and not at the next round. Any thread may call it."""
        self._loop.call_soon_threadsafe(self._queue, list(turbines))

    def is_idle(self, turbine: str) -> bool:
        """Whether it has been calculated since this process began to lead, and no more is waiting."""
        return turbine in self._due_ms and not any(
            turbine in each for each in (self._usual, self._large, self._put_off)
        )

    async def catch_up(self, turbine: str) -> bool:
        """Wait until the results include all that is readable now. False if they cannot."""
        if self.steps.stopping:
            return False
        answer: asyncio.Future[bool] = self._loop.create_future()
        self._askers[turbine].add(answer)
        self._queue([turbine], first=True)
        try:
            return await answer
        finally:
            self._askers[turbine].discard(answer)

    async def run(self) -> None:
        self.steps.stopping = False
        self._due_ms.clear()
        self._queue(self._turbines.own)
        try:
            async with asyncio.TaskGroup() as tasks:
                for job in (self._serve(self._usual), self._serve(self._large), self._look_for_work()):
                    tasks.create_task(job)
        finally:
            self.steps.stopping = True
            _answer([answer for askers in self._askers.values() for answer in askers], False)

    def _queue(self, turbines: Iterable[str], *, first: bool = False) -> None:
        for turbine in turbines:
            self._put_off.discard(turbine)
            (self._large if turbine in self._large else self._usual).add(turbine, first=first)

    async def _look_for_work(self) -> None:
        """Uploads, the logbook and other workers leave stale marks, and the clock closes segments."""
        while True:
            await asyncio.sleep(_LOOK_S)
            now_ms = time.time_ns() // 1_000_000
            self._queue([turbine for turbine, due_ms in self._due_ms.items() if due_ms <= now_ms])
            with suppress(*DATABASE_ERRORS):  # the intake reports it
                marked = await asyncio.to_thread(self.steps.marked_turbines)
                self._queue(turbine for turbine in marked if self.is_idle(turbine) and turbine not in self.problems)

    async def _serve(self, lane: Lane) -> None:
        thread = ThreadPoolExecutor(1, lane.name)
        try:
            while True:
                await lane.more.wait()
                lane.more.clear()
                while batch := list(islice(self._ready(lane), lane.batch)):
                    await self._take(batch, lane, thread)
        finally:
            lane.working.clear()
            thread.shutdown(wait=False)

    async def _take(self, batch: list[ServedTurbine], lane: Lane, thread: ThreadPoolExecutor) -> None:
        began_s, lane.working = time.monotonic(), {turbine.id for turbine in batch}
        askers = {turbine: set(self._askers.get(turbine, ())) for turbine in lane.working}
        try:
            outcomes = await self._loop.run_in_executor(thread, self.steps.take, batch, lane is self._large)
        except DATABASE_ERRORS as error:
            outcomes = dict.fromkeys(lane.working, Outcome.failed(f"The database fails: {cause_of(error)}", retry_s=1))
        lane.working = set()
        rest_s = min(_REST_FACTOR * (time.monotonic() - began_s) / len(outcomes), _LONGEST_REST_S)
        for turbine in reversed(batch):
            if turbine.id in outcomes:
                self._rested_s[turbine.id] = time.monotonic() + rest_s
                self._note(turbine.id, outcomes[turbine.id], askers[turbine.id])
            else:  # the batch's time was up
                lane.add(turbine.id, first=True)

    def _ready(self, lane: Lane) -> Iterator[ServedTurbine]:
        while lane.waiting:
            turbine_id, _ = lane.waiting.popitem(last=False)
            turbine, rest_s = self._turbines.own.get(turbine_id), self._rested_s.get(turbine_id, 0) - time.monotonic()
            if turbine is None:
                self._due_ms.pop(turbine_id, None)
                self.problems.pop(turbine_id, None)
            elif rest_s > 0 and not self._askers.get(turbine_id):
                self._put_off.add(turbine_id)
                self._loop.call_later(rest_s, self._queue, [turbine_id])
            else:
                yield turbine

    def _note(self, turbine: str, outcome: Outcome, askers: set[asyncio.Future[bool]]) -> None:
        if outcome.has_large_work:
            self._usual.waiting.pop(turbine, None)
            self._large.add(turbine)
            del self._rested_s[turbine]
            return
        self._due_ms[turbine] = FOREVER_MS if outcome.due_ms is None else outcome.due_ms
        if outcome.problem:
            self.problems[turbine] = outcome.problem
        elif self.problems.pop(turbine, None) and self.steps.logged_faults.pop(turbine, None):
            log.info("%s is being calculated again", turbine, extra={"turbine": turbine})
        _answer(askers, outcome.problem is None)


def _answer(askers: Iterable[asyncio.Future[bool]], is_caught_up: bool) -> None:
    for answer in askers:
        if not answer.done():
            answer.set_result(is_caught_up)
