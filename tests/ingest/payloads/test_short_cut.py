"""The short cut for familiar rows gives what the long way gives."""

import json

from hypothesis import given
from hypothesis import strategies as st

from ingest.payloads.decoder import Decoder
from tests.support.decoding import NOW_MS, plan_with

stamps = st.sampled_from(
    ["2026-03-14T10:20:00Z", "2026-03-14 10:20:00", 1773483600.25, "2099-01-01T00:00:00Z", 0, None]
)
values = st.sampled_from([1, 8.21, float("nan"), None, True, "x", "x" * 5000, [1], {"b": 2}])
rows = st.fixed_dictionaries({}, optional={"time": stamps, "ts": stamps, "a": values, "b": values})
sources = st.sampled_from([{}, {"where": {"b": "x"}}, {"time_column": "ts", "time_zone": "Europe/Berlin"}])


@given(sources, st.lists(rows, min_size=2, max_size=6), st.booleans())
def test_it_makes_no_difference(source, messages, retained):
    plan = plan_with(**source)
    short, long, topic = Decoder([plan]), Decoder([plan]), plan.topic(plan.source())
    for payload in (json.dumps(each).encode() for each in messages * 2):
        too_long_for_it = payload + b" " * 5000
        expected = long.decode(topic, too_long_for_it, NOW_MS, retained)
        assert list(short.decode(topic, payload, NOW_MS, retained)) == list(expected)
