"""A service whose tests have a buyer and a maker, with two hours of data whose TER is known by hand.

The curve gives 500 kW at 8 m/s. The turbine gives 600 kW in the first hour and 400 kW in the second, so the TER is
1.2 in the first, 0.8 in the second, and 1 in all.
"""

import json
from contextlib import contextmanager

from stream_calc.times import to_iso
from tests.support.cases import NOON_MS, SEGMENT_MS
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually

ROLES = {"buyer": "operator", "maker": "operator", "fitter": "operator", "lender": "operator", "bank": "viewer"}
FIRST_HOUR = {"from": "2026-03-14T12:00:00Z", "to": "2026-03-14T13:00:00Z"}
SECOND_HOUR = {"from": "2026-03-14T13:00:00Z", "to": "2026-03-14T14:00:00Z"}
STUCK_VANE = {
    "wind_direction_deg": 275.2,
    "wind_direction_deg_sd": 0,
    "wind_speed_1_mps_sd": 1,
    "wind_speed_2_mps_sd": 1,
}


def token_of(name):
    return f"{name}-0123456789abcdef"


def hour_of(number, power_kw, **more):
    """Wind and power swing about their means, so that neither seems stuck or capped."""
    return [
        {"time": to_iso(NOON_MS + (6 * number + n) * SEGMENT_MS), "power_kw": power_kw + 100 * (wind_mps - 8)}
        | {"wind_speed_1_mps": wind_mps, "wind_speed_2_mps": wind_mps, "air_density_kgm3": 1.225}
        | {"wind_direction_deg": 200 + n}
        | more
        for n, wind_mps in enumerate([7.75, 8.25] * 3)
    ]


def write_agreement(folder, turbine, curve_kw=1000, slope=1, parties=("Buyer", "Maker"), more=""):
    (folder / f"{turbine}-{curve_kw}.csv").write_text(f"wind_speed_mps,power_kw\n3,0\n13,{curve_kw}\n25,{curve_kw}\n")
    return write_plan(
        folder,
        turbine,
        f'cut_in_mps = 3\n[reference]\npower_curve = "{turbine}-{curve_kw}.csv"\n[rules]\nmin_run_minutes = 0\n'
        f'[[instruments]]\nchannel = "power_kw"\nserial = "A-1041"\nslope = {slope}\n'
        f"[test]\nparties = {json.dumps(parties)}\n{more}",
    )


def write_access(folder):
    tokens = (
        f'[[tokens]]\nname = "{name}"\nrole = "{role}"\ntoken = "{token_of(name)}"\n' for name, role in ROLES.items()
    )
    (folder / "access.txt").write_text("".join(tokens))
    return folder / "access.txt"


@contextmanager
def serve_parties(folder, *turbines, **options):
    folder.mkdir(exist_ok=True)
    plans = [write_agreement(folder, each) for each in turbines]
    with Service(folder, *plans, "--access", write_access(folder), token=token_of("shared"), **options) as service:
        for turbine in turbines:
            service.publish(f"wind/{turbine}/segments", hour_of(0, 600) + hour_of(1, 400))
            service.calculated(turbine, rows=12)
        yield service


def act(service, name, turbine, route, body=None, **request):
    """POST with a named token."""
    headers = {"Authorization": f"Bearer {token_of(name)}"}
    return service.http.post(f"/turbines/{turbine}/{route}", json=body, headers=headers, **request)


def both(service, turbine, route, body=None):
    for name in ("buyer", "maker"):
        answer = act(service, name, turbine, route, body)
        assert answer.is_success, answer.text
    return answer.json()


def upload(service, name, turbine, rows, **query):
    text = "\n".join(",".join(map(str, cells)) for cells in (rows[0], *(row.values() for row in rows)))
    answer = act(
        service, name, turbine, "imports", content=text, params={"source": "segments", "name": "mast.csv"} | query
    )
    if answer.is_success:
        return stored(service, turbine, answer.json()["id"])
    return None


def stored(service, turbine, number):
    """The import, once its rows are no longer being stored."""

    def rested():
        found = service.get(f"/turbines/{turbine}/imports/{number}")
        return found["state"] != "storing" and found

    return eventually(rested)


def edit_plan(service, turbine, **changes):
    """Change the plan's file, and wait until the service has read it."""
    before = service.status(turbine)["history_length"]
    write_agreement(service.folder, turbine, **changes)
    path = f"/turbines/{turbine}/history"
    eventually(lambda: any(each["kind"] == "plan" for each in service.get(path, offset=before)["items"]))


def ter(service, turbine):
    return service.calculated(turbine)["ter"]["value"]
