"""Alerts through a running service, to real receivers."""

import json
import time
from datetime import UTC, datetime, timedelta

import pytest

from ingest.mqtt.publisher import publish_all
from tests.support.mast import CUP_1, CUP_2, record_messages, sample_messages
from tests.support.receivers import MailReceiver, WebReceiver
from tests.support.service import Service, receive, write_plan
from tests.support.waiting import eventually

LOW = {CUP_1: 8, CUP_2: 7}
DISAGREEING, AGREEING = record_messages(0, 3, **LOW), record_messages(3, 6)
DUE = f'[[instruments]]\nchannel = "{CUP_1}"\nserial = "<b>1</b>"\ndue = 2001-01-01'
PLANS = dict.fromkeys(("handled", "visited", "history", "dead", "clock", "late", "aged"), "") | {"due": DUE}


def alerts_of(service, turbine, **query):
    return service.get("/alerts", turbine=turbine, **query)["items"]


def outbox_of(service, turbine):
    return service.get("/notices", turbine=turbine)["items"][::-1]


def events(hook, turbine):
    return [(each["event"], each["alert"]["kind"]) for each in hook.notices(turbine)]


@pytest.fixture(scope="module")
def hook():
    with WebReceiver() as receiver:
        yield receiver


@pytest.fixture(scope="module")
def service(tmp_path_factory, hook):
    folder = tmp_path_factory.mktemp("alerts")
    plans = [write_plan(folder, name, more) for name, more in PLANS.items()]
    with Service(folder, *plans, "--webhook", hook.url, "--heartbeat", f"{hook.url}/alive") as running:
        yield running


def test_an_alert_opens_is_acknowledged_and_resolves_everywhere(service, hook):
    with service.live("handled") as socket:
        receive(socket, "status")
        service.publish("wind/handled/segments", *DISAGREEING)
        alert = receive(socket, "alert")
        assert (alert["kind"], alert["channel"], alert["state"]) == ("anemometer_disagreement", CUP_2, "open")
        assert service.status("handled")["open_alerts"] == alerts_of(service, "handled", state="open") == [alert]
        assert eventually(lambda: hook.notices("handled")) == [
            {"id": f"{alert['id']}-1", "event": "opened", "alert": alert, "progress": None}
        ]

        acknowledged = service.post(f"/alerts/{alert['id']}/acknowledge", {"author": "operator"})
        assert (acknowledged["state"], acknowledged["acknowledged_by"]) == ("acknowledged", "operator")
        assert receive(socket, "alert") == service.post(f"/alerts/{alert['id']}/acknowledge") == acknowledged
        assert [(each["id"], each["state"]) for each in service.calculated("handled")["alerts"]] == [
            (alert["id"], "acknowledged")
        ]

        service.publish("wind/handled/segments", *AGREEING)
        assert receive(socket, "alert")["resolved"] == "2020-01-01T01:30:00Z"
    eventually(lambda: [event for event, _ in events(hook, "handled")] == ["opened", "resolved"])
    assert service.status("handled")["open_alerts"] == []


def test_a_silence_for_a_mast_visit(service, hook):
    tomorrow = (datetime.now(UTC) + timedelta(days=1)).isoformat()
    silence = service.post("/silences", {"turbine": "visited", "to": tomorrow, "reason": "Mast visit"})
    assert service.get("/silences", turbine="visited")["items"] == [silence]
    with service.live("visited") as socket:
        receive(socket, "status")
        service.publish("wind/visited/segments", *DISAGREEING)
        assert receive(socket, "alert")["silenced"]
    assert outbox_of(service, "visited") == []
    assert service.http.delete(f"/silences/{silence['id']}").json()["state"] == "expired"
    eventually(lambda: events(hook, "visited") == [("opened", "anemometer_disagreement")])


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "complaint"),
    [
        ("POST", "/alerts/none/acknowledge", None, 404, "no alert"),
        ("GET", "/alerts?turbine=none", None, 404, "no turbine"),
        ("GET", "/alerts?state=shut", None, 422, "'acknowledged'"),
        ("DELETE", "/silences/999", None, 404, "no silence"),
        ("POST", "/silences", {"to": "2001-01-01T00:00Z"}, 422, "future"),
        ("POST", "/silences", {"to": "2199-01-01T00:00Z", "channel": "wind_speed_2"}, 422, CUP_2),
    ],
)
def test_a_wrong_request_is_told_why(service, method, path, body, status, complaint):
    answer = service.http.request(method, path, json=body and {"turbine": "visited", "reason": "Visit", **body})
    assert (answer.status_code, complaint in answer.json()["detail"]) == (status, True)


def test_history_notifies_only_of_what_is_open_at_its_end(service, hook):
    rows = [row for day in range(20) for row in record_messages(9 * day, 3, **LOW) + record_messages(9 * day + 3, 6)]
    service.publish("wind/history/segments", rows + record_messages(180, 3, **LOW))
    (notice,) = eventually(lambda: hook.notices("history"))
    assert service.get("/alerts", turbine="history", limit=1)["total"] == 21
    assert [each["alert"] for each in outbox_of(service, "history")] == [notice["alert"]["id"]]


def test_late_data_retracts_an_alert(service, hook):
    service.publish("wind/late/segments", [row for number in (0, 4, 8) for row in record_messages(number, 1, **LOW)])
    (opened,) = eventually(lambda: hook.notices("late"))
    service.publish("wind/late/segments", record_messages(1, 3) + record_messages(5, 3))
    assert service.calculated("late", rows=9)["alerts"] == []
    (resolved,) = eventually(lambda: hook.notices("late")[1:])
    assert [resolved["alert"]] == alerts_of(service, "late") == [opened["alert"] | {"state": "retracted"}]


def test_a_dead_cup_alerts_on_under_a_minute_of_samples(service, hook):
    start_s = 1_600_000_200  # on a segment's edge, so that none closes
    service.publish("wind/dead/samples", *sample_messages(start_s, 100))
    service.publish("wind/dead/samples", *sample_messages(start_s + 100, 56, **{CUP_2: 0.2}))
    (notice,) = eventually(lambda: hook.notices("dead"))
    assert (notice["alert"]["channel"], notice["alert"]["cause"]) == (CUP_2, "dead_sensor")


def test_a_clock_that_jumps_ahead_and_back(service, hook):
    ahead_s = int(time.time()) + 3600
    service.publish("wind/clock/samples", {"time": ahead_s, CUP_1: 8.1})
    eventually(lambda: ("opened", "clock") in events(hook, "clock"))

    def send_on_time():
        service.publish("wind/clock/samples", {"time": int(time.time()), "power_kw": 900})
        return ("resolved", "clock") in events(hook, "clock")

    eventually(send_on_time)
    service.publish("wind/clock/samples", {"time": ahead_s, CUP_1: 6.3})  # the doubled hour
    (conflict,) = eventually(lambda: service.get("/turbines/clock/conflicts")["items"])
    assert [(each["kept"], each["other"]) for each in conflict["readings"]] == [(8.1, 6.3)]


def test_a_calibration_that_is_due_and_the_heartbeat(service, hook):
    assert "<b>1</b>" in eventually(lambda: hook.notices("due"))[0]["alert"]["evidence"]
    eventually(lambda: ("GET", "/alive") in [each[:2] for each in hook.requests])


def test_degradation_is_stored_and_notified(service, hook):
    months = [record_messages(144 * 31 * month, 150, **{CUP_1: 8, CUP_2: 8}) for month in range(3)]
    rows = [
        row | {"power_kw": 1000 - 100 * month + n % 5, CUP_1: 8 + n % 7 / 100, CUP_2: 8 + n % 9 / 100}
        for month, some in enumerate(months)
        for n, row in enumerate(some)
    ]
    service.publish("wind/aged/segments", rows)
    eventually(lambda: events(hook, "aged") == [("opened", "degradation")])
    assert [each["id"] for each in service.calculated("aged")["alerts"]] == [alerts_of(service, "aged")[0]["id"]]


def test_each_notice_arrives_once_across_failures_kills_and_a_replay(tmp_path):
    def settled():
        return all(each["delivered"] for each in outbox_of(service, "t1"))

    with WebReceiver(status=503) as hook, MailReceiver() as mail:
        receivers = ["--webhook", f"{hook.url}/hush", "--smtp", mail.url, "--email-to", "site@example.org"]
        with Service(tmp_path, write_plan(tmp_path, "t1"), *receivers) as service:
            service.publish("wind/t1/segments", *DISAGREEING)
            eventually(lambda: {bool(each["delivered"]) for each in outbox_of(service, "t1")} == {True, False})
            eventually(lambda: any("503" in (each["problem"] or "") for each in outbox_of(service, "t1")))
            service.kill()
            service.start()
            hook.status = 200
            eventually(settled)

            hook.gate.clear()  # it takes the next notice, but the service dies before it hears so
            service.publish("wind/t1/segments", *AGREEING)
            eventually(lambda: len(hook.notices()) >= 2)
            eventually(lambda: sum(bool(each["delivered"]) for each in outbox_of(service, "t1")) == 3)
            service.kill()
            hook.gate.set()
            service.start().publish("wind/t1/segments", *DISAGREEING, *AGREEING)
            (alert,) = service.calculated("t1", rows=9)["alerts"]
            eventually(settled)
            assert len(outbox_of(service, "t1")) == 4
    ids = [f"{alert['id']}-{number}" for number in (1, 2)]
    opened, *resolved = [(each["id"], each["event"], each["alert"]["id"]) for each in hook.notices()]
    assert (opened, set(resolved)) == ((ids[0], "opened", alert["id"]), {(ids[1], "resolved", alert["id"])})
    assert len(resolved) >= 2
    assert [each["Message-ID"] for each in mail.messages] == [f"<{each}@windwatch.invalid>" for each in ids]
    assert "hush" not in service.log.read_text()


def test_a_refused_notice_is_shown_and_sent_again_only_to_a_corrected_url(tmp_path):
    with (
        WebReceiver(status=410) as hook,
        Service(tmp_path, write_plan(tmp_path, "t1"), "--webhook", hook.url) as service,
    ):
        service.publish("wind/t1/segments", *DISAGREEING)
        (refused,) = eventually(lambda: [each for each in outbox_of(service, "t1") if each["refused"]])
        assert (refused["problem"], refused["next_attempt"]) == ("it answered 410 Gone", None)
        service.restart().publish("wind/t1/segments", *AGREEING)
        eventually(lambda: [each["refused"] for each in outbox_of(service, "t1")] == [True, True])
        assert len(hook.requests) == 2

        hook.status = 200
        service.arguments[service.arguments.index(hook.url)] += "/corrected"
        service.restart()
        eventually(lambda: [event for event, _ in events(hook, "t1")] == ["opened", "resolved"])


def test_retained_messages_at_a_broker_are_stored_once_and_end_no_silence(tmp_path, mosquitto):
    plan = write_plan(tmp_path, "t1", '[[sources]]\nname = "mast"\ntopic = "mast/#"\n[alerts]\nsilence_minutes = 0.005')
    row = json.dumps({"time": int(time.time()), CUP_1: 8}).encode()
    with Service(tmp_path, plan, broker=mosquitto.url) as service:
        publish_all(mosquitto.url, [("mast/row", row)], retain=True)
        (alert,) = eventually(lambda: alerts_of(service, "t1", kind="silence"))
        service.stop()
        mosquitto.stop()
        (mosquitto.folder / "mosquitto.db").unlink()  # it forgets the session, so what follows comes only as retained
        publish_all(mosquitto.start().url, [("mast/row", row), (f"mast/{CUP_2}", b"8.21")], retain=True)
        service.start()
        eventually(lambda: service.status("t1")["ingest"]["refused"])
        eventually(lambda: service.status("t1")["ingest"]["duplicates"])
        service.restart()
        assert service.status("t1")["ingest"]["rows"] == 1
        assert alerts_of(service, "t1", kind="silence") == [alert]
