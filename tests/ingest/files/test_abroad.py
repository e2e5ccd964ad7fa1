"""Files as they are saved in other countries, and by programs with habits of their own."""

import io

import pytest
from openpyxl import Workbook

from ingest.cells.stamps import read_stamp
from stream_calc.errors import InputError
from stream_calc.times import to_iso

AFTERNOON = "2026-10-14T14:20:00Z"


def column(name, *cells, delimiter="\t"):
    rows = (f"2026-03-14 10:{number}0{delimiter}{cell}\n" for number, cell in enumerate(cells))
    return f"time{delimiter}{name}\n" + "".join(rows)


@pytest.mark.parametrize(
    "stamp",
    [
        "2026/10/14 下午 2:20:00",
        "2026. 10. 14. 오후 2:20",
        "2026. 10. 14. 14:20:00",
        "14.10.2026. 14:20",
        "14.10.2026 klo 14.20",
        "14.10.2026 14:20 Uhr",
        "14/10/2026 2:20:00 p. m.",
        "10/14/2026 14:20 PM",
        "14-ott-2026 14:20",
        "14/out/2026 14:20",
        "14:20 14/10/2026",
        "Wed Oct 14 14:20:00 UTC 2026",
        "2026-10-14 16:20:00 CEST",
        "2026-10-14 16:20:00 +0200 CEST",
        "2026-10-14T16:20:00+02:00[Europe/Paris]",
    ],
)
def test_a_stamp_means_the_same_in_a_file_and_in_a_message(read, stamp):
    assert read(f"time;power_kw\n{stamp};5\n").times == [to_iso(read_stamp(stamp))] == [AFTERNOON]


def test_a_text_too_long_for_a_stamp_is_refused_unparsed():
    with pytest.raises(InputError, match="not a date and time"):
        read_stamp("14.10.2026 14:20" + " " * 100 + "UTC")


def test_a_zone_name_with_several_meanings_is_refused(refusal):
    assert "line 2" in refusal("time;power_kw\n2026-10-14 14:20 CST;5\n")


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("Data;Godzina", "14.10.2026;14:20"),
        ("Date;Time", "20261014;14:20"),
        ("Date;Hour;Run", "14.10.2026;14:20;00:10"),
        ("Date;Time;Half", "10/14/2026;2:20;PM"),
        ("Date;Half", "10/14/2026 2:20;PM"),
        ("Date;Offset", "2026-10-14 16:20;+02:00"),
        ("Date;Offset", "2026-10-14T14:20:00Z;+02:00"),
        ("Date (UTC);Offset", "2026-10-14 14:20;+02:00"),
    ],
)
def test_a_time_in_several_columns(read, names, cells):
    text = f"{names};power_kw\n{cells};5\n"
    assert read(text).times == read(text, time_column=names.split(";")[0]).times == [AFTERNOON]


@pytest.mark.parametrize(
    ("channel", "name", "used"),
    [
        ("wind_speed_1_mps", "WS_mph_S_WVT", 22.352),
        ("wind_speed_1_mps", "Wind Speed, mph (LGR S/N: 1)", 22.352),
        ("wind_speed_1_mps", "windspeedmph", 22.352),
        ("wind_speed_1_mps", "Wind [km/h] 80 m", 13.8888889),
        ("wind_speed_1_mps", "Wind (Knoten)", 25.7222222),
        ("wind_speed_1_mps", "Triumph_WS_W_Avg", 50),
        ("air_temperature_c", "AirTF_Avg", 10),
        ("air_temperature_c", "Temp°F", 10),
        ("air_temperature_c", "Temp_F_mast", 50),
        ("power_kw", "Power (W) avg", 0.05),
        ("power_kw", "PowerMW", 50_000),
        ("power_kw", "Power of the 2 MW turbine", 50),
        ("power_kw", "MW_T1_Power", 50),
    ],
)
def test_a_unit_within_a_name(read, channel, name, used):
    assert read(column(name, 50), channels={channel: name}).channels == {channel: [used]}


def test_a_row_of_units_that_says_in(read):
    assert read("time,power_kw\n,in W\n2026-03-14 10:00,50\n").channels == {"power_kw": [0.05]}


@pytest.mark.parametrize(
    ("channel", "cells", "used"),
    [
        ("turbine_available", ["100%", "0", "87,5%"], [1, 0, 0.875]),
        ("relative_humidity_percent", ["80 %", "", "-9999"], [80, None, None]),
        ("wind_direction_deg", ["270°", "271°"], [270, 271]),
        ("power_kw", ["1.5 MW", "-0.01 MW"], [1500, -10]),
    ],
)
def test_a_unit_after_every_number(read, channel, cells, used):
    assert read(column(channel, *cells)).channels == {channel: used}


@pytest.mark.parametrize(
    ("channel", "cells"), [("online", ["100%", "1"]), ("power_kw", ["5 W", "900"]), ("power_kw", ["1.2 kW", "900 W"])]
)
def test_a_column_in_two_units_is_refused(refusal, channel, cells):
    assert "line 2" in refusal(column(channel, *cells))


@pytest.mark.parametrize(("value", "number_format"), [(0.015, "0.0%"), (1.5, '0.0"%"')])
@pytest.mark.parametrize("name", ["Available", "Available (%)"])
def test_a_workbooks_percent_is_read_as_it_is_shown(read, name, value, number_format):
    book, saved = Workbook(), io.BytesIO()
    book.active.append(["time", name])
    book.active.append(["2026-03-14 10:00", value])
    book.active["B2"].number_format = number_format
    book.save(saved)
    mapped = {"column": name} | ({"unit": "%"} if value > 1 else {})
    assert read(saved.getvalue(), channels={"turbine_available": mapped}).channels == {"turbine_available": [0.015]}


def test_power_in_percent_is_refused(refusal):
    assert "no unit of power_kw" in refusal(column("P (%)", 50), channels={"power_kw": "P (%)"})


@pytest.mark.parametrize(("delimiter", "cell", "decimal"), [("\t", "1.107", ","), (";", "1,107", ".")])
def test_whole_numbers_that_pass_a_thousand_need_the_decimal_mark(read, refusal, delimiter, cell, decimal):
    text = column("power_kw", 987, cell, delimiter=delimiter)
    assert "Set the source's decimal" in refusal(text)
    assert read(text, decimal=decimal).channels == {"power_kw": [987, 1107]}


def test_a_mark_for_no_value_with_a_decimal_comma(read):
    assert read(column("power_kw", "5,5", "-99,99"), missing=["-99,99"]).channels == {"power_kw": [5.5, None]}


def test_a_spreadsheets_own_words(read):
    assert read(column("online", "VRAI", "FAUX", "#¡DIV/0!", "1.#QNAN")).channels == {"online": [1, 0, None, None]}


def test_a_comma_that_may_have_moved_cells_into_empty_ones_is_noted(read):
    found = read("time,power_kw,online,remark\n2026-03-14 10:00,900,,\n2026-03-14 10:10,1,355,,\n")
    assert "line 3: more cells than names" in found.notes[0]
