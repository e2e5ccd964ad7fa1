"""What a header states of the clock and the units, in several makers' words and languages."""

import gzip

import pytest

from ingest.files import containers
from tests.support.files import workbook

ROW = "2026-03-14 10:20"


@pytest.mark.parametrize(
    ("title", "utc"),
    [
        ("Unit: 7;Time sync: UTC -3,5 hrs;Measurement heights: 100m", "13:50"),
        ("Unit: 7;Time sync: UTC +5.75 hrs", "04:35"),
        ("Unit: 7;Time sync: UTC", "10:20"),
        ("UTC offset [minutes]:;-300", "15:20"),
        ("UTC offset (h);5,5", "04:50"),
        ("Offset from UTC (hrs): -6", "16:20"),
        ("Site: Hill;Time zone: UTC+2", "08:20"),
        ("timezone=UTC+0530", "04:50"),
        ("Time zone: UTC+5.30", "04:50"),
        ("Time zone: Etc/GMT+1", "11:20"),
        ("Zeitzone;UTC+1", "09:20"),
        ("Alle Zeiten in UTC+1", "09:20"),
        ("# Timestamps are local standard time (GMT-5)", "15:20"),
        ("Fuseau horaire : Europe/Paris", "09:20"),
        ("Export time: 2026-03-20 09:00 UTC+1", "10:20"),
        ("Time stamps indicate the end of the time step.", "10:10"),
        ("Timestamps refer to the middle of the averaging interval", "10:15"),
        ("Timestamp: end of interval", "10:10"),
        ("Zeitstempel am Ende des Mittelungsintervalls", "10:10"),
        ("Zeitstempel: Intervallende", "10:10"),
        ("Horodatage : fin de période", "10:10"),
        ("All times are CET", "09:20"),
        ("Mast M1 (UTC+01:00)", "09:20"),
        ("Time offset (min): 60", "09:20"),
        ("Hours from UTC: -5", "15:20"),
        ("Project time zone: Europe/Berlin", "09:20"),
        ("Data exported with time stamps in UTC+1", "09:20"),
        ("Strefa czasowa: UTC+1", "09:20"),
        ("Site Timezone;-7;Data Timezone;0", "10:20"),
        ("Local time = UTC+1. Time stamps are in UTC", "10:20"),
        ("Time Zone;Elevation;Site\n-5;100;Hill", "15:20"),
        ("Lat=52.1  Hub-Height=100  Timezone=01.0  Terrain-Height=2", "09:20"),
        ("Period: 2026-03-14 00:00 - 2026-03-15 00:00 (UTC+1)", "09:20"),
        ("Time zone: UTC+1 (no DST)", "09:20"),
        ("Period-ending timestamps", "10:10"),
        ("Values are averages of the preceding 10 minutes", "10:10"),
        ("Data are stamped at the end of each 10-minute period", "10:10"),
        ("Timestamp is not the start but the end of the interval", "10:10"),
        ("Timestamps mark the end of the interval (00:10 covers 00:00-00:10)", "10:10"),
        ("Die Zeitangabe bezieht sich auf das Ende des Intervalls", "10:10"),
        ("Time until the end of the warranty period: 2 years", "10:20"),
        ("Time period end: 2026-03-20", "10:20"),
        ("Time series for the north end of the site", "10:20"),
    ],
)
def test_a_title_states_the_clock(read, title, utc):
    assert read(f"{title}\ntime;power_kw\n{ROW};5\n").times == [f"2026-03-14T{utc}:00Z"]


@pytest.mark.parametrize(
    "title",
    [
        "Time zone: 60",
        "UTC offset [minutes]: 7",
        "Time zone: W. Europe Standard Time",
        "Times in IST",
        "Timestamps: local time",
        "Times are local, not UTC",
        "Times are 5 hours behind UTC",
        "Time zone: UTC+1/UTC+2",
        "Time zone: UTC+1\nDaylight saving: yes",
        "Time zone: UTC+1\nUTC offset: 2",
    ],
)
def test_a_zone_that_is_not_understood_is_refused(refusal, title):
    assert "time_zone" in refusal(f"{title}\ntime;power_kw\n{ROW};5\n")


@pytest.mark.parametrize(
    ("name", "utc"),
    [
        ("PeriodEnd", "10:10"),
        ("Endzeit", "10:10"),
        ("Start time", "10:20"),
        ("Zeit bis", "10:10"),
        ("TimeCET", "09:20"),
        ("Time (+01:00)", "09:20"),
    ],
)
def test_a_time_columns_name_states_the_clock(read, name, utc):
    assert read(f"{name},power_kw\n{ROW},5\n").times == [f"2026-03-14T{utc}:00Z"]


def test_stamps_are_moved_only_once_and_never_for_samples(read):
    text = f"Timestamp (end of interval),power_kw\n{ROW},5\n"
    assert read(text, stamp="end").times == read(text, kind="samples").times == ["2026-03-14T10:20:00Z"]


@pytest.mark.parametrize(("pattern", "day"), [("dd/MM/yyyy hh:mm", "04-03"), ("MM/dd/yyyy hh:mm", "03-04")])
def test_a_header_settles_day_and_month(read, pattern, day):
    assert read(f"Date time format:\t{pattern}\ntime\tpower_kw\n03/04/2026 10:20\t5\n").times[0][5:10] == day


@pytest.mark.parametrize(
    "stamp",
    [
        "sam. 14/03/2026 10:20",
        "Samstag, 14. März 2026 10:20",
        "sábado, 14 de marzo de 2026 10:20",
        "14.03.2026 (Sa) 10:20",
        "2026/03/14(土) 10:20",
        "2026年3月14日 星期六 10:20",
        "3/14/2026 10:20 AM Sat",
        "za 14-03-2026 10:20",
        "Mar 14 2026 10:20",
        "14.03.2026 11:20 CET Sa",
    ],
)
def test_a_weekday_anywhere(read, stamp):
    assert read(f"time;power_kw\n{stamp};5\n").times == ["2026-03-14T10:20:00Z"]


@pytest.mark.parametrize(
    ("title", "mps"),
    [
        ("Speed units: km/h", 10),
        ("Units,mph,deg F", 16.09344),
        ("Einheit,km/h", 10),
        ("Wind speeds in knots.", 18.52),
        ("Enheter for fart,,km/h", 10),
        ("All speeds are km/h", 10),
        ("Wind speed at 80 m in kilometres per hour", 10),
        ("Column 2: Speed [km/h]", 10),
        ("Units: speed km/h, power kW", 10),
        ("Rated power in MW,2", 36),
        ("Units,Metric", 36),
        ("Calm threshold = 0 mph", 36),
        ("Site in W Texas", 36),
    ],
)
def test_a_title_states_the_unit(read, title, mps):
    found = read(f"{title}\ntime,Speed,P\n{ROW},36,5\n", channels={"wind_speed_1_mps": "Speed", "power_kw": "P"})
    assert found.channels == {"wind_speed_1_mps": [mps], "power_kw": [5]}


@pytest.mark.parametrize("title", ["Units,English", "[Channel01]\nUnits,mph\n[Channel02]\nUnits,m/s"])
def test_a_unit_in_doubt_is_left_to_the_plan(read, refusal, title):
    text = f"{title}\ntime,Speed,Dir\n{ROW},10,5\n"
    assert "Set the unit of wind_speed_1_mps" in refusal(text, channels={"wind_speed_1_mps": "Speed"})
    for scale in ({"unit": "mph"}, {"slope": 0.44704}):
        found = read(text, channels={"wind_speed_1_mps": {"column": "Speed"} | scale})
        assert found.channels == {"wind_speed_1_mps": [4.4704]}


@pytest.mark.parametrize(
    ("name", "page"), [("Мощность (МВт)", "cp1251"), ("発電機出力(MW)", "cp932"), ("출력(MW)", "cp949")]
)
def test_another_code_page_is_refused_with_the_remedy(read, refusal, name, page):
    text, channels = f"time,{name}\n{ROW},2\n", {"power_kw": name}
    assert "Save the file as UTF-8" in refusal(text.encode(page), channels=channels)
    assert read(text, channels=channels).channels == {"power_kw": [2000]}


def test_where_matches_an_accent_that_is_written_apart(read):
    text = f"time,unit,power_kw\n{ROW},Nord,1\n{ROW},Su\N{COMBINING DIAERESIS}d,2\n"
    assert read(text, where={"unit": "Süd"}).channels == {"power_kw": [2]}


def test_an_exponent_with_a_point_among_decimal_commas(read):
    found = read(f"time;power_kw;wind_speed_1_mps;air_density_kgm3\n{ROW};1.234E+03;8,5;1,225\n")
    assert found.channels == {"power_kw": [1234], "wind_speed_1_mps": [8.5], "air_density_kgm3": [1.225]}


def test_windpro_marks_disabled_values(read):
    names = "TimeStamp\tMeanWindSpeedUID_80.0m|Mean\tSampleStatus_80.0m"
    names += "\tDataStatus_MeanWindSpeedUID_80.0m\tSampleStatus_40.0m"
    rows = [f"2026-03-14 10:{n}0\t8\t{flags}" for n, flags in enumerate(["0\t0\t1", "1\t0\t0", "0\t4\t0"])]
    found = read("\n".join([names, *rows]), channels={"wind_speed_1_mps": "MeanWindSpeedUID_80.0m|Mean"})
    assert found.channels == {"wind_speed_1_mps": [8, None, None]} and len(found.notes) == 2


@pytest.mark.parametrize("head", ["time,ws,ws\nheight,40,100", ",40m,100m\ntime,ws,ws", "time,ws,ws\n,40m,100m"])
def test_another_line_tells_repeated_names_apart(read, refusal, head):
    text = f"{head}\n{ROW},6,8\n"
    assert read(text, channels={"wind_speed_1_mps": "ws 100m"}).channels == {"wind_speed_1_mps": [8]}
    assert '"ws 40m" or "ws 100m"' in refusal(text, channels={"wind_speed_1_mps": "ws"})


def test_an_oversized_gzip_is_refused_before_a_row_is_parsed(refusal, monkeypatch):
    monkeypatch.setattr(containers, "UNPACKED_ALLOWANCE_BYTES", 0)
    assert "unpacks to over" in refusal(gzip.compress(b'time,power_kw\n"never closed\n' + b"1,2\n" * 2**20))


@pytest.mark.parametrize(
    ("below", "utc"), [("UTC+1;", "09:20"), (";kW\nEurope/Berlin;Avg", "09:20"), ("# All times in UTC+1", "09:20")]
)
def test_a_line_below_the_names_states_the_zone(read, below, utc):
    assert read(f"time;power_kw\n{below}\n{ROW};5\n").times == [f"2026-03-14T{utc}:00Z"]


def test_cet_is_refused_where_summer_time_would_matter(read, refusal):
    text = "Time (CET);power_kw\n2026-07-14 10:20;5\n"
    assert "may or may not include summer time" in refusal(text)
    assert read(text, time_zone="UTC+01:00").times == ["2026-07-14T09:20:00Z"]


@pytest.mark.parametrize("is_a_footer", [True, False])
@pytest.mark.parametrize(
    ("remark", "key"),
    [
        ("All times in UTC+1", {"time_zone": "UTC+01:00"}),
        ("Time stamps mark the end of the interval", {"stamp": "end"}),
        ("Speeds in mph", {"channels": {"wind_speed_1_mps": {"column": "Speed", "unit": "mph"}}}),
    ],
)
def test_what_a_footer_or_a_cover_sheet_states_is_not_passed_over(read, refusal, is_a_footer, remark, key):
    book = workbook(Info=[[remark]], Data=[["time", "Speed"], [ROW, 5]])
    content = f"time,Speed\n{ROW},5\n\n{remark}\n" if is_a_footer else book
    source = {"channels": {"wind_speed_1_mps": "Speed"}}
    assert "move that line above the column names" in refusal(content, **source)
    assert len(read(content, **source | key).times) == 1


@pytest.mark.parametrize(
    "head",
    [
        "time,Speed (0.1 m/s)",
        "time,Speed [m/s*10]",
        "time,Speed (Hz)",
        "time,Speed (Bft)",
        *(f"time,{name}" for name in ("Speed_cms", "SpeedCms", "WS_cm_s_80m", "Speed dm/s", "Speed_Bft", "WS_x10")),
        "Speeds in cm/s\ntime,Speed",
    ],
)
def test_a_unit_that_is_not_converted_is_left_to_the_plan(read, refusal, head):
    text, name = f"{head}\n{ROW},80\n", head.rpartition(",")[2]
    assert "no unit of wind_speed_1_mps" in refusal(text, channels={"wind_speed_1_mps": name})
    assert read(text, channels={"wind_speed_1_mps": {"column": name, "slope": 0.1}}).channels == {
        "wind_speed_1_mps": [8]
    }


@pytest.mark.parametrize(
    ("names", "cells", "utc"),
    [
        ("time;zone", f"{ROW};Europe/Berlin", "09:20"),
        ("tz;time", f"America/Denver;{ROW}", "16:20"),
        ("Local time;x;Zone", f"{ROW};1;UTC+1", "09:20"),
        ("UTC offset (min);time", f"60;{ROW}", "09:20"),
        ("Time (UTC);Time zone", f"{ROW};Europe/Berlin", "10:20"),
        ("time;Time zone", f"{ROW}Z;Europe/Berlin", "10:20"),
        ("time;x;Zone;Surface", f"{ROW};1;2;WET", "10:20"),
    ],
)
def test_a_column_states_the_zone(read, names, cells, utc):
    assert read(f"{names};power_kw\n{cells};5\n").times == [f"2026-03-14T{utc}:00Z"]


@pytest.mark.parametrize(
    ("head", "zones"),
    [
        ("time;power_kw;tz", ["Europe/Berlin", "Europe/London"]),
        ("time;power_kw;tz", ["+01:00"] * 300 + ["+02:00"]),
        ("time;power_kw;tz", [""] * 300 + ["Europe/Berlin"]),
        ("time;power_kw;TimeZoneId", ["4"]),
        ("Time zone: UTC\ntime;power_kw;tz", ["Europe/Berlin"]),
    ],
)
def test_a_column_of_zones_that_leaves_a_doubt(read, refusal, head, zones):
    text = "\n".join([head, *(f"{ROW};5;{zone}" for zone in zones), ""])
    assert "time_zone" in refusal(text)
    assert read(text, time_zone="UTC+01:00").times[-1] == "2026-03-14T09:20:00Z"


def test_a_sheets_name_states_the_zone_and_the_unit(read):
    book = workbook(**{"Speeds in mph (UTC+1)": [["time", "Speed"], [ROW, 10]]})
    found = read(book, channels={"wind_speed_1_mps": "Speed"})
    assert (found.times, found.channels) == (["2026-03-14T09:20:00Z"], {"wind_speed_1_mps": [4.4704]})


def test_a_condition_monitor_is_no_unit(read):
    assert read(f"time,WS_CMS\n{ROW},8\n", channels={"wind_speed_1_mps": "WS_CMS"}).channels["wind_speed_1_mps"] == [8]
