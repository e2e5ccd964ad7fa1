"""Errors that the user can correct. Any other exception is a fault in windwatch."""

from enum import StrEnum, auto
from typing import TypeVar

T = TypeVar("T")


class ErrorCode(StrEnum):
    """How programs tell errors apart. An error's text is for people, and may change."""

    INVALID_INPUT = auto()
    CLOCK_AHEAD = auto()
    MISSING_FIELD = auto()
    OFFSET_NEEDED = auto()
    UNKNOWN_PARAMETER = auto()
    UNKNOWN_SOURCE = auto()


class InputError(ValueError):
    """Bad input. The message is shown as it is, so it says where the fault is and how to correct it."""

    def __init__(self, message: str, code: ErrorCode = ErrorCode.INVALID_INPUT) -> None:
        super().__init__(message)
        self.code = code


class CallError(InputError):
    """Options that are malformed, or that do not go together. A command then exits with 2, not 1."""


class Unavailable(Exception):
    """A result lacks an input. The message says what to supply."""


def given(value: T | None, reason: str) -> T:
    """The value; if it is None, the result that needs it is unavailable for this reason."""
    if value is None:
        raise Unavailable(reason)
    return value
