"""What looks wrong in a source's rows, with the plan key that would mend it. A hint changes no result."""

from ingest.hints.clock import clock_hints
from ingest.hints.hint import Hint
from ingest.hints.scaled import scaled
from ingest.hints.together import hints_across_channels
from ingest.hints.values import channel_hints
from stream_calc.plan import Plan, Source
from stream_calc.rows import Rows

__all__ = ["Hint", "hints"]


def hints(plan: Plan, source: Source, rows: Rows) -> list[Hint]:
    """`rows` are raw, in order of arrival. A few dozen show most slips; a few thousand show all."""
    if not len(rows):
        return []
    channels = scaled(plan, source, rows)
    alone = [hint for name, each in channels.items() for hint in channel_hints(plan, name, each)]
    doubted = {hint.channel for hint in alone}
    sound = {name: each.values for name, each in channels.items() if name not in doubted}
    return [*clock_hints(plan, source, rows), *alone, *hints_across_channels(plan, rows.time_ms, sound)]
