"""Errors that the user can mend. Any other exception is a fault in windwatch."""

from typing import TypeVar


class InputError(ValueError):
    """Bad input. The message is shown as it is, so it names the place, the cause and the mend."""


class CallError(InputError):
    """Options that are malformed, or that do not go together. A command then exits with 2, not 1."""


Given = TypeVar("Given")


class Unavailable(Exception):
    """A result lacks an input. The message says what to supply."""


def given(value: Given | None, reason: str) -> Given:
    if value is None:
        raise Unavailable(reason)
    return value
