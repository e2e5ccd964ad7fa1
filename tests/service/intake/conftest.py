"""One service for the tests of payloads and commissioning. Each test publishes to a turbine of its own."""

import pytest

from tests.support.needs import ROOT
from tests.support.service import Service, write_plan

_PLANS = {
    "silent": "",
    "nan": '[[sources]]\nname = "mast"\nchannels = { wind_speed_1_mps = "ws_a", wind_speed_2_mps = "ws_b" }',
    "unnamed": "",
    "misspelt": "",
    "respelt": "",
    "limits": "",
    "burst": "",
    "refusing": "",
    "bare": '[[sources]]\nname = "mast"\ntopic = "bare/+"',
    "units": '[[sources]]\nname = "mast"\nchannels = { power_kw = "P", air_pressure_hpa = "BP" }',
    "sparkplug": '[[sources]]\nname = "mast"\ntopic = "spBv1.0/site/DDATA/gw1/mast"\nchannels = { power_kw = "P" }',
    "wired": """
        [[sources]]
        name = "mast"
        [sources.channels]
        wind_speed_1_mps = { column = "Hz", slope = 0.05, offset = 0.25 }
        wind_speed_2_mps = "WS_B"
        air_pressure_hpa = "BP"
        air_temperature_c = "T"
        [[instruments]]
        channel = "wind_speed_1_mps"
        slope = 1.02
    """,
}


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    for turbine_id, more in _PLANS.items():
        write_plan(folder / "plans", turbine_id, more)
    with Service(folder, folder / "plans", *(ROOT / "examples/recipes").glob("*/plan.toml")) as service:
        yield service
    assert "Traceback" not in service.log.read_text()
