"""Count and log wrong tokens and passwords, and say how long to delay each refusal."""

import logging
import time
from collections.abc import Callable
from typing import NamedTuple

log = logging.getLogger(__name__)

_FREE_GUESSES = 3
_LONGEST_PAUSE_S = 8
_FORGOTTEN_AFTER_S = 15 * 60
_ALWAYS_LOGGED_GUESSES = 10
_LOG_INTERVAL_S = 60
_MAX_ADDRESSES = 10_000
MAX_DELAYED_REFUSALS = 200
"""A delayed refusal keeps its connection open, and too many would leave none for valid callers."""


class _Record(NamedTuple):
    guesses: int
    last_s: float
    logged_s: float


class WrongGuesses:
    def __init__(self, secret_name: str, clock_s: Callable[[], float] = time.monotonic) -> None:
        """`secret_name` is what the log calls it, such as "token"."""
        self._secret_name, self._clock_s = secret_name, clock_s
        self._by_address: dict[str, _Record] = {}
        self._delayed_until_s: list[float] = []

    def note(self, address: str) -> int:
        """Count a wrong guess, and return the seconds to wait before refusing it."""
        now_s, address = self._clock_s(), address[:100]
        earlier = self._by_address.pop(address, None)
        if earlier is None or now_s - earlier.last_s > _FORGOTTEN_AFTER_S:
            earlier = _Record(0, now_s, now_s)
        guesses, logged_s = earlier.guesses + 1, earlier.logged_s
        if guesses <= _ALWAYS_LOGGED_GUESSES or now_s - logged_s >= _LOG_INTERVAL_S:
            log.warning("A wrong %s came from %s (%d so far)", self._secret_name, address, guesses)
            logged_s = now_s
        self._by_address[address] = _Record(guesses, now_s, logged_s)
        if len(self._by_address) > _MAX_ADDRESSES:
            del self._by_address[next(iter(self._by_address))]
        return self._pause_s(guesses, now_s)

    def _pause_s(self, guesses: int, now_s: float) -> int:
        self._delayed_until_s = [each for each in self._delayed_until_s if each > now_s]
        if guesses <= _FREE_GUESSES or len(self._delayed_until_s) >= MAX_DELAYED_REFUSALS:
            return 0
        pause_s = min(1 << min(guesses - _FREE_GUESSES - 1, 16), _LONGEST_PAUSE_S)  # 1, 2, 4, ...
        self._delayed_until_s.append(now_s + pause_s)
        return pause_s
