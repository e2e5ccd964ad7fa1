"""The duration test's progress report, through a running service to a real receiver."""

from datetime import date

import pytest

from service.notices.common import body_lines, subject
from service.storage import outbox
from service.storage.database import Database
from service.worker.progress import enqueue_once
from stream_calc.progress import period_due
from tests.support.mast import CUP_1, CUP_2, record_messages
from tests.support.planted import ms, plan_of
from tests.support.receivers import WebReceiver
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually


@pytest.mark.parametrize(
    ("every", "now", "period"),
    [
        ("weekly", "2025-03-02T22:59Z", date(2025, 2, 24)),
        ("weekly", "2025-03-02T23:00Z", date(2025, 3, 3)),  # Monday in Paris
        ("daily", "2025-03-05T12:00Z", date(2025, 3, 5)),
        ("monthly", "2025-04-30T12:00Z", date(2025, 4, 1)),  # the one after the test's end
        ("monthly", "2025-05-01T12:00Z", None),
        (None, "2025-03-05T12:00Z", None),
    ],
)
def test_periods_are_the_sites_and_end_with_the_test(every, now, period):
    plan = plan_of(site={"time_zone": "Europe/Paris"}, test={"end": "2025-03-20"}, duration={"progress_report": every})
    assert period_due(plan, ms(now)) == period


def test_a_report_is_sent_once_in_its_period_whoever_looks(tmp_path, database_url):
    plan = write_plan(tmp_path, "t1", '[duration]\nprogress_report = "monthly"')
    with WebReceiver() as hook, Service(tmp_path, plan, "--webhook", hook.url, db=database_url) as service:
        service.publish("wind/t1/segments", record_messages(0, 12, power_kw=500, **{CUP_1: 8, CUP_2: 7}))
        (sent,) = eventually(lambda: [each for each in hook.notices() if each["event"] == "progress"])
    notice = outbox.Notice.model_validate(sent)
    assert subject(notice).startswith("Progress, t1: ")
    assert "Production: 2.0 of 1,500 h, not met" in body_lines(notice)
    assert any(line.startswith("Open since") and "disagree" in line for line in body_lines(notice))

    with Database.open(database_url) as database:  # as a worker that starts later finds it
        for period in (notice.progress.period, date(2100, 1, 1), date(2100, 1, 1)):
            assert enqueue_once(database, "t1", period, ["webhook 1"], "another")
        with database.reading() as connection:
            queued = [each.id for each in outbox.deliveries(connection, "t1", 100, 0)[0] if each.event == "progress"]
    assert queued == [f"{notice.id[:-10]}2100-01-01", notice.id]
