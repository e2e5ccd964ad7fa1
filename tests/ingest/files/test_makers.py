"""Loggers' and portals' own formats. The expected values are read off the files by eye."""

import csv
import gzip
from datetime import UTC, datetime

import numpy as np
import pytest

from ingest.files import read_rows
from ingest.plans import load_plan
from service.report.segments_csv import csv_lines
from stream_calc.analysis import analyse
from stream_calc.times import to_ms
from tests.support.files import plan_with, read_file, write, zipped
from tests.support.needs import shared

WIND, POWER = "wind_speed_1_mps", "power_kw"
EVENTS = "Timestamp start,Timestamp end,Duration,Status,Code,Message,IEC category\n"


@pytest.mark.parametrize(
    ("name", "channels", "first", "count", "starts"),
    [
        (
            "constructed/toa5_quoted.dat",
            {WIND: "WS_Avg(1)", "wind_speed_2_mps": "WS_Avg(2)", POWER: "P_Avg"},
            "2026-03-14T10:20:00Z",
            2,
            [[8.21, 8.47], [8.26, None], [941.5, 1020.2]],
        ),
        (
            "constructed/ammonit_meteo40.csv",
            {WIND: "CupA;wind_speed;Avg", "wind_speed_1_mps_count": "CupA;wind_speed;Count"},
            "2026-03-14T09:20:00Z",
            2,
            [[8.21, 8.47], [600, 598]],
        ),
        (
            "constructed/greenbyte_turbine_data.csv",
            {"wind_speed_1_mps_sd": "Wind speed, Standard deviation (m/s)", POWER: "Power (kW)"},
            "2026-03-14T10:10:00Z",
            2,
            [[0.93, None], [941.5, None]],
        ),
        (
            "real/nrg_symphoniepro_meas.txt.gz",
            {WIND: "Ch2_Anem_85.00m_S_Avg_m/s", "air_temperature_c": "Ch13_Analog_40.00m_N_Avg_C"},
            "2022-03-17T11:10:00Z",
            240,
            [[0.139, 0.139], [22.799126, 22.802539]],
        ),
    ],
)
def test_a_sample_is_read_in_the_zone_of_its_header(name, channels, first, count, starts):
    found = read_file(shared(f"formats/{name}"), plan_with(channels=channels))
    assert (found.times[0], len(found.times), found.notes) == (first, count, [])
    assert [found.channels[each][:2] for each in channels] == starts


def segments_of(path, plan):
    rows = list(read_rows(path, plan.source(), plan=plan))
    return analyse(plan, lambda: rows, [], to_ms(datetime(2025, 1, 1, tzinfo=UTC))).segments


def table_of(path, plan):
    """Every segment, as the CSV export has it."""
    return list(csv.DictReader("".join(csv_lines(plan, [segments_of(path, plan)], [])).splitlines()))


@pytest.mark.parametrize("name", ["toa5_brightwind_resaved.csv", "windographer_brightwind.txt"])
def test_toa5_and_windographer_give_the_segments_of_the_plain_file(tmp_path, name):
    plan = load_plan(shared("real-data/twin-cup-mast/plan.toml"))
    with gzip.open(shared("real-data/twin-cup-mast/data.csv.gz")) as whole:
        plain = write(tmp_path / "plain.csv", b"".join(next(whole) for _ in range(189)))
    expected = table_of(plain, plan)
    assert sum(bool(row[WIND]) for row in expected) == 188
    assert table_of(shared(f"formats/real/{name}"), plan) == expected


def test_a_loggers_samples_and_its_statistics_give_the_same_segments():
    folder = shared("real-data/one-hertz-mast")
    plan = load_plan(folder / "plan.toml")
    channels = {
        name + suffix: mapped.column.replace("Samples", word)
        for name, mapped in plan.source().channels.items()
        for suffix, word in (("", "Avg"), ("_sd", "SD"))
    }
    records = table_of(
        folder / "logger-statistics.dat", plan_with({"rules": {"segment_minutes": 1}}, channels=channels)
    )
    samples = table_of(folder / "one-second.dat.gz", plan)[:39]
    assert [row["start"] for row in records] == [row["start"] for row in samples]
    assert records[0]["start"] == "2024-01-11T13:00:00Z"  # the stamps' Z, not the header's zone
    for name in channels:
        logged, ours = (np.array([float(row[name]) for row in each]) for each in (records, samples))
        assert ours == pytest.approx(logged, abs=0.0002), name  # the logger keeps four decimals of 32-bit sums


def test_an_older_nrg_export_has_its_units_and_zone_in_its_header(read):
    text = (
        "SDR\t7.03.15\n-----Site Information-----\nTime offset (hrs)\t-7\n\n-----Sensor Information-----\n"
        "Channel #\t1\nType\t1\nDescription\tNRG #40 Anem. mph\nHeight\t164 ft\nUnits\tmph\n\n"
        "Channel #\t10\nType\t4\nDescription\tNRG #110S Temp\nUnits\tF\n\n"
        "Date & Time Stamp\tCH1Avg\tCH1SD\tCH10Avg\n3/14/2026 03:20:00\t20\t2\t50\n"
    )
    found = read(text, channels={WIND: "CH1Avg", "air_temperature_c": "CH10Avg"})
    assert (found.times, found.channels) == (["2026-03-14T10:20:00Z"], {WIND: [8.9408], "air_temperature_c": [10]})


def test_ammonit_files_have_their_units_below_and_may_be_joined(read):
    day = "Date/time,Baro;air_pressure;Avg,addr\n2026-03-{} 10:20:00,100.2,1\n\n[System]\ntimezone=UTC-03:00\n"
    day += "[Baro;air_pressure]\nunit=kPa\nsensor_label=Baro, lower\n"
    found = read(day.format(14) + day.format(15), channels={"air_pressure_hpa": "Baro;air_pressure;Avg"})
    assert found.times == ["2026-03-14T13:20:00Z", "2026-03-15T13:20:00Z"]
    assert (found.channels, found.notes) == ({"air_pressure_hpa": [1002, 1002]}, [])


def test_a_farms_archive_needs_a_turbine_chosen(read, refusal, tmp_path):
    export = "# Exported by Greenbyte\n# Turbine: Hill {0}\n# Date and time,Power (kW)\n2026-03-14 10:20:00,{0}\n"
    archive = zipped({f"Turbine_Data_{number}.csv": export.format(number) for number in (1, 2)})
    assert 'where = { Turbine = "Hill 1" }' in refusal(archive)
    assert read(archive, where={"Turbine": "Hill 2"}).channels == {POWER: [2]}
    [rows] = read_rows(tmp_path / "data.csv", plan_with(where={"Turbine": "Hill 2"}).source())
    assert rows.fields["Turbine"].tolist() == ["Hill 2"]  # or `where` would refuse the row when it is replayed


def test_greenbyte_events_become_shares_of_each_segment():
    found = read_file(shared("formats/real/greenbyte_status_kelmarsh2_sample.csv"), plan_with())
    assert (found.times[0], found.times[-1]) == (
        "2016-03-01T17:30:00Z",
        "2016-03-03T11:00:00Z",
    )  # not the header's year
    stopped_s = [120 + 120 + 109, 11 + 279 + 40, 80 + 120]
    assert found.channels["turbine_available"][:3] == pytest.approx([1 - each / 600 for each in stopped_s])
    assert set(found.channels["turbine_available"][3:]) == set(found.channels["system_available"]) == {1}


def events(*rows):
    def stamp(clock):
        return f"2026-03-14 {clock}:00" if clock != "-" else clock

    return EVENTS + "".join(f"{stamp(a)},{stamp(b)},-,{status},{code},text,{iec}\n" for a, b, status, code, iec in rows)


DAY = events(
    ("10:00", "10:05", "Stop", 1, "Forced outage"),
    ("10:03", "10:06", "Stop", 2, "Scheduled Maintenance"),
    ("10:10", "10:15", "Stop", 3, "Out of Electrical Specification"),
    ("10:20", "10:30", "Stop", 4, "Out of Environmental Specification"),
    ("10:30", "10:35", "Communication", 5, ""),
    ("10:40", "-", "Stop", 1, "Forced outage"),
    ("10:50", "11:00", "Warning", 6, ""),
)


def test_overlapping_events_count_once_and_each_has_its_class(read):
    assert read(DAY).channels == {
        "turbine_available": [0.4, 1, 1, None, None, 1],
        "system_available": [1, 0.5, 1, None, None, 1],
    }
    assert read(DAY, stamp="end").times[0] == "2026-03-14T10:10:00Z"


def test_the_plan_may_class_an_event_by_its_code(read):
    found = read(DAY, status_codes={"column": "Code", "non_operational": [4], "excluded": [2]})
    assert found.channels["turbine_available"][:3] == [0.5, 1, 0]
    assert found.channels["system_available"][0] == 0.7


def test_events_that_cannot_be_used_say_why(refusal):
    assert 'kind = "segments"' in refusal(DAY, kind="samples")
    assert 'turbine_available = "turbine_available"' in refusal(DAY, channels={POWER: "Power"})
    assert "line 2" in refusal(events(("10:30", "10:00", "Stop", 1, "")))
    assert "no whole segment" in refusal(events(("10:01", "10:05", "Stop", 1, "")))
