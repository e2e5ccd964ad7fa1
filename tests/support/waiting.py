"""Waiting for other processes without guessing how long they take."""

import time


def eventually(check, timeout_s=90):
    """Call `check` until it returns something true, and return that. A failed assertion in it counts as "not yet"."""
    deadline = time.monotonic() + timeout_s
    pause_s = 0.02
    while True:
        try:
            result = check()
            assert result, f"still {result!r} after {timeout_s} s"
            return result
        except AssertionError:
            if time.monotonic() > deadline:
                raise
        time.sleep(pause_s)
        pause_s = min(pause_s * 1.3, 0.25)
