"""`windwatch` in a process of its own, forked from one that has already imported everything.

A new interpreter spends two seconds on imports. A fork has its own id, signals, folder, variables and exit status.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import wait

from service.cli.main import main

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.support.preload"])
_lock = threading.Lock()  # an exit status can be read only once, and a start reads those of all processes


class Fork:
    """It stands in for `subprocess.Popen`. `stdout` and `stderr` are the paths of files to append to."""

    def __init__(self, arguments, cwd, env, stdout, stderr):
        self.args = [*map(str, arguments)]
        for path in (stdout, stderr):
            path.touch()
        self._process = _context.Process(target=_run, args=(self.args, cwd, env, stdout, stderr), daemon=True)
        with _lock:
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        with _lock:
            return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        if not wait([self._process.sentinel], timeout):
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(arguments, cwd, env, stdout, stderr):
    multiprocessing.current_process().daemon = False  # so that it may start processes itself
    for stream, path in ((sys.stdout, stdout), (sys.stderr, stderr)):
        with path.open("ab") as file:
            os.dup2(file.fileno(), stream.fileno())
        stream.reconfigure(write_through=True, line_buffering=True)
    os.chdir(cwd or os.curdir)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["windwatch", *arguments]
    main()
