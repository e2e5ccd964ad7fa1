"""Work out something once for each plan."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import finalize

from stream_calc.plan.plan import Plan

Derived = TypeVar("Derived")


def per_plan(derive: Callable[[Plan], Derived]) -> Callable[[Plan], Derived]:
    """Like `functools.cache`, but by identity, and only while the plan lives: a plan is frozen, yet has no hash."""
    known: dict[int, Derived] = {}

    @wraps(derive)
    def lookup(plan: Plan) -> Derived:
        key = id(plan)
        if key not in known:
            known[key] = derive(plan)
            finalize(plan, known.pop, key, None)
        return known[key]

    return lookup
