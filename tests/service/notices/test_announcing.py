"""From what the detectors find to notices in the outbox, on both databases and with the time passed in."""

import asyncio

import pytest

from service.notices.delivery import NoticeSender, apply_changes, due_changes
from service.storage import alerts, outbox
from service.storage.alerts import (
    acknowledge,
    find_alerts,
    open_alert,
    open_counts,
    record_alerts,
    resolve_alert,
    with_acknowledgements,
)
from service.storage.database import Database
from service.storage.imports import StagedRows, begin_import, end_import
from service.storage.outbox import Notice
from service.storage.stale import clear_marks, mark_stale, stale_marks
from stream_calc.alerts.model import Fault, Finding
from stream_calc.times import DAY_MS, FOREVER_MS, MINUTE_MS
from tests.support.mast import CUP_1, CUP_2, RECORD_MS, START_MS, plan_with

NOW_MS = START_MS + 30 * DAY_MS


def finding(opened, resolved=None):
    """Its times are numbers of records."""
    since_ms, opened_ms = START_MS + (opened - 3) * RECORD_MS, round(START_MS + opened * RECORD_MS)
    resolved_ms = resolved and START_MS + resolved * RECORD_MS
    return Finding("stuck_sensor", CUP_2, "dead_sensor", "It stood.", since_ms, opened_ms, resolved_ms, resolved_ms)


class Desk:
    def __init__(self, database):
        self.database = database

    def do(self, change, *arguments, **more):
        with self.database.writing() as connection:
            return change(connection, *arguments, **more)

    def record(self, *findings):
        self.do(record_alerts, "t1", [each.alert("t1") for each in findings])
        return self.alerts()

    def alerts(self):
        return self.do(find_alerts, 100, 0)[0][::-1]

    def announce(self, backlog=False, now_ms=NOW_MS):
        changes = self.do(due_changes, {"t1"}, lambda *_: backlog, now_ms)
        applied = self.do(apply_changes, changes, ["webhook 1"], "main", now_ms)
        return [(each.notice.event, each.alert.state) for each in applied if each.notice]


@pytest.fixture
def desk(database_url):
    with Database.open(database_url) as database:
        yield Desk(database)


def test_late_data_moves_an_alert_erases_it_and_brings_it_back_under_one_id(desk):
    (first,) = desk.record(finding(10))
    assert desk.announce() == [("opened", "open")]
    (moved,) = desk.record(finding(8))
    assert (moved.id, moved.opened < first.opened, desk.announce()) == (first.id, True, [])

    computed = finding(8).alert("t1")
    assert desk.do(acknowledge, computed.id, "operator").id == first.id
    assert [each.state for each in desk.do(with_acknowledgements, "t1", [computed])] == ["acknowledged"]
    assert [(each.state, each.acknowledged_by) for each in desk.record(finding(9))] == [("acknowledged", "operator")]
    assert (desk.do(open_counts), desk.announce()) == ({"t1": 1}, [])

    assert [each.state for each in desk.record()] == ["retracted"]
    assert (desk.do(open_counts), desk.announce()) == ({}, [("resolved", "retracted")])
    assert [(each.id, each.state) for each in desk.record(finding(9, 20), finding(50, 60))][:1] == [
        (first.id, "resolved")
    ]
    assert desk.announce() == []


def test_of_two_alerts_that_late_data_joins_the_one_that_people_know_stays(desk):
    _, known = desk.record(finding(10, 20), finding(25))
    desk.announce()
    assert {each.id: each.state for each in desk.record(finding(11))}[known.id] == "open"
    assert desk.announce() == []


def test_a_stall_that_the_segments_confirm_is_still_one_alert(desk):
    desk.do(open_alert, "t1", finding(10.1))
    assert desk.announce() == [("opened", "open")]
    (alert,) = desk.record(finding(12))
    desk.do(resolve_alert, "t1", Fault("stuck_sensor", CUP_2), START_MS + 13 * RECORD_MS)
    assert desk.announce() == [("resolved", "resolved")]
    for found in ([finding(12)], [finding(12, 16)], []):
        assert [(each.id, each.state) for each in desk.record(*found)] == [(alert.id, "resolved")]
    assert desk.announce() == []


def test_only_what_is_open_once_the_backlog_has_drained_is_notified(desk):
    desk.record(finding(10))
    assert desk.announce(backlog=True) == []
    desk.do(mark_stale, "t1", [(0, 1)])
    assert desk.announce() == []
    desk.do(clear_marks, desk.do(stale_marks, "t1"))
    with StagedRows("segments") as staged:
        entry = begin_import(desk.database, plan_with(), staged, "year.csv")
    assert desk.announce(now_ms=entry.touched_ms) == []
    end_import(desk.database, entry)
    desk.record(finding(10, 20), finding(30, 40), finding(50))
    assert desk.announce() + desk.announce() == [("opened", "open")]


def test_a_fault_of_this_minute_waits_for_no_backlog(desk):
    desk.record(finding(10))
    assert desk.announce(backlog=True, now_ms=finding(10).opened_ms + MINUTE_MS) == [("opened", "open")]


def test_a_silence_holds_back_what_it_covers_until_it_ends(desk):
    def silence(**matching):
        return desk.do(
            alerts.add_silence,
            0,
            **{"turbine": "t1", "from_ms": 0, "to_ms": FOREVER_MS // 10**4} | matching,
            reason="visit",
        )

    silence(turbine="t2"), silence(kind="icing"), silence(channel="power_kw")
    visit = silence(channel=CUP_2)
    assert [each.silenced for each in desk.record(finding(10))] == [True]
    assert desk.announce() == []
    desk.record(finding(10, 20), finding(30))
    assert desk.announce() == []
    desk.do(alerts.end_silence, visit.id, 1)
    assert desk.announce() == [("opened", "open")]
    silence()
    desk.record(finding(10, 20), finding(30, 40))
    assert desk.announce() == [("resolved", "resolved")]


def opened_and_resolved(desk):
    for found in (finding(10), finding(10, 20)):
        desk.record(found)
        desk.announce()


def test_retries_back_off_and_a_resolving_never_overtakes_its_opening(desk):
    opened_and_resolved(desk)
    now_ms, pauses_s = NOW_MS, []
    for _ in range(8):
        due = desk.do(outbox.next_due, "webhook 1", "main", now_ms)
        assert Notice.model_validate_json(due.body).event == "opened"
        assert desk.do(outbox.take, due, "main", now_ms)
        desk.do(outbox.record_attempt, due, "it answered 503", now_ms)
        with desk.database.reading() as connection:
            pauses_s.append(
                next(s for s in range(99) if outbox.next_due(connection, "webhook 1", "main", now_ms + 1000 * s))
            )
        now_ms += 1000 * pauses_s[-1]
    assert pauses_s == [1, 2, 4, 8, 16, 32, 60, 60]
    stuck = [desk.do(outbox.is_stuck, ["webhook 1"], "main", NOW_MS + each * MINUTE_MS) for each in (14, 16)]
    assert stuck == [False, True]  # which stops the heartbeat
    desk.do(outbox.record_attempt, due, None, now_ms)
    assert Notice.model_validate_json(desk.do(outbox.next_due, "webhook 1", "main", now_ms).body).event == "resolved"


def test_a_receiver_that_asks_for_a_pause_is_sent_no_other_notice_either(desk):
    desk.record(finding(30), finding(40)._replace(channel="power_kw"))
    assert len(desk.announce()) == 2
    due = desk.do(outbox.next_due, "webhook 1", "main", NOW_MS)
    desk.do(outbox.record_attempt, due, "it answered 429", NOW_MS, 300)
    assert [bool(desk.do(outbox.next_due, "webhook 1", "main", NOW_MS + 1000 * s)) for s in (299, 300)] == [False, True]


def test_a_refused_notice_holds_up_none_and_is_not_sent_after_its_successor(desk):
    opened_and_resolved(desk)
    desk.do(outbox.record_refusal, desk.do(outbox.next_due, "webhook 1", "main", NOW_MS), "it answered 400", "old")
    resolved = desk.do(outbox.next_due, "webhook 1", "main", NOW_MS)
    desk.do(outbox.record_attempt, resolved, None, NOW_MS)
    desk.do(outbox.retry_refused, "webhook 1", "new", "main", NOW_MS)
    assert desk.do(outbox.next_due, "webhook 1", "main", NOW_MS + DAY_MS) is None
    assert not desk.do(outbox.is_stuck, ["webhook 1"], "main", NOW_MS + DAY_MS)


def test_the_heartbeat_stops_while_a_receiver_has_refused_its_latest_notice(desk):
    desk.record(finding(10))
    desk.announce()
    desk.do(outbox.record_refusal, desk.do(outbox.next_due, "webhook 1", "main", NOW_MS), "it answered 410", "old")
    assert [desk.do(outbox.is_stuck, [each], "main", NOW_MS) for each in ("webhook 1", "webhook 2")] == [True, False]


def test_workers_leave_each_others_notices_alone_until_one_is_gone(desk):
    opened_and_resolved(desk)
    assert desk.do(outbox.next_due, "webhook 1", "north", NOW_MS + MINUTE_MS) is None
    events = []

    class Listener:
        name = "webhook 1"

        async def send(self, notice):
            events.append(notice.event)

    async def all_try_at_once():
        senders = [NoticeSender(desk.database, worker, Listener()) for worker in ("north", "south", "east")]
        while any(await asyncio.gather(*(each.attempt() for each in senders))):
            pass

    asyncio.run(all_try_at_once())
    assert events == ["opened", "resolved"]


def disagreement(opened, resolved=None, cause="dead_sensor", channel=CUP_2):
    return finding(opened, resolved)._replace(kind="anemometer_disagreement", cause=cause, channel=channel)


@pytest.mark.parametrize("low_cup", [CUP_2, CUP_1], ids=["stopped", "frozen above the other"])
def test_one_dead_cup_is_one_incident_with_one_notice_of_its_start_and_one_of_its_end(desk, low_cup):
    first, second = desk.record(finding(10), disagreement(12, channel=low_cup))
    assert first.incident == second.incident == first.id
    assert desk.announce() == [("opened", "open")]
    desk.record(finding(10, 20), disagreement(12, channel=low_cup))
    assert desk.announce() == []
    desk.record(finding(10, 20), disagreement(12, 26, channel=low_cup))
    assert (desk.announce(), desk.announce()) == ([("resolved", "resolved")], [])


def test_a_silence_of_one_alert_covers_its_whole_incident_and_no_other(desk):
    period = {"from_ms": 0, "to_ms": 4_000_000_000_000, "reason": "Known"}
    desk.do(alerts.add_silence, 0, turbine="t1", kind="stuck_sensor", channel=CUP_2, **period)
    assert [each.silenced for each in desk.record(finding(10), disagreement(12))] == [True, True]
    desk.record(finding(10, 20), disagreement(12))
    assert desk.announce() == []
    desk.record(finding(10, 20), disagreement(12, 26), disagreement(40))
    assert desk.announce() == [("opened", "open")]


def test_a_cup_that_dies_long_after_it_began_to_read_low_is_notified_again(desk):
    desk.record(disagreement(10, cause="drift"))
    assert desk.announce() == [("opened", "open")]
    desk.record(disagreement(10, cause="drift"), finding(500), finding(501)._replace(channel=CUP_1))
    assert desk.announce() == [("opened", "open")] * 2
