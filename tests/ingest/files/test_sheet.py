"""Bytes to text, where a guess from a sample would go wrong."""

import pytest

from ingest.files.sheet import decode

ROW = "2026-03-14 10:00;11,5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "time;T (°F)\n" + ROW,
        "time;rho kg/m³\n" + ROW,
        "v;p\n3;0\n",
        '[turbine]\nid = "Süd"\n',
        "time;power\n" + ROW * 10_000 + "2026-03-14 10:10;1\xa0234\n",
    ],
    ids=["one degree sign", "one superscript", "tiny", "a plan", "late"],
)
def test_text_is_the_same_in_every_encoding(text, encoding):
    assert decode(text.encode(encoding)) == text


def test_a_damaged_byte_does_not_garble_the_names():
    text = "time;T (°F)\n" + ROW
    assert decode(text.encode() + b"\xff\n") == text + "ÿ\n"


def test_utf_16_that_is_cut_within_a_character():
    text = "time;T (°F)\n" + ROW
    assert decode(text.encode("utf-16")[:-1]) == text[:-1] + "\N{REPLACEMENT CHARACTER}"
