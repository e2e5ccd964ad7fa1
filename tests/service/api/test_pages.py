"""The dashboard's files."""

import httpx
import pytest

from service.api.pages import with_traces_on_demand
from tests.support.needs import ROOT


@pytest.mark.parametrize("encoding", ["gzip", "identity"])
def test_a_file_arrives_whole_and_is_then_only_checked(core, encoding):
    with httpx.Client(base_url=core.url, headers={"Accept-Encoding": encoding}, trust_env=False, verify=False) as http:
        answer = http.get("/static/main.js")
        assert answer.content == (ROOT / "dashboard/static/main.js").read_bytes()
        assert answer.headers.get("Content-Encoding", "identity") == encoding
        assert http.get("/static/main.js", headers={"If-None-Match": answer.headers["ETag"]}).status_code == 304


def test_plotlys_traces_are_left_unstarted(core):
    """If a new Plotly fails this, the dashboard still works, but starts more slowly."""
    assert httpx.get(f"{core.url}/static/plotly/plotly.min.js", trust_env=False).content.count(b".traceModules=[") == 1


def test_another_build_of_plotly_stays_as_it_is():
    assert with_traces_on_demand(b"p.register([a(),b()]);") == b"p.register([a(),b()]);"
