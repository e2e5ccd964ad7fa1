"""Bytes to text, where a guess from a sample would go wrong."""

import gzip

import pytest

from ingest.files.text import decode

ROW = "2026-03-14 10:00;11,5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "time;T (°F)\n" + ROW,
        "time;rho kg/m³\n" + ROW,
        "v;p\n3;0\n",
        '[turbine]\nid = "Süd"\n',
        "time;turbine;T\n" + ROW.replace(";", ";Å 2;") * 40,
    ],
    ids=["one degree sign", "one superscript", "tiny", "a plan", "unlike prose"],
)
def test_text_is_the_same_in_every_encoding(text, encoding):
    assert decode(text.encode(encoding)) == text


def test_utf_8_is_never_taken_for_another_encoding():
    text = "Time zone: UTC\N{MINUS SIGN}5\ntime;power\n" + ROW
    assert decode(text.encode()) == text


def test_a_damaged_byte_does_not_lose_a_unit(read):
    found = read(f"time;air_temperature (°F)\n{ROW}".replace("11,5", "50").encode() + b"\xff\n")
    assert found.channels == {"air_temperature_c": [10]}


def test_utf_16_that_is_cut_within_a_character():
    text = "time;T (°F)\n" + ROW
    assert decode(text.encode("utf-16")[:-1]) == text[:-1] + "\N{REPLACEMENT CHARACTER}"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_first_letter_outside_ascii_may_come_late(read, encoding, pack):
    text = "time;unit;power_kw\n" + ROW.replace(";", ";Nord;") * 4000 + "2026-03-14 10:10;Süd;1\xa0234\n"
    assert read(pack(text.encode(encoding)), where={"unit": "Süd"}).channels == {"power_kw": [1234]}
    assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize("before", range(2**16 - 3, 2**16 + 1))
def test_a_letter_across_the_end_of_the_sample(before):
    text = "x" * before + "€ Störung\n"
    assert decode(text.encode()) == text
