"""A slip in a plan loses nothing: once it is mended, a real service reads the earlier messages again."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from service.storage.database import Database
from service.storage.raw import read_arrivals
from tests.support.command import windwatch
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually

START = datetime(2026, 3, 4, 10, 0, tzinfo=UTC)
START_MS = round(START.timestamp() * 1000)
HOUR_MS = 3_600_000


def source(*keys):
    return "\n".join(['[[sources]]\nname = "samples"', *keys])


def rows(count=20, first=0, name="time", spelling="%Y-%m-%dT%H:%M:%SZ", step_s=1, **more):
    times = (START + timedelta(seconds=step_s * number) for number in range(first, first + count))
    return [{name: f"{time:{spelling}}", "power_kw": first + number, **more} for number, time in enumerate(times)]


def expected(count=20, first=0, start_ms=START_MS):
    return [(start_ms + 1000 * number, number) for number in range(first, first + count)]


def stored(service, turbine):
    service.calculated(turbine)
    with Database(service.db) as database, database.reading() as connection:
        found = read_arrivals(connection, turbine)
    pairs = (zip(each.rows.time_ms.tolist(), each.rows.fields["power_kw"].tolist(), strict=True) for each in found)
    return sorted(pair for some in pairs for pair in some)


def put_plan(service, turbine, more=""):
    """Write the plan, and wait until it is in effect."""

    def version():
        return service.http.get(f"/turbines/{turbine}/status").json().get("plan", {}).get("version")

    before = version()
    write_plan(service.folder / "plans", turbine, more)
    eventually(lambda: version() != before)


def unread_alerts(service, turbine=None):
    query = {"turbine": turbine} if turbine else {}
    return service.get("/alerts", kind="unread_messages", state="open", **query)["items"]


def unread(service, turbine):
    return {each["topic"]: each for each in service.get(f"/turbines/{turbine}/commissioning")["unread"]}


PLANS = {
    "where": source('where = { unit = "wtg1" }'),
    "narrowed": "",
    "zeit": "",
    "zone": "",
    "steady": "",
    "order": source('date_order = "mdy"'),
    "format": source('format = "json"'),
    "large": "",
    "moved": source('topic = "old/mast"'),
    "swapped": source('topic = "theirs/mast"'),
    "renewed": "",
    "t3": "",
    "aside": "",
    "bare": source('topic = "bare/+"', "sample_seconds = 4"),
    "held": source('topic = "held/+"', "sample_seconds = 600", "hold_minutes = 60"),
    "fast": source('topic = "fast/+"', "sample_seconds = 600"),
}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rereading")
    for turbine, more in PLANS.items():
        write_plan(folder / "plans", turbine, more)
    with Service(folder, folder / "plans") as service:
        yield service
    assert "Traceback" not in service.log.read_text(), service.log.read_text()


def test_a_topic_without_a_plan_is_kept_with_an_alert_and_read_when_its_plan_comes(service):
    service.publish("wind/new/samples", *rows())
    eventually(lambda: any("wind/new/samples" in each["evidence"] for each in unread_alerts(service)))
    assert unread(service, "t3")["wind/new/samples"].items() >= {"messages": 20, "cause": "no_plan"}.items()
    service.kill()
    service.start()
    put_plan(service, "new")
    assert stored(service, "new") == expected()
    eventually(lambda: not any("wind/new/samples" in each["evidence"] for each in unread_alerts(service)))


def test_a_plan_that_was_set_aside_and_retired_gets_all_that_came_meanwhile(service):
    service.publish("wind/aside/samples", *rows(10))
    path = service.folder / "plans/aside.toml"
    path.rename(path.with_suffix(".off"))
    eventually(lambda: service.http.post("/turbines/aside/retire").status_code == 204)
    eventually(lambda: service.http.get("/turbines/aside/status").status_code == 404)
    service.publish("wind/aside/samples", *rows(10, 10))
    put_plan(service, "aside")
    assert stored(service, "aside") == expected()


def test_an_id_in_another_case_costs_neither_spelling_a_message(service):
    path = service.folder / "plans/t3.toml"
    path.write_text('[turbine]\nid = "T3"\n' + source('topic = "wind/t3/samples"'))
    eventually(lambda: service.http.post("/turbines/t3/retire").status_code == 204)
    eventually(lambda: service.http.get("/turbines/t3/status").status_code == 404)
    service.publish("wind/t3/samples", *rows())
    assert stored(service, "T3") == expected()
    put_plan(service, "t3")
    assert stored(service, "t3") == expected()


def test_a_where_that_matches_nothing_is_shown_as_unread_until_it_is_mended(service):
    service.publish("wind/where/samples", *rows(unit="WTG1"))
    (alert,) = eventually(lambda: unread_alerts(service, "where"))
    assert "'WTG1'" in alert["evidence"] and "'wtg1'" in alert["evidence"]
    topic = service.get("/turbines/where/commissioning")["topics"][0]
    assert (topic["topic"], topic["messages"], topic["unread"]) == ("wind/where/samples", 20, 20)
    assert not topic["is_read"]
    put_plan(service, "where", source('where = { unit = "WTG1" }'))
    assert stored(service, "where") == expected()
    assert "wind/where/samples" not in unread(service, "where")
    eventually(lambda: not unread_alerts(service, "where"))


def test_a_where_that_is_added_takes_away_the_rows_of_other_turbines(service):
    service.publish("wind/narrowed/samples", *(each | {"power_kw": -1} for each in rows(unit="b")), *rows(unit="a"))
    service.calculated("narrowed", 20)
    put_plan(service, "narrowed", source('where = { unit = "a" }'))
    assert stored(service, "narrowed") == expected()
    assert service.status("narrowed")["ingest"]["conflicts"] == 0
    assert not unread_alerts(service, "narrowed")


def test_refused_messages_are_read_once_their_time_column_is_named(service):
    service.publish("wind/zeit/samples", *rows(name="Zeit"))
    assert service.status("zeit")["ingest"]["refused"] == 20
    assert unread(service, "zeit")["wind/zeit/samples"]["cause"] == "refused"
    put_plan(service, "zeit", source('time_column = "Zeit"'))
    assert stored(service, "zeit") == expected()
    assert service.status("zeit")["ingest"]["refused"] == 0
    assert service.get("/turbines/zeit/commissioning")["refused"] == []


def test_refusals_on_a_shared_topic_are_those_of_the_turbine_that_refuses(service):
    service.publish("shared", *rows())
    put_plan(service, "reads", source('topic = "shared"'))
    service.calculated("reads", 20)
    put_plan(service, "refuses", source('topic = "shared"', 'time_column = "Zeit"'))
    service.calculated("refuses")
    assert [service.status(each)["ingest"]["refused"] for each in ("reads", "refuses")] == [0, 20]
    put_plan(service, "refuses", source('topic = "elsewhere"'))
    service.calculated("refuses")
    assert service.status("refuses")["ingest"]["refused"] == 0


def test_a_mended_time_zone_moves_the_earlier_rows(service):
    service.publish("wind/zone/samples", *rows(spelling="%Y-%m-%d %H:%M:%S"))
    assert stored(service, "zone") == expected()
    put_plan(service, "zone", source('time_zone = "Pacific/Auckland"'))
    assert stored(service, "zone") == expected(start_ms=START_MS - 13 * HOUR_MS)
    assert service.status("zone")["ingest"].items() >= {"rows": 20, "duplicates": 0, "conflicts": 0}.items()
    starts = [each["start"] for each in service.get("/turbines/zone/segments")["items"]]
    assert starts == ["2026-03-03T21:00:00Z"]


def test_a_row_that_moves_onto_an_equal_one_is_not_lost_as_a_repeat(service):
    hourly = [each | {"power_kw": 5} for each in rows(5, spelling="%Y-%m-%d %H:%M:%S", step_s=3600)]
    service.publish("wind/steady/samples", *hourly)
    put_plan(service, "steady", source('time_zone = "Europe/Berlin"'))
    assert stored(service, "steady") == [(START_MS + hours * HOUR_MS, 5) for hours in range(-1, 4)]


def test_a_mended_date_order_reaches_the_misread_and_the_refused(service):
    service.publish(
        "wind/order/samples", *rows(spelling="%d/%m/%Y %H:%M:%S"), {"time": "14/03/2026 10:00", "power_kw": 7}
    )
    assert stored(service, "order") == expected(start_ms=START_MS + 30 * 24 * HOUR_MS)
    put_plan(service, "order", source('date_order = "dmy"'))
    assert stored(service, "order") == [*expected(), (START_MS + 240 * HOUR_MS, 7)]


def test_a_mended_format_unwraps_the_earlier_messages(service):
    metrics = [{"name": "mast", "fields": {"power_kw": value}, "timestamp": time_ms} for time_ms, value in expected()]
    service.publish("wind/format/samples", *metrics)
    service.calculated("format", 20)
    put_plan(service, "format", source())
    assert stored(service, "format") == expected()


def test_a_backlog_of_5_mb_and_20_001_rows_in_one_message_is_read(service):
    backlog = json.dumps(rows(20_001, note="x" * 200)).encode()
    assert len(backlog) > 5e6
    service.publish("wind/large/samples", backlog)
    assert stored(service, "large") == expected(20_001)
    assert service.status("large")["ingest"]["last_message"]


def test_rows_stay_when_the_logger_moves_to_another_topic(service):
    service.publish("old/mast", *rows(10))
    service.publish("new/mast", *rows(10, 10))
    put_plan(service, "moved", source('topic = "new/mast"'))
    assert stored(service, "moved") == expected()


def test_rows_stay_when_the_logger_renames_its_time_column(service):
    service.publish("wind/renewed/samples", *rows(10), *rows(10, 10, name="Zeit"))
    put_plan(service, "renewed", source('time_column = "Zeit"'))
    assert stored(service, "renewed") == expected()
    assert "wind/renewed/samples" not in unread(service, "renewed")


def test_rows_go_when_the_topic_was_that_of_another_logger(service):
    service.publish("theirs/mast", *(each | {"power_kw": -1} for each in rows()))
    service.publish("ours/mast", *rows())
    put_plan(service, "swapped", source('topic = "ours/mast"'))
    assert stored(service, "swapped") == expected()


def test_no_value_of_a_burst_without_times_counts_and_a_live_one_does(service):
    service.publish("bare/power_kw", *[b"2000"] * 7)
    service.publish("bare/wind_speed_1_mps", b"8.5")
    service.calculated("bare", rows=1)
    assert "came in a burst" in unread(service, "bare")["bare/power_kw"]["reason"]
    (found,) = service.get("/turbines/bare/commissioning")["sources"]
    assert {each["channel"]: each["value"] for each in found["channels"] if each["time"]} == {"wind_speed_1_mps": 8.5}


def test_the_last_of_a_burst_of_held_status_values_counts(service):
    service.publish("held/turbine_available", b"1", b"0", b"1", b"1", b"0")
    service.calculated("held", rows=1)
    with Database(service.db) as database, database.reading() as connection:
        (found,) = read_arrivals(connection, "held")
    assert found.rows.fields["turbine_available"].tolist() == [0]


def test_values_taken_for_a_burst_return_when_the_sample_interval_is_mended(service):
    for value in (b"1", b"2", b"3"):
        service.publish("fast/power_kw", value)
        service.calculated("fast")
    assert stored(service, "fast") == []
    put_plan(service, "fast", source('topic = "fast/+"', "sample_seconds = 0.001"))
    assert [value for _, value in stored(service, "fast")] == [1, 2, 3]


def test_a_campbell_loggers_state_raises_no_alert_but_its_unread_data_does(service):
    def evidence():
        return " ".join(each["evidence"] for each in unread_alerts(service))

    service.publish("cs/v2/state/ABCD-EFGH-1234", *[{"clientID": "CR6_945", "state": "online"}] * 40)
    service.publish("cs/v2/data/ABCD-EFGH-1234/OneSec", *rows())
    eventually(lambda: "cs/v2/data" in evidence())
    assert "cs/v2/state" not in evidence()


def test_a_backup_holds_the_unread_messages(service, tmp_path, postgres):
    service.publish("wind/later/samples", *rows())
    db = postgres.new_database()
    for command in (["backup", tmp_path / "b", "--db", service.db], ["restore", tmp_path / "b", "--db", db]):
        assert windwatch(*command).returncode == 0
    with Service(tmp_path, write_plan(tmp_path, "later"), db=db) as restored:
        assert stored(restored, "later") == expected()


def test_in_a_fleet_the_turbines_worker_reads_what_reached_another(tmp_path, postgres):
    db = postgres.new_database()
    north, south = (
        Service(tmp_path / name, write_plan(tmp_path / name / "plans", name).parent, "--worker", name, db=db)
        for name in ("north", "south")
    )
    with north, south:
        north.publish("wind/south/samples", *rows(10))
        eventually(lambda: stored(south, "south") == expected(10))
        north.publish("wind/south/samples", *rows(10, 10))
        north.publish("wind/later/samples", *rows())
        north.kill()
        put_plan(south, "later")
        eventually(lambda: (stored(south, "south"), stored(south, "later")) == (expected(), expected()))
        assert not unread_alerts(south, "south")


def test_at_a_broker_a_wrong_topic_loses_nothing_and_queued_values_without_a_time_do_not_count(tmp_path, mosquitto):
    right = source() + '\n[[sources]]\nname = "bare"\ntopic = "bare/+"\nsample_seconds = 0.001'
    with Service(tmp_path, write_plan(tmp_path / "plans", "t1", right).parent, broker=mosquitto.url) as service:
        put_plan(service, "t1", right.replace(source(), source('topic = "typo"')))
        service.publish("wind/t1/samples", *rows())
        eventually(lambda: [each["messages"] for each in unread(service, "t1").values()] == [20])
        put_plan(service, "t1", right)
        service.calculated("t1", 20)
        service.stop()
        service.publish("bare/power_kw", b"2000")
        service.start()
        assert "kept from earlier" in eventually(lambda: unread(service, "t1"))["bare/power_kw"]["reason"]
        assert stored(service, "t1") == expected()
