"""One service for the tests of the core routes. Each test that publishes has a turbine of its own."""

import pytest

from ingest.simulator import CupFault
from tests.support.service import Service, write_plan
from tests.support.simulated import simulated_plan, simulated_records

_PLAIN = ("empty", "counted", "sampled", "latest", "open", "watched", "other", "flooded")
_CALIBRATED = '[[instruments]]\nchannel = "wind_speed_1_mps"\nslope = 1.02\noffset = 0.1'


@pytest.fixture(scope="session")
def history():
    return simulated_records(8, energy_ratio=0.95, faults=(CupFault(7),))


@pytest.fixture(scope="session")
def core(tmp_path_factory, history):
    """The turbine `t1` holds `history`."""
    folder = tmp_path_factory.mktemp("core")
    simulated_plan(folder / "plans", "t1")
    simulated_plan(folder / "plans", "hasty")
    write_plan(folder / "plans", "london", '[site]\ntime_zone = "Europe/London"')
    for turbine in _PLAIN:
        write_plan(folder / "plans", turbine, _CALIBRATED)
    with Service(folder, folder / "plans") as service:
        service.publish("wind/t1/segments", history)
        service.calculated("t1", rows=len(history))
        yield service
    assert "Traceback" not in service.log.read_text()
