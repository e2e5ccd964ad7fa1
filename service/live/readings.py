"""Hears of every commit: notes which sources are sending, and passes the rows of watched turbines on."""

from collections import defaultdict
from collections.abc import Iterator
from math import isfinite

from ingest.payloads.decoded import Decoded
from service.live.hub import READINGS_BEHIND, Hub, message_of
from service.turbines import Turbines
from stream_calc.plan import Plan
from stream_calc.readings.mapping import corrected
from stream_calc.rows import Row, Rows
from stream_calc.times import to_iso


class Readings:
    def __init__(self, turbines: Turbines, live: Hub) -> None:
        self.heard_ms: dict[tuple[str, str], int] = {}
        """When each turbine's source last sent a row."""
        self.rows = 0
        self._turbines, self._live = turbines, live

    def note(self, messages: list[Decoded], received_ms: int) -> None:
        heard_ms, here, elsewhere = self.heard_ms, self._live.viewers, self._live.watched_elsewhere
        watched: defaultdict[tuple[str, str], list[Row]] = defaultdict(list)
        count = 0
        for turbine, source, rows, _, retained in messages:
            count += len(rows)
            if rows and not retained:
                heard_ms[turbine, source] = received_ms
                if turbine in here or turbine in elsewhere:
                    watched[turbine, source] += rows
        self.rows += count
        for (turbine, source), rows in watched.items():
            if own := self._turbines.own.get(turbine):
                for reading in readings_of(own.plan, Rows.of(source, rows[-READINGS_BEHIND:])):
                    self._live.spread(turbine, "reading", message_of(turbine, "reading", reading))


def readings_of(plan: Plan, rows: Rows) -> Iterator[dict[str, str | float | None]]:
    """Each row as `time` and its channels, corrected. A value that is no reading is null."""
    channels = {name: values.tolist() for name, values in corrected(plan, rows).items()}
    for place, time_ms in enumerate(rows.time_ms.tolist()):
        values = {name: each[place] if isfinite(each[place]) else None for name, each in channels.items()}
        yield {"time": to_iso(time_ms), **values}
