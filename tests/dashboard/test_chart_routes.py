import pytest

PERIODS = [
    {},
    {"from": "0001-01-02T00:00:00Z", "to": "9999-12-30T00:00:00Z"},
    {"from": "2025-01-02T00:00:00Z", "to": "2025-01-02T00:00:00Z"},
    {"from": "2190-01-01T00:00:00Z"},
    {"to": "1900-01-01T00:00:00Z"},
]


@pytest.mark.parametrize("turbine", ["history", "empty"])
@pytest.mark.parametrize("chart", ["series", "ter", "scatter", "timeline", "wind"])
def test_any_period_gives_a_small_answer(service, history, turbine, chart):
    for period in PERIODS:
        channel = {"channel": "power_kw"} if chart == "series" else {}
        answer = service.http.get(f"/turbines/{turbine}/charts/{chart}", params=period | channel)
        assert answer.status_code == 200, (period, answer.text)
        assert len(answer.content) < 200_000


def test_an_unknown_channel_is_named(service):
    answer = service.http.get("/turbines/empty/charts/series", params={"channel": "powr_kw"})
    assert (answer.status_code, answer.json()["detail"]) == (422, 'The plan has no channel "powr_kw".')
