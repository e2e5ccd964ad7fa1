"""Count and log wrong tokens and passwords, and say how long to hold back each refusal. Right ones never come here."""

import logging
import time
from collections.abc import Callable
from typing import NamedTuple

log = logging.getLogger(__name__)

_FREE_GUESSES = 3
_LONGEST_PAUSE_S = 8
_FORGOTTEN_AFTER_S = 15 * 60
_ALL_LOGGED, _THEN_LOGGED_EVERY_S = 10, 60
_MOST_ADDRESSES = 10_000
MOST_HELD_BACK = 200
"""A refusal that is held back takes up a connection, and too many would leave none for the right callers."""


class _Record(NamedTuple):
    guesses: int
    last_s: float
    logged_s: float


class WrongGuesses:
    def __init__(self, secret: str, clock_s: Callable[[], float] = time.monotonic) -> None:
        """`secret` is what the log calls the thing that was guessed."""
        self._secret, self._clock_s = secret, clock_s
        self._by_address: dict[str, _Record] = {}
        self._held_until_s: list[float] = []

    def note(self, address: str) -> int:
        """The seconds to wait before the refusal."""
        now_s, address = self._clock_s(), address[:100]
        earlier = self._by_address.pop(address, None)
        if earlier is None or now_s - earlier.last_s > _FORGOTTEN_AFTER_S:
            earlier = _Record(0, now_s, now_s)
        guesses, logged_s = earlier.guesses + 1, earlier.logged_s
        if guesses <= _ALL_LOGGED or now_s - logged_s >= _THEN_LOGGED_EVERY_S:
            log.warning("A wrong %s came from %s (%d so far)", self._secret, address, guesses)
            logged_s = now_s
        self._by_address[address] = _Record(guesses, now_s, logged_s)
        if len(self._by_address) > _MOST_ADDRESSES:
            del self._by_address[next(iter(self._by_address))]
        return self._pause_s(guesses, now_s)

    def _pause_s(self, guesses: int, now_s: float) -> int:
        self._held_until_s = [each for each in self._held_until_s if each > now_s]
        if guesses <= _FREE_GUESSES or len(self._held_until_s) >= MOST_HELD_BACK:
            return 0
        pause_s = min(1 << min(guesses - _FREE_GUESSES - 1, 16), _LONGEST_PAUSE_S)
        self._held_until_s.append(now_s + pause_s)
        return pause_s
