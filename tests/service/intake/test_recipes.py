"""The plans in examples/recipes, with what their senders publish."""

import json

import pytest

from tests.support.needs import ROOT
from tests.support.waiting import eventually


def latest(site, turbine_id, rows):
    site.calculated(turbine_id, rows=rows)
    return {name: each["value"] for name, each in site.status(turbine_id)["latest"].items()}


def test_campbell(site):
    def publish(table, time, **fields):
        head = {"signature": 1, "environment": {"table_name": table}, "fields": [{"name": name} for name in fields]}
        data = [{"time": time, "no": 1, "vals": list(fields.values())}]
        site.publish(f"cs/v1/data/cr1000x/10001/{table}/cj", {"head": head, "data": data})

    averages = {"WS_Avg(1)": 7.5, "WS_Avg(2)": 7.6, "WS_Std(1)": 0.9, "WS_Std(2)": 0.8}
    publish("TenMin", "2026-03-14T10:10:00", **averages, Power_Avg=600, AirT_Avg=11, BP_Avg=1001)
    publish("OneSec", "2026-03-14T10:20:00", **{"WS(1)": 8.21, "WS(2)": "NAN"}, WD=271.4, Power=941.5)
    readings = latest(site, "campbell", rows=2)
    assert (readings["wind_speed_1_mps"], readings["wind_direction_deg"], readings["power_kw"]) == (8.21, 271.4, 941.5)
    first = eventually(lambda: site.get("/turbines/campbell/segments")["items"])[0]
    assert (first["start"], first["measured_kwh"]) == ("2026-03-14T10:00:00Z", pytest.approx(100))
    assert first["channels"]["wind_speed_2_mps"]["sd"] == pytest.approx(0.8)


def test_telegraf(site):
    lines = [
        "cpu,cpu=cpu-total,host=gw1 usage_idle=97.5 1773483600000000000",
        "meter,name=Device,type=input_register power_w=941500,energy_wh=182340500i 1773483600000000000",
    ]
    site.publish("site/gateway", "\n".join([*lines, ""]).encode())
    assert latest(site, "telegraf", rows=1) == pytest.approx({"power_kw": 941.5, "system_energy_kwh": 182_340.5})


def test_node_red(site):
    sensor, _, output = json.loads((ROOT / "examples/recipes/node-red/flow.json").read_text())[1:4]
    site.publish(output["topic"], json.loads(sensor["payload"]) | {"ts": 1_773_483_600_123})
    expected = {"wind_speed_1_mps": 8.21, "wind_speed_2_mps": 8.26, "wind_direction_deg": 271.4}
    assert latest(site, "node-red", rows=1) == expected
