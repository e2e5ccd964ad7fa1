"""The list of turbines when it is too long to wait for each."""

import pytest

from tests.support.service import Service
from tests.support.simulated import simulated_plan
from tests.support.waiting import eventually


def test_a_long_page_comes_to_the_same_figures_as_each_turbines_results(tmp_path, history):
    names = [f"t{number:02}" for number in range(27)]
    for name in names:
        simulated_plan(tmp_path / "plans", name)
    with Service(tmp_path, tmp_path / "plans") as service:
        service.publish("wind/t26/segments", history)
        results = service.calculated("t26", rows=len(history))

        def listed():
            items = service.get("/turbines")["items"]
            return all(item["caught_up"] for item in items) and items

        items = eventually(listed)
        last_page = service.get("/turbines", limit=20, offset=20)
    assert [item["id"] for item in items] == names
    assert (items[-1]["ter"], items[-1]["aer"]) == pytest.approx((results["ter"]["value"], results["aer"]["value"]))
    assert ([item["id"] for item in last_page["items"]], last_page["total"], last_page["next"]) == (
        names[20:],
        27,
        None,
    )
