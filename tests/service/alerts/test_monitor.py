"""The service's own conditions, with the time passed in."""

import orjson
import pytest

from ingest.payloads.decoder import Decoder
from service.alerts.monitor import LiveAlertMonitor, SavedState
from service.storage.alerts import find_alerts
from service.storage.database import Database
from stream_calc.times import DAY_MS, MINUTE_MS, SECOND_MS
from tests.support.mast import CUP_1, CUP_2, RECORD_MS, START_MS, plan_with, record_messages, sample_messages


class Bench:
    def __init__(self, database):
        self.database, self.now_ms, self.plan = database, START_MS, plan_with()
        self.restart()

    def restart(self):
        self.monitor = LiveAlertMonitor(self.now_ms)
        self.use(self.plan)

    def use(self, plan):
        self.plan, self.decoder = plan, Decoder([plan])
        with self.database.reading() as connection:
            self.monitor.set_plans({"t1": plan}, SavedState.read(connection), self.now_ms)

    def send(self, payload, source="samples", retained=False):
        encoded = payload if isinstance(payload, bytes) else orjson.dumps(payload)
        self.monitor.take(self.decoder.decode(f"wind/t1/{source}", encoded, self.now_ms, retained), self.now_ms)

    def stream(self, seconds, **changes):
        for row in sample_messages(self.now_ms // 1000, seconds, **changes):
            self.send(row)
            self.now_ms += SECOND_MS

    def alerts(self, after_minutes=0, service_problem=None):
        self.now_ms += round(after_minutes * MINUTE_MS)
        self.monitor.check(service_problem, self.now_ms)
        with self.database.writing() as connection:
            self.monitor.take_updates().write(connection)
            return find_alerts(connection, 100, 0)[0][::-1]

    def states(self, after_minutes=0):
        return [(each.kind, each.state) for each in self.alerts(after_minutes)]


@pytest.fixture
def bench(tmp_path):
    with Database.open(f"sqlite:///{tmp_path / 'windwatch.db'}") as database:
        yield Bench(database)


def test_a_dead_logger_is_one_alert_for_all_its_channels_and_sources(bench):
    bench.stream(100)
    bench.send(record_messages(0, 1), "segments")
    assert bench.states(4.9) == []
    assert bench.states(0.2) == bench.states(60) == [("silence", "open")]
    bench.stream(1)
    bench.send(record_messages(6, 1), "segments")
    assert bench.states() == [("silence", "resolved")]


def test_a_source_that_stays_silent_is_missed_once_the_other_is_back(bench):
    bench.stream(1)
    bench.send(record_messages(0, 1), "segments")
    bench.alerts(60)
    bench.stream(1)
    assert [(each.source, each.state) for each in bench.alerts(1)] == [("samples", "resolved"), ("segments", "open")]


def test_nobody_misses_a_replay_or_a_source_that_never_spoke(bench):
    bench.now_ms += 30 * DAY_MS
    bench.send(record_messages(0, 9), "segments")
    assert bench.states(600) == []


def test_retained_messages_and_restarts_do_not_end_a_silence(bench):
    bench.stream(1)
    (opened,) = bench.alerts(6)
    for _ in range(2):
        bench.restart()
        bench.send(sample_messages(START_MS // 1000, 1), retained=True)
        bench.send(b"8.21", retained=True)
        assert bench.alerts(6) == [opened]
    bench.stream(1)
    assert [(each.id, each.state) for each in bench.alerts()] == [(opened.id, "resolved")]


def test_the_services_own_downtime_is_not_held_against_a_device(bench):
    bench.stream(1)
    bench.alerts(60 / MINUTE_MS)
    bench.now_ms += DAY_MS
    bench.restart()
    assert bench.states(4) == []
    assert bench.states(2) == [("silence", "open")]


def test_a_silence_names_its_cause(bench):
    bench.stream(1)
    assert bench.alerts(6, service_problem="the broker does not answer")[0].cause == "broker_away"
    bench.stream(1)
    bench.send({CUP_1: 8})
    alert = bench.alerts(6)[1]
    assert (alert.cause, 'no field "time"' in alert.evidence) == ("messages_refused", True)


def test_a_clock_so_far_ahead_that_its_rows_are_refused(bench):
    bench.send(sample_messages((START_MS + 2 * DAY_MS) // 1000, 1))
    assert [(each.kind, each.cause) for each in bench.alerts()] == [("clock", "clock_ahead")]


def test_a_dead_cup_outlasts_a_restart_and_a_replay_does_not_repeat_it(bench):
    bench.stream(100)
    bench.stream(56, **{CUP_2: 0.2})
    (opened,) = bench.alerts()
    bench.restart()
    bench.stream(60, **{CUP_2: 0.2})
    assert bench.alerts() == [opened]
    bench.stream(30)
    (resolved,) = bench.alerts()
    assert (resolved.id, resolved.state) == (opened.id, "resolved")
    bench.restart()
    bench.send(sample_messages(START_MS // 1000 + 101, 110, **{CUP_2: 0.2}))
    assert bench.alerts() == [resolved]


@pytest.mark.parametrize(
    "change",
    [
        {"alerts": {"off": ["silence"]}},
        {"sources": [{"name": "other"}]},
        {"test": {"end": "2020-01-01T00:05:00Z"}},
    ],
)
def test_a_plan_that_no_longer_watches_a_source_ends_its_alert(bench, change):
    bench.stream(1)
    bench.alerts(6)
    bench.use(plan_with(**change))
    assert bench.states() == bench.states(60) == [("silence", "resolved")]


def test_a_burst_is_a_backlog_for_a_moment_and_a_stream_is_none(bench):
    bench.stream(700)
    bench.send(record_messages(0, 9), "segments")
    assert not bench.monitor.has_backlog("t1", bench.now_ms)
    bench.now_ms += 10 * MINUTE_MS + 100 * SECOND_MS
    for row in sample_messages(bench.now_ms // 1000 - 700, 700):
        bench.send(row)
    assert bench.monitor.has_backlog("t1", bench.now_ms)
    assert not bench.monitor.has_backlog("t1", bench.now_ms + 3 * SECOND_MS)


@pytest.mark.parametrize(("speed", "is_backlog"), [(1, False), (100, False), (600, True), (100_000, True)])
def test_a_paced_replay_of_history_is_a_backlog_too(bench, speed, is_backlog):
    bench.now_ms += 30 * DAY_MS
    for row in record_messages(0, 30):
        bench.now_ms += RECORD_MS // speed
        bench.send(row, "segments")
    assert bench.monitor.has_backlog("t1", bench.now_ms) == is_backlog
