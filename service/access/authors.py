"""Whose name is recorded beside a change."""

from service.access.callers import Caller
from service.access.policy import Access
from service.api.problems import Problem


def author_of(access: Access, caller: Caller, claimed: str | None) -> str | None:
    """A named token's name, whatever the request claims. No other caller may sign with that name."""
    if caller.name:
        return caller.name
    if claimed and spelling(claimed) in map(spelling, access.operator_names):
        raise Problem(403, f'"{claimed}" has a token of its own, and signs only with that.')
    return claimed


def spelling(name: str) -> str:
    """Names that differ only in letter case, or in spaces around them, are the same."""
    return name.strip().casefold()
