import pytest

from ingest.simulator import CupFault, Scenario
from tests.support.browser import Tab, chromium
from tests.support.logger import send_history
from tests.support.service import Service, write_plan
from tests.support.simulated import simulated_plan

PARTIES = '[test]\nparties = ["Buyer", "Maker"]\n'
OWN_TURBINES = ("live", "growing", "alarming", "uploading", "issuing", "sampled", "replanned", "noting", "airless")
"""Each belongs to the one test that changes it."""


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard")
    plans = [simulated_plan(folder, name) for name in ("history", *OWN_TURBINES)]
    plans += [
        simulated_plan(folder, "excluding", PARTIES),
        write_plan(folder, "empty"),
        write_plan(folder, "mast", '[site]\ntime_zone = "Europe/Berlin"'),
    ]
    with Service(folder, *plans) as started:
        for plan in plans:
            started.calculated(plan.stem)
        yield started


@pytest.fixture(scope="session")
def history(service):
    """The results of 100 days with stops, and a cup that fails on the last. Tests only look at it."""
    planted = {"energy_ratio": 0.97, "stops_a_month": 2, "faults": (CupFault(99),)}
    return send_history(service, Scenario(turbine_id="history", **planted), days=100)


@pytest.fixture(scope="module")
def _open_tab(browser, service):
    with Tab(browser, service.url) as opened:
        yield opened


@pytest.fixture
def tab(_open_tab):
    """A module's tests share it, as starting Plotly costs more than most of them."""
    yield _open_tab
    _open_tab.check()
