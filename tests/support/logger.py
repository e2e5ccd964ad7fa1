"""Simulated rows, as a logger would send them."""

from concurrent.futures import ThreadPoolExecutor

from ingest.simulator import records
from stream_calc.times import DAY_MS
from tests.support.simulated import as_messages

_ROWS_A_MESSAGE = 500


def publish(service, turbine_id, source, rows):
    """From a thread of its own, as Playwright's event loop may occupy this one."""
    lists = [rows[first : first + _ROWS_A_MESSAGE] for first in range(0, len(rows), _ROWS_A_MESSAGE)]
    with ThreadPoolExecutor(1) as thread:
        thread.submit(service.publish, f"wind/{turbine_id}/{source}", *lists).result()


def send_history(service, scenario, days):
    """Publish the first days of a scenario's records, and give the results."""
    rows = as_messages(records(scenario, scenario.start_ms, scenario.start_ms + int(days * DAY_MS)))
    publish(service, scenario.turbine_id, "segments", rows)
    return service.calculated(scenario.turbine_id, len(rows))
