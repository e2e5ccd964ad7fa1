"""How fast the dashboard draws a long test, and its memory over a long stream: `python -m benchmarks.dashboard`."""

import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Annotated

import typer
from playwright.sync_api import Browser

from benchmarks.support import against, cpu_s, print_table
from ingest.simulator import CupFault, Scenario, samples
from stream_calc.times import DAY_MS, HOUR_MS, MINUTE_MS
from tests.support.browser import Tab, chromium
from tests.support.logger import publish, send_history
from tests.support.service import Service, write_plan
from tests.support.simulated import as_messages, simulated_plan

_VIEWS = ("live", "performance", "availability", "sensors", "segments")
_TARGET_S = 1.5
_NEW_WINDOW_S = 2
"""Chromium goes on building a new window for about a second, which is no part of a visit."""
_READINGS = 8
"""Of memory, over the stream."""
_BURST_MS = MINUTE_MS
_BURST_EVERY_S = 0.25
_PAINTED = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def _cpu_s(tab: Tab, service: Service) -> float:
    """Of the service and all the browser's processes."""
    assert tab.context.browser
    tools = tab.context.browser.new_browser_cdp_session()
    processes = tools.send("SystemInfo.getProcessInfo")["processInfo"]
    tools.detach()
    return cpu_s(service.process.pid) + float(sum(each["cpuTime"] for each in processes))


def _draw(tab: Tab, service: Service, address: str) -> tuple[float, float]:
    """Seconds on the clock and of CPU."""
    used_s, began_s = _cpu_s(tab, service), time.perf_counter()
    tab.open(address)
    tab.page.evaluate(_PAINTED)
    return time.perf_counter() - began_s, _cpu_s(tab, service) - used_s


def _drawing(browser: Browser, service: Service, address: str, repeats: int) -> list[object]:
    """In a new profile, which has nothing cached; then again from another view."""
    found = []
    for _ in range(repeats):
        with Tab(browser, service.url) as tab:
            time.sleep(_NEW_WINDOW_S)
            first = _draw(tab, service, address)
            tab.open("turbines/long/alerts")
            found.append((*first, *_draw(tab, service, address)))
    first_s, first_cpu_s, again_s, again_cpu_s = map(median, zip(*found, strict=True))
    return [address, against(first_s, _TARGET_S), first_cpu_s, against(again_s, _TARGET_S), again_cpu_s]


def _memory(tab: Tab) -> list[object]:
    tools = tab.context.new_cdp_session(tab.page)
    tools.send("HeapProfiler.collectGarbage")
    heap, counts = tools.send("Runtime.getHeapUsage"), tools.send("Memory.getDOMCounters")
    tools.detach()
    return [heap["usedSize"] / 1e6, counts["nodes"], counts["jsEventListeners"]]


def _streaming(tab: Tab, service: Service, scenario: Scenario, start_ms: int, hours: float) -> list[list[object]]:
    """Samples at up to 240 times real time, with the Live view open."""
    bursts, found = max(1, round(hours * HOUR_MS / _READINGS / _BURST_MS)), []
    tab.open("turbines/long/live?range=10m")
    for burst in range(1, bursts * _READINGS + 1):
        rows = samples(scenario, start_ms + (burst - 1) * _BURST_MS, start_ms + burst * _BURST_MS)
        publish(service, "long", "samples", as_messages(rows))
        tab.page.wait_for_timeout(1000 * _BURST_EVERY_S)
        if burst % bursts == 0:
            service.calculated("long")
            newest = f"{rows.fields['wind_speed_1_mps'][-1]:.2f}"
            tab.figure("Wind speed 1").get_by_text(newest).wait_for()
            found.append([burst * _BURST_MS / HOUR_MS, burst * len(rows), *_memory(tab)])
    return found


def main(
    days: Annotated[int, typer.Option(help="Of ten-minute records.")] = 730,
    hours: Annotated[float, typer.Option(help="Of 1 Hz samples to stream.")] = 24,
    turbines: Annotated[int, typer.Option(help="In the fleet.")] = 1000,
    repeats: Annotated[int, typer.Option(help="Of each view, for the median.")] = 3,
) -> None:
    faults = (CupFault(days / 3, days / 3 + 2),)
    start_ms = Scenario().start_ms - days * DAY_MS
    scenario = Scenario(turbine_id="long", start_ms=start_ms, stops_a_month=3, faults=faults)
    with TemporaryDirectory() as folder, chromium(quick=False) as browser:
        plans = Path(folder) / "plans"
        simulated_plan(plans, "long")
        for number in range(1, turbines):
            write_plan(plans, f"t{number}")
        with Service(Path(folder), plans) as service:
            send_history(service, scenario, days)
            addresses = [*(f"turbines/long/{view}?range=all" for view in _VIEWS), "fleet"]
            times = [_drawing(browser, service, address, repeats) for address in addresses]
            columns = ["first visit (s)", "CPU (s)", "from another view (s)", "CPU (s)"]
            print_table([f"{days} days, {turbines} turbines", *columns], times)
            with Tab(browser, service.url) as tab:
                memory = _streaming(tab, service, scenario, start_ms + days * DAY_MS, hours)
            print_table(["hours streamed", "samples", "script heap (MB)", "nodes", "listeners"], memory)


if __name__ == "__main__":
    typer.run(main)
