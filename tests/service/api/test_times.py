"""A time without an offset is refused where the site's time is not UTC."""

import pytest

TURBINE = "/turbines/london"
WINTER = {"from": "2099-01-01T10:00:00", "to": "2099-01-01T11:00:00"}
SUMMER = {"from": "2099-07-01T10:00:00Z", "to": "2099-07-01T11:00:00"}
WHY = {"reason": "A visit", "author": "QA"}


@pytest.mark.parametrize(
    ("path", "body"),
    [
        (f"{TURBINE}/segments?from=2099-07-01T11:00", None),
        (f"{TURBINE}/readings.csv?to=2099-07-01T11:00", None),
        (f"{TURBINE}/segments/2099-07-01T11:00:00", None),
        ("/turbines/t1/comparison?other=london&other_to=2099-07-01T11:00", None),
        (f"{TURBINE}/logbook", SUMMER | WHY),
        (f"{TURBINE}/logbook/preview", SUMMER),
        ("/silences", SUMMER | WHY | {"turbine": "london"}),
    ],
)
def test_summer_time_needs_its_offset(core, path, body):
    answer = core.http.request("POST" if body else "GET", path, json=body)
    assert (answer.status_code, answer.json()["code"]) == (422, "offset_needed")
    assert "2099-07-01T11:00:00+01:00 for the site's time, or 2099-07-01T11:00:00Z for UTC" in answer.json()["detail"]


def test_a_time_that_has_one_meaning_is_accepted(core):
    for moment in ("2099-01-01", "2099-07-01T11:00Z", "2099-07-01T11:00+01:00", "1751364000"):
        assert core.get(f"{TURBINE}/segments", to=moment)["items"] == []
    assert core.post(f"{TURBINE}/logbook", WINTER | WHY)["to"] == "2099-01-01T11:00:00Z"
    with_offset = SUMMER | WHY | {"to": "2099-07-01T13:00:00+01:00"}
    assert core.post(f"{TURBINE}/logbook", with_offset)["to"] == "2099-07-01T12:00:00Z"
