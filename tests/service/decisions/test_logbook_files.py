"""The logbook as a file."""

import pytest

from ingest.files.logbook_table import read_logbook
from service.decisions.logbook import logbook_csv
from stream_calc.errors import InputError
from tests.support.cases import entry, plan_of
from tests.support.needs import shared

MAST = plan_of(sources=[{"name": "mast", "channels": {"wind_speed_1_mps": "Spd80mN", "wind_speed_2_mps": "Spd80mS"}}])
PERIOD = "2026-03-14 12:00,2026-03-14 13:00"


def read(content, plan=None, notes=None):
    file = content.encode() if isinstance(content, str) else content
    return read_logbook(
        file,
        plan or plan_of(),
        name="log.csv",
        author="us",
        state="agreed",
        date_order=None,
        setting="order",
        note=([] if notes is None else notes).append,
    )


EVERY_KIND = [
    entry(0, 60, reason='-5 deg C; "ice", said the sign on the mast', author="@home"),
    entry(0, 60, 2, action="time_class", time_class="non_operational", state="withdrawn", reason="12"),
    entry(0, 60, 3, action="clock_shift", source="samples", shift_seconds=-1.125, reason="Überholung"),
    entry(5, 5, 4, action="attest", subject="dynamic_behaviour", reason="=1+1"),
    entry(0, 60, "icing-dc93-20260314T1200", state="proposed", reason="# 3 is iced"),
]


@pytest.mark.parametrize("entries", [[], EVERY_KIND[:1], EVERY_KIND], ids=["none", "one", "every kind"])
def test_an_exported_logbook_reads_back(entries):
    assert read(logbook_csv(entries, plan_of())) == entries


def test_a_wind_analysts_cleaning_log_is_read_as_rejections():
    entries = read(shared("real-data/twin-cup-mast/cleaning-log.csv"), MAST)
    assert {(each.action, each.state, each.author) for each in entries} == {("reject", "agreed", "us")}
    assert len({each.span for each in entries if each.reason == "Icing"}) == 5


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"from,to,why\n{PERIOD},x\n", 'it needs a column "reason"'),
        (f"from,to,reason\n{PERIOD},x\n{PERIOD},\n", 'line 3, column "reason": every entry needs its reason'),
        (f"from,to,reason,action\n{PERIOD},x,rejected\n", "line 2: action: it must be 'reject'"),
        ("from,to,reason\n2026-03-14 12:00,2026-03-14 11:00,x\n", "line 2: `to` must be after `from`"),
        (f"from,to,reason,action,source,shift_seconds\n{PERIOD},x,Clock shift,mast,60\n", 'no source "mast"'),
        (f"id,from,to,reason\n7,{PERIOD},x\n7,{PERIOD},y\n", 'line 3: an earlier row has the id "7"'),
    ],
)
def test_a_fault_names_its_place(content, cause):
    with pytest.raises(InputError, match=f"log.csv.*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "periods", "noted"),
    [
        ("from,to,reason\n2026-03-14,2026-03-14,x", ["03-14 00:00 to 03-15 00:00"], ""),
        ("Date;Reason\n14.03.2026;x", ["03-14 00:00 to 03-15 00:00"], ""),
        ("from,to,reason\n2026-03-14,2026-03-16,x", ["03-14 00:00 to 03-16 00:00"], "ends as 2026-03-16 begins"),
        (
            "from,to,reason\n2026-03-14,2026-03-14,x\n2026-03-20,2026-03-21,y",
            ["03-14 00:00 to 03-15 00:00", "03-20 00:00 to 03-22 00:00"],
            "includes all of 2026-03-21",
        ),
        ("Date,Start,End,Reason\n2026-03-14,9:00,11:30,x", ["03-14 09:00 to 03-14 11:30"], ""),
        ("Date,From,To,Reason\n2026-03-14,1:00 PM,2:30 PM,x", ["03-14 13:00 to 03-14 14:30"], ""),
        ("Date,From,To,Reason\n2026-03-14,22:00,24:00,x", ["03-14 22:00 to 03-15 00:00"], ""),
        ("Date,From,To,Reason\n2026-03-14,22:00,02:00,x", ["03-14 22:00 to 03-15 02:00"], "next day"),
        (
            "Date,From,To,Reason\n2026-03-14,10:00,11:00,x\n2026-03-15,,,y",
            ["03-14 10:00 to 03-14 11:00", "03-15 00:00 to 03-16 00:00"],
            "",
        ),
        (f"date,from,to,reason\n2026-04-01,{PERIOD},x", ["03-14 12:00 to 03-14 13:00"], ""),
    ],
)
def test_periods_are_read_as_people_write_them(content, periods, noted):
    notes = []
    assert [f"{each.from_:%m-%d %H:%M} to {each.to:%m-%d %H:%M}" for each in read(content, notes=notes)] == periods
    assert [noted in each for each in notes] == [True] * bool(noted)


def test_a_day_is_the_sites_own_also_when_its_clocks_change():
    (day,) = read("from,to,reason\n2026-03-29,2026-03-29,x", plan_of(site={"time_zone": "Europe/Berlin"}))
    assert (f"{day.from_:%d %H:%M}", f"{day.to:%d %H:%M}") == ("28 23:00", "29 22:00")


def test_the_screens_words_are_understood_and_no_remark_is_dropped():
    rows = f"{PERIOD},Exclude,Crane,Seen on camera\n{PERIOD},Exclude the period,Ice,\n{PERIOD},Major failure,,Gearbox"
    assert [(each.action, each.reason) for each in read(f"From,To,Entry,Reason,Remarks\n{rows}")] == [
        ("reject", "Crane; Seen on camera"),
        ("reject", "Ice"),
        ("major_failure", "Gearbox"),
    ]


def test_an_open_end_reads_back_and_is_refused_after_a_date_alone():
    entries = read("from,to,reason\n2026-03-14 12:00,,x")
    assert read(logbook_csv(entries, plan_of())) == entries
    with pytest.raises(InputError, match="that one day, or until further notice"):
        read("from,to,reason\n2026-03-14,,x")


@pytest.mark.parametrize(
    ("column", "sensor", "count"),
    [
        *(("Sensor", each, 1) for each in ("Spd80mN_Avg", "Whole mast", "Data logger", "Cups", "Spd40mN Spd80mS")),
        *(("Sensor", each, 0) for each in ("Spd8m", "Spd80mNE", "Cup 40 m", "Vane", "Rain gauge")),
        ("Data column", "Spd40mN", 0),
    ],
)
def test_a_row_counts_if_the_plan_reads_its_sensor(column, sensor, count):
    assert len(read(f"{column},from,to,reason\n{sensor},{PERIOD},Icing\n", MAST)) == count


@pytest.mark.parametrize("sensor", ["WS 80 m", "Channel 2", "Lidar"])
def test_a_sensor_that_may_be_the_plans_is_refused(sensor):
    with pytest.raises(InputError, match=r"line 2.*not clear whether the plan reads"):
        read(f"sensor,from,to,reason\n{sensor},{PERIOD},Icing\n", MAST)


def test_only_the_rows_of_the_plans_turbine_count():
    text = f"turbine,from,to,reason\n{MAST.turbine.id},{PERIOD},ours\nT7,{PERIOD},theirs\n"
    assert [each.reason for each in read(text, MAST)] == ["ours"]
    with pytest.raises(InputError, match="several turbines"):
        read(f"turbine,from,to,reason\nT6,{PERIOD},x\nT7,{PERIOD},y\n", MAST)


def test_a_column_states_the_zone():
    in_utc = read("from,to,reason\n2026-03-14 11:00Z,2026-03-14 12:00Z,x\n")
    assert read(f"from,to,reason,time zone\n{PERIOD},x,UTC+1\n")[0].span == in_utc[0].span


@pytest.mark.parametrize(("yes", "no"), [("x", ""), ("1", "0"), ("TRUE", "FALSE"), ("Icing", "ok")])
def test_a_column_for_each_sensor(yes, no):
    rows = {"ours": (yes, no, no), "lower": (no, yes, no), "vane": (no, no, yes), "both": (yes, yes, no), "all": ()}
    lines = [",".join([PERIOD, reason, *marks]) for reason, marks in rows.items()]
    text = "\n".join(["from,to,reason,Spd80mN (m/s),Spd40mN (m/s),Dir78mS", *lines])
    assert [each.reason for each in read(text, MAST)] == ["ours", "both", "all"]


@pytest.mark.parametrize(
    ("names", "marks", "cause"),
    [
        ("Spd80mN,Spd40mN", "2,0", "whether this marks the sensor"),
        ("Spd80mN,Spd40mN", "0,0", "marks no sensor"),
        ("Ch1,Ch2", "x,", "whether the plan reads"),
    ],
)
def test_marks_that_leave_a_doubt_are_refused(names, marks, cause):
    with pytest.raises(InputError, match=f"line 2.*{cause}"):
        read(f"from,to,reason,{names}\n{PERIOD},Icing,{marks}\n", MAST)


def test_the_weather_in_a_logbook_marks_no_sensor():
    assert len(read(f"from,to,reason,Wind speed,Temperature,Approved\n{PERIOD},Crane,8.5,-3,yes\n", MAST)) == 1
