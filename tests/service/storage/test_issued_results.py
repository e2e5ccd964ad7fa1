"""A stored bundle keeps its bytes, whatever becomes of the blocks that it refers to."""

import hashlib
from tempfile import TemporaryFile

import numpy as np
import pytest
from sqlalchemy import func, select

from service.storage import issued_results, jobs, raw
from service.storage.appending import write_blocks
from service.storage.backups import back_up, restore_backup
from service.storage.blocks import Arrivals
from service.storage.database import Database
from service.storage.issued_results import BlockInFile, StoredResult
from service.storage.jobs import Job, running_jobs
from service.storage.tables import blocks, bundle_parts
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS


def add_rows(database, day, first=0):
    order = np.arange(first, first + 10)
    rows = Arrivals(Rows("mast", day * DAY_MS + order, {"power_kw": order * 1.5}), order, order, order * 0)
    with database.writing() as connection:
        write_blocks(connection, "t1", day, rows)


def change(database, statement):
    with database.writing() as connection:
        connection.execute(statement)


def count(database, column):
    with database.reading() as connection:
        return connection.scalar(select(func.count(column)))


def store(database, number=1, meanwhile=lambda: None, *, finish=True):
    """A file with the stored blocks between other bytes. Gives the result and the file's content."""
    with TemporaryFile() as file, database.reading() as connection:
        held = []
        for block in raw.stored_blocks(connection, "t1"):
            file.write(bytes([number]) * (block.day * 2**19))
            held.append(BlockInFile(block.id, file.tell(), block.size_bytes))
            file.write(raw.packed_block(connection, block.id))
        file.write(b"end")
        meanwhile()
        stored = issued_results.store_parts(database, file, held, Job(database, "t1", "issuing"))
        file.seek(0)
        content = file.read()
    assert (stored.sha256, stored.size_bytes) == (hashlib.sha256(content).hexdigest(), len(content))
    result = StoredResult("t1", number, 0, "QA", None, stored.sha256, stored.size_bytes, {})
    with database.writing() as connection:
        assert issued_results.is_whole(connection, stored)
        if finish:
            issued_results.store_result(connection, result, b"")
    return result, content


def download(database, result):
    return b"".join(issued_results.bundle_bytes(database, result))


@pytest.fixture(autouse=True)
def three_blocks(database):
    for day in (1, 2, 3):
        add_rows(database, day)


@pytest.mark.parametrize("while_issuing", [False, True])
def test_blocks_are_shared_until_they_change_or_go(database, while_issuing):
    def changes():
        add_rows(database, 1, first=10)  # the small block grows
        change(database, blocks.update().filter_by(day=2).values(withdrawn=True))
        change(database, blocks.delete().filter_by(day=3))
        add_rows(database, 4)  # SQLite gives it the id of the deleted one

    result, content = store(database, meanwhile=changes) if while_issuing else store(database)
    if not while_issuing:
        assert count(database, bundle_parts.c.block_copy) == 0
        changes()
    assert (count(database, bundle_parts.c.block_id), count(database, bundle_parts.c.block_copy)) == (1, 2)
    assert download(database, result) == content


def test_a_restored_database_keeps_the_bundle_as_well(database, database_url, tmp_path):
    result, content = store(database)
    back_up(database_url, tmp_path / "backup")
    restore_backup(tmp_path / "backup", f"sqlite:///{tmp_path / 'restored'}")
    with Database.open(f"sqlite:///{tmp_path / 'restored'}") as restored:
        change(restored, blocks.delete())
        assert download(restored, result) == content


def test_a_damaged_bundle_is_not_sent_to_its_end(database):
    result, _ = store(database)
    change(database, bundle_parts.update().filter_by(content=b"end").values(content=b"End"))
    with pytest.raises(RuntimeError, match="is damaged"):
        download(database, result)


def test_what_a_crash_left_is_no_result_and_goes_with_a_later_issue(database, monkeypatch):
    first, content = store(database)
    crashed, _ = store(database, 2, finish=False)
    with database.reading() as connection:
        assert issued_results.stored_results(connection, "t1") == [first]
        assert {each.step for each in running_jobs(connection, "t1")} == {"Storing the bundle"}
    store(database, 3)
    assert download(database, crashed)  # for all that is known, it is still being issued

    later_ms = jobs.now_ms() + jobs.ABANDONED_AFTER_MS + 1
    for module in (jobs, issued_results):
        monkeypatch.setattr(module, "now_ms", lambda: later_ms)
    with database.reading() as connection:
        assert running_jobs(connection, "t1") == []
    store(database, 4)
    assert count(database, bundle_parts.c.sha256.distinct()) == 3
    assert download(database, first) == content
