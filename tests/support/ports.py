"""Loopback ports for servers that cannot pick their own, or that must come back on the same one."""

import itertools
import os
import socket
import tempfile
from pathlib import Path

from filelock import FileLock, Timeout

_LOCKS = Path(tempfile.gettempdir()) / "windwatch-test-ports"
_PORTS = range(20_000, 30_000)  # below those that the system hands to outgoing connections
_candidates = itertools.islice(itertools.cycle(_PORTS), os.getpid() * 97 % len(_PORTS), None)
_held = []


def free_port():
    """A port that stays this process's own until it ends, even while no server is bound to it."""
    _LOCKS.mkdir(exist_ok=True)
    for port in itertools.islice(_candidates, len(_PORTS)):
        lock = FileLock(_LOCKS / str(port), timeout=0)
        try:
            lock.acquire()
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except (Timeout, OSError):
            continue
        _held.append(lock)
        return port
    raise RuntimeError("no free port")
