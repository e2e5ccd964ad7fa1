"""Whatever the order of commits, packings and crashes, each committed row ends in the blocks once."""

from contextlib import ExitStack
from itertools import count

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.payloads.source_reader import DecodedMessage
from service.intake.batch import Batch
from service.intake.writer import writer_for
from service.storage.counts import Counts, counts
from service.storage.database import Database
from service.storage.journal import workers_with_entries
from service.storage.raw import read_arrivals
from stream_calc.rows import Row

TURBINES = ("t1", "t2", "t3")
NUMBERS = count()

row = st.tuples(st.integers(0, 5), st.sampled_from(["a", "b"]))
commit = st.lists(st.tuples(st.sampled_from(TURBINES), row), min_size=1, max_size=4)
step = st.one_of(commit, st.sets(st.sampled_from(TURBINES)), st.sampled_from(["pack_due", "crash"]))


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with Database.open(f"sqlite:///{tmp_path_factory.mktemp('writer')}/db") as database:
        yield database


@settings(max_examples=40)
@given(st.lists(step, min_size=4, max_size=12))
def test_each_committed_row_is_stored_once_and_in_order(database, steps):
    worker, sent = f"example-{next(NUMBERS)}", []
    with ExitStack() as held:
        writer = held.enter_context(writer_for(database, worker, {}))
        for step in steps:
            if step == "crash":
                held.close()
                writer = held.enter_context(writer_for(database, worker, {}))
            elif step == "pack_due":
                writer.check_due()
                writer.pack_due()
            elif isinstance(step, set):
                writer.pack([worker + turbine for turbine in sorted(step)])
            else:
                batch = Batch()
                for turbine, (hour, field) in step:
                    time_ms = 1_700_000_000_000 + hour * 3_600_000
                    batch.decoded.append(
                        DecodedMessage(worker + turbine, "samples", [Row(time_ms, {field: 1, "n": len(sent)})])
                    )
                    batch.received_ms.append(time_ms)
                    sent.append((turbine, time_ms))
                writer.commit(batch)
        writer.finish()
    with database.reading() as connection:
        assert worker not in workers_with_entries(connection)
        for turbine in TURBINES:
            own = {number: time_ms for number, (whose, time_ms) in enumerate(sent) if whose == turbine}
            stored = [n for each in read_arrivals(connection, worker + turbine) for n in each.rows.fields["n"].tolist()]
            assert stored == list(own)
            stamps = len(set(own.values()))
            assert counts(connection, worker + turbine) == Counts(rows=stamps, conflicts=len(own) - stamps)
