import json

import jsonschema_rs
import pytest

from ingest.payloads.decoder import Decoder
from ingest.payloads.message import message_schema
from stream_calc.errors import ErrorCode
from tests.support.decoding import NOW_MS, Hearing, plan_with

AT = {"time": "2026-03-14T10:20:00Z"}


@pytest.mark.parametrize(
    ("message", "is_valid"),
    [
        (AT | {"a": 8.21, "b": 3, "c": True, "d": None, "e": "x" * 4000}, True),
        ({"ts": 1773483600, "mast": {"cups": [8.21, 8.26]}}, True),
        ([AT | {"a": 1}, {"time": 1773483601.5, "a": 2}], True),
        (AT, False),
        ({"a": 1, "b": 2}, False),
        ({"time": None, "a": 1}, False),
        ({"time": True, "a": 1}, False),
        ({"time": [1773483600], "a": 1}, False),
        (AT | {"a": "x" * 4001}, False),
        (AT | {str(number): 1 for number in range(10_000)}, False),
        ([], False),
        ([AT | {"a": 1}, 7], False),
    ],
    ids=lambda value: str(value)[:30],
)
def test_the_schema_and_the_decoder_agree(message, is_valid):
    assert jsonschema_rs.validator_for(message_schema()).is_valid(message) == is_valid
    assert (Hearing().read(message)[1] is None) == is_valid


def test_a_whole_number_is_not_rounded_to_a_float():
    ((_, fields),) = Hearing().rows(AT | {"count": 2**53 + 1})
    assert fields["count"] == 2**53 + 1


def test_with_another_time_column_a_field_named_time_is_a_reading():
    assert Hearing(time_column="at").rows({"at": 1773483600, "time": True}) == [(0, {"time": True})]


def test_a_group_named_time_does_not_hide_the_stamp_beside_it():
    assert Hearing().rows({"ts": 1773483600, "time": {"synced": True}}) == [(0, {"time.synced": True})]


def test_rows_that_only_look_like_an_envelope_are_read_with_the_format_json():
    row = AT | {"head": {"fields": 2}, "data": 3}
    assert "looks like CSIJSON" in Hearing().refusal(row)
    assert Hearing(format="json").rows(row) == [(0, {"head.fields": 2, "data": 3})]


@pytest.mark.parametrize(
    ("time", "code"),
    [("2099-01-01T00:00:00Z", ErrorCode.CLOCK_AHEAD), ("is over a day ahead", ErrorCode.INVALID_INPUT)],
)
def test_a_refusal_has_a_code_that_the_senders_text_cannot_change(time, code):
    payload = json.dumps([AT | {"a": 1}, {"time": time, "a": 2}]).encode()
    (decoded,) = Decoder([plan_with()]).decode("site/mast", payload, NOW_MS)
    assert decoded.refusal.code is code
