"""Transactions from several threads."""

from concurrent.futures import ThreadPoolExecutor

from service.storage.database import Database
from tests.support.waiting import eventually


def test_a_waiting_thread_writes_before_the_next_transaction_of_a_long_job(tmp_path):
    turns = []

    def write(who):
        with database.writing():
            turns.append(who)

    with Database.open(f"sqlite:///{tmp_path / 'test.db'}") as database, ThreadPoolExecutor(1) as thread:
        for _ in range(20):
            with database.writing():
                waiting = thread.submit(write, "intake")
                eventually(database._next_to_write.locked)
            write("job")
            waiting.result()
    assert turns == ["intake", "job"] * 20
