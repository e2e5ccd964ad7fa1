"""Calendar months in the plan's time zone, numbered as 12 * year + month - 1."""

from datetime import datetime

import numpy as np

from stream_calc.arrays import Ints
from stream_calc.plan import Plan
from stream_calc.times import to_datetime


def month_at(time_ms: int, plan: Plan) -> int:
    local = to_datetime(time_ms).astimezone(plan.zone)
    return 12 * local.year + local.month - 1


def month_start_ms(month: int, plan: Plan) -> int:
    return plan.time_ms(datetime(month // 12, month % 12 + 1, 1, tzinfo=plan.zone))


def month_of(time_ms: Ints, plan: Plan) -> Ints:
    """The month of each time. The times must be in rising order."""
    first, last = month_at(int(time_ms[0]), plan), month_at(int(time_ms[-1]), plan)
    edges_ms = np.array([month_start_ms(month, plan) for month in range(first + 1, last + 1)], dtype=np.int64)
    return first + edges_ms.searchsorted(time_ms, side="right")


def month_name(month: int) -> str:
    return f"{month // 12:04}-{month % 12 + 1:02}"


def months_between(from_ms: int, to_ms: int, plan: Plan) -> float:
    """Whole calendar months, and the share of the next that has passed."""
    start, end = (to_datetime(each).astimezone(plan.zone) for each in (from_ms, to_ms))
    first, last = month_at(from_ms, plan), month_at(to_ms, plan)
    into_first, into_last = (
        (each - each.replace(day=1, hour=0, minute=0, second=0, microsecond=0)).total_seconds() for each in (start, end)
    )
    return max(0.0, last - first + (into_last - into_first) / (31 * 86_400))
