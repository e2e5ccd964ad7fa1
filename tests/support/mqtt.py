"""A transport on an event loop of its own, with an inbox that commits when the test says so; and real clients."""

import asyncio
import subprocess
import threading
from contextlib import contextmanager

from tests.support.needs import program
from tests.support.waiting import eventually


class ManualInbox:
    """With `automatic`, everything is committed as soon as it is handed over."""

    def __init__(self, automatic=False):
        self.automatic = automatic
        self.full = self.defers = False
        self.deferred = []
        self.taken = []
        self.waiting = []
        self.sessions = {}
        self._uncommitted_sessions = {}

    def take(self, topic, payload, retained):
        self.taken.append((topic, payload, retained))
        return True

    def defer_reading(self, resume):
        self.deferred += [resume] * self.defers
        return self.defers

    def resume_reading(self):
        deferred, self.deferred = self.deferred, []
        for resume in deferred:
            resume()

    def store_session(self, key, state):
        self._uncommitted_sessions[key] = state

    def after_commit(self, acknowledge):
        self.waiting.append(acknowledge)
        if self.automatic:
            asyncio.get_running_loop().call_soon(self.commit)

    def commit(self):
        self.full = False
        self.sessions = {key: state for key, state in (self.sessions | self._uncommitted_sessions).items() if state}
        waiting, self.waiting = self.waiting, []
        for acknowledge in waiting:
            acknowledge()

    @property
    def payloads(self):
        return [payload for _, payload, _ in self.taken]

    def holds(self, payloads):
        def same():
            assert self.payloads == list(payloads)
            return True

        return eventually(same)


@contextmanager
def running(transport):
    """Enter a listener or a subscriber in a thread. It yields a function that runs another on that thread."""
    loop = asyncio.new_event_loop()
    faults = []
    loop.set_exception_handler(lambda _, fault: faults.append(fault))
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def wait_for(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(120)

    async def call(function, *arguments):
        return function(*arguments)

    try:
        wait_for(transport.__aenter__())
        try:
            yield lambda *what: wait_for(call(*what))
        finally:
            wait_for(transport.__aexit__(None, None, None))
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
    assert not faults


def mosquitto_pub(port, topic, *options, lines=None, check=True):
    """With `lines`, each is one message."""
    command = [program("mosquitto_pub", "mosquitto-clients"), "-h", "127.0.0.1", "-p", port, "-t", topic, *options]
    if lines is not None:
        command.append("-l")
    text = b"".join(line + b"\n" for line in lines or ())
    done = subprocess.run(list(map(str, command)), input=text, capture_output=True, timeout=240)
    assert not check or (done.returncode, done.stderr) == (0, b""), done.stderr
    return done
