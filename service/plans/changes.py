"""How one plan differs from another."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, Field

from stream_calc.plan import Plan


class Change(BaseModel):
    key: str = Field(description="Like `rules.min_run_minutes` or `instruments.2.slope`. Tables count from 1.")
    before: Any
    after: Any


def changes_between(before: Plan | dict[str, Any], after: Plan) -> list[Change]:
    old = before.model_dump(mode="json", by_alias=True) if isinstance(before, Plan) else before
    return list(_changes("", old, after.model_dump(mode="json", by_alias=True)))


def _changes(key: str, before: Any, after: Any) -> Iterator[Change]:
    if before == after:
        return
    old, new = _parts(before), _parts(after)
    if old is None or new is None:
        yield Change(key=key, before=before, after=after)
    else:
        for name in old | new:
            yield from _changes(f"{key}.{name}" if key else name, old.get(name), new.get(name))


def _parts(value: Any) -> dict[str, Any] | None:
    """A table has parts, and so has a list of tables. A list of numbers is one value."""
    if isinstance(value, list) and all(isinstance(each, dict) for each in value):
        return {str(number): each for number, each in enumerate(value, 1)}
    return value if isinstance(value, dict) else None
