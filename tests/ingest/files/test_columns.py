"""Times, numbers, names and units in a data file."""

from datetime import date, datetime, time

import pytest

from ingest.cells.stamps import read_stamp
from stream_calc.times import to_iso
from tests.support.files import workbook


def timed(*stamps, name="time"):
    return f"{name},power_kw\n" + "".join(f"{stamp},{number}\n" for number, stamp in enumerate(stamps))


def test_the_doubled_hour_is_read_in_the_order_of_the_rows(read):
    local = [f"2025-10-26 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
    utc = ["2025-10-25T23:30:00Z"] + [
        f"2025-10-26T{each}:00Z" for each in ("00:00", "00:30", "01:00", "01:30", "02:00")
    ]
    assert read(timed(*local), time_zone="Europe/Paris").times == utc
    assert read(timed(*local[::-1]), time_zone="Europe/Paris").times == utc[::-1]
    assert sorted(read(timed(*sorted(local)), time_zone="Europe/Paris").times) == utc


def test_a_doubled_hour_that_comes_once_is_noted(read):
    found = read(timed("2025-10-26 01:30", "2025-10-26 02:30", "2025-10-26 03:30"), time_zone="Europe/Paris")
    assert "doubles in autumn comes once" in found.notes[0]


def test_the_skipped_hour_leaves_no_gap_and_holds_no_row(read, refusal):
    found = read(timed("2026-03-29 01:50", "2026-03-29 03:00"), time_zone="Europe/Paris")
    assert found.times == ["2026-03-29T00:50:00Z", "2026-03-29T01:00:00Z"]
    message = refusal(timed("2026-03-29 01:50", "2026-03-29 02:30"), time_zone="Europe/Paris")
    assert "line 3" in message and "set time_zone to its fixed offset" in message


@pytest.mark.parametrize(
    ("stamps", "last"),
    [
        (["03/04/2026 10:00", "13/04/2026 10:00"], "2026-04-13T10:00:00Z"),
        (["04/13/2026 10:00", "05/03/2026 10:00"], "2026-05-03T10:00:00Z"),
        (["03/04/2026 23:50", "04/04/2026 00:00"], "2026-04-04T00:00:00Z"),
        (["3/4/2026 11:50 PM", "3/5/2026", "3/5/2026 12:10 AM"], "2026-03-05T00:10:00Z"),
        (["2026-03-14 23:50", "2026-03-14 24:00"], "2026-03-15T00:00:00Z"),
        (["14 03 2026 10:20"], "2026-03-14T10:20:00Z"),
        (["14.03.2026 - 10:20"], "2026-03-14T10:20:00Z"),
        (["14MAR2026:10:20:00"], "2026-03-14T10:20:00Z"),
        (["2026年3月14日 10:20"], "2026-03-14T10:20:00Z"),
        (["Sat Mar 14 2026 11:20:00 GMT+0100 (Central European Standard Time)"], "2026-03-14T10:20:00Z"),
        (["14. März 2026 10:20"], "2026-03-14T10:20:00Z"),
        (["2026-03-11 10:20", "13/03/2026 10:20"], "2026-03-13T10:20:00Z"),
        (["2026-03-14 10:20:00.25"], "2026-03-14T10:20:00.250Z"),
    ],
)
def test_dates_that_settle_themselves(read, stamps, last):
    assert read(timed(*stamps)).times[-1] == last
    if len(stamps) == 1:  # a message's stamp is read by the same spellings
        assert to_iso(read_stamp(stamps[0])) == last


def test_the_date_order_may_show_only_late_in_the_file(read):
    assert read(timed(*["03/04/2026 10:00"] * 4000, "04/13/2026 10:00")).times[0] == "2026-03-04T10:00:00Z"


def test_dates_in_two_orders_are_refused(refusal):
    assert "date_order" in refusal(timed("13/04/2026 10:00", "04/14/2026 10:00"))
    assert "date_order" in refusal(timed("04/14/2026 10:00"), date_order="dmy")


def test_dates_that_a_spreadsheet_half_converted_are_refused(refusal):
    """With the other order in its locale, it swaps day and month where it can, and leaves the rest as text."""
    assert "date_order" in refusal(
        timed("2026-11-03 23:50:00", "2026-12-03 00:00:00", "2026-12-03 23:50:00", "13/03/2026 00:00")
    )


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,power_kw\n2026-03-14,10:20,1\n",
        "Datum;Uhrzeit;power_kw\n14.03.2026;10:20:00;1\n",
        "Date,Time,power_kw\n2026-03-14 00:00:00,10:20 AM,1\n",
        "Year,Month,Day,Hour,Minute,power_kw\n2026,3,14,10,20,1\n",
        "date time power_kw\n2026-03-14   10:20   1\n",
        ",power_kw,wind_speed_1_mps\n2026-03-14 10:20:00,1,8\n",
        "ts,power_kw\n1773483600000,1\n",
        "Time (UTC+01:00),power_kw\n2026-03-14 11:20,1\n",
        "Time [Europe/Paris],power_kw\n2026-03-14 11:20,1\n",
        "Time zone: (UTC-05:00) Eastern Time\ntime,power_kw\n2026-03-14 05:20,1\n",
        "Time stamps are in UTC+05:30\ntime,power_kw\n2026-03-14 15:50,1\n",
    ],
)
def test_the_time_is_found_with_its_zone(read, text):
    assert read(text).times == ["2026-03-14T10:20:00Z"]


@pytest.mark.parametrize(
    "text", ["Time zone: Mountain\n" + timed("2026-03-14 10:20"), timed("2026-03-14 10:20", name="Time (local)")]
)
def test_a_zone_that_is_named_but_unknown_needs_the_plan(read, refusal, text):
    assert "time_zone" in refusal(text)
    assert read(text, time_zone="UTC-7").times == ["2026-03-14T17:20:00Z"]


def test_the_plan_overrules_the_header_with_a_note(read):
    text = "Time zone: UTC\nTime stamps indicate the beginning of the time step.\ntime,Power (W)\n2026-03-14 10:20,5\n"
    found = read(text, time_zone="UTC+01:00", stamp="end", channels={"power_kw": {"column": "Power (W)", "unit": "kW"}})
    assert (found.times, found.channels) == (["2026-03-14T09:20:00Z"], {"power_kw": [5]})
    assert all(any(word in note for note in found.notes) for word in ("header's zone", "mark the start", "in W"))


def test_two_time_columns_need_the_plan(read, refusal):
    text = "sent,logged,power_kw\n2026-03-14 10:21,2026-03-14 10:20,1\n"
    assert 'Set time_column to one of "sent", "logged"' in refusal(text)
    assert read(text, time_column="LOGGED").times == ["2026-03-14T10:20:00Z"]


@pytest.mark.parametrize(
    ("text", "mark", "value"), [('time,power_kw\n{},"1,107"', ".", 1107), ("time;power_kw\n{};1.107", ".", 1.107)]
)
def test_a_mark_that_may_be_decimal_or_thousands_needs_the_plan(read, refusal, text, mark, value):
    text = text.format("2026-03-14 10:20")
    assert "could be 1.107 or 1107. Set the source's decimal" in refusal(text)
    assert read(text, decimal=mark).channels["power_kw"] == [value]


def test_a_unit_that_does_not_fit_needs_the_plan(read, refusal):
    text = "time,WS\n,Hz\n2026-03-14 10:20,100\n".replace("\n,", "\nTS,")
    channels = {"wind_speed_1_mps": "WS"}
    assert "Set that channel's unit, or its slope" in refusal(text, channels=channels)
    cup = {"instruments": [{"channel": "wind_speed_1_mps", "slope": 0.05, "offset": 0.25}]}
    assert read(text, channels=channels, tables=cup).channels == {"wind_speed_1_mps": [5.25]}


def test_a_unit_in_the_header_and_a_slope_are_not_both_applied_unasked(refusal):
    channels = {"power_kw": {"column": "P (W)", "slope": 0.001}}
    assert "Set the unit of power_kw" in refusal("time,P (W)\n2026-03-14 10:20,5000\n", channels=channels)


@pytest.mark.parametrize("unit", ["°F", "Â°F", "\ufffdF", "℉", "Deg F"])
def test_a_deviation_takes_no_offset_from_its_unit(read, unit):
    text = f"time,T ({unit}),SD ({unit})\n2026-03-14 10:20,50,1.8\n"
    found = read(text, channels={"air_temperature_c": "T", "air_temperature_c_sd": "SD"})
    assert found.channels == {"air_temperature_c": [10], "air_temperature_c_sd": [1]}


def test_a_column_that_is_not_there_is_named_with_the_nearest(read, refusal):
    text = "time,Wind,Power\n2026-03-14 10:20,8,900\n"
    assert 'Did you mean "Power"?' in refusal(text, channels={"power_kw": "Powr"})
    assert 'no column "Powr"' in read(text, channels={"power_kw": "Powr", "wind_speed_1_mps": "Wind"}).notes[0]


def test_where_keeps_one_turbine(read, refusal):
    text = "time,unit,power_kw\n2026-03-14 10:20,7.0,1\n2026-03-14 10:20,8.0,2\n"
    assert read(text, where={"Unit": "8"}).channels == {"power_kw": [2]}
    assert 'hold "7.0", "8.0"' in refusal(text, where={"unit": "9"})


@pytest.mark.parametrize(
    "head", [",,W\ntime,x,power_kw", "time,x,power_kw\nHeight,80,\nUnit,,W", "time,x,power_kw [W]"]
)
def test_a_row_of_units_may_stand_anywhere_in_the_header(read, head):
    assert read(f"{head}\n2026-03-14 10:20,1,5000\n").channels == {"power_kw": [5]}


def test_a_unit_may_stand_before_a_statistic_and_a_compass_point_is_none(read):
    channels = {"air_pressure_hpa": "BP_kPa_Avg", "wind_speed_1_mps": "WS_80m_W_Avg"}
    found = read("time,BP_kPa_Avg,WS_80m_W_Avg\n2026-03-14 10:20,99.8,8\n", channels=channels)
    assert found.channels == {"air_pressure_hpa": [998], "wind_speed_1_mps": [8]}


def test_a_workbooks_own_dates_times_and_numbers(read):
    apart = [["Date", "Time", "power_kw"], [date(2026, 3, 14), time(0, 0), 1.234]]
    drifted = [["time", "power_kw"], [datetime.fromisoformat("2026-03-14 10:19:59.997"), 1234]]
    found = read(workbook(A=apart, B=drifted))
    assert (found.times, found.channels) == (
        ["2026-03-14T00:00:00Z", "2026-03-14T10:20:00Z"],
        {"power_kw": [1.234, 1234]},
    )


def test_a_statistic_that_states_no_unit_has_its_means(read):
    channels = {"wind_speed_1_mps_sd": "SD", "wind_speed_1_mps": "Speed"}
    found = read("time,Speed (km/h),SD\n2026-03-14 10:20,36,3.6\n", channels=channels)
    assert found.channels == {"wind_speed_1_mps": [10], "wind_speed_1_mps_sd": [1]}
