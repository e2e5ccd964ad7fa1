"""Imports, conflicts and gaps in the raw record."""

import random

import numpy as np
import pytest

from service.storage import imports
from service.storage.counts import Counts, all_stored_counts, counts
from service.storage.database import Database
from service.storage.gaps_and_conflicts import StoredGap, conflicts_in, gaps_in
from service.storage.imports import StagedRows, begin_import, import_rows, preview_import, store_import, withdraw_import
from service.storage.raw import read_arrivals
from service.storage.tables import blocks
from stream_calc.plan import Plan
from stream_calc.rows import Row, Rows
from stream_calc.times import ALL_TIME, DAY_MS, Span, to_iso

MIDNIGHT_MS = 20_000 * DAY_MS
TEN_MINUTES_MS = 600_000
PLAN = Plan.model_validate({"turbine": {"id": "t1"}})
TWO_LOGGERS = Plan.model_validate(
    {
        "turbine": {"id": "t1"},
        "sources": [
            {"name": "mast", "kind": "segments"},
            {"name": "scada", "kind": "segments", "stamp": "end"},
        ],
    }
)


def rows(source, readings, step_ms=1000):
    """`readings` are pairs of a step from midnight and a power, or a whole row's fields."""
    fields = [(step, each if isinstance(each, dict) else {"power_kw": each}) for step, each in readings]
    return Rows.of(source, [Row(MIDNIGHT_MS + step * step_ms, each) for step, each in fields])


def add(database, chunk, plan=PLAN):
    return import_rows(database, plan, chunk.source, "file.csv", [chunk])


def row_counts(entry):
    return entry.new, entry.merged, entry.repeated, entry.conflicting


def counted(database):
    with database.reading() as connection:
        return counts(connection, "t1")


def conflicts(database, plan=PLAN, period=ALL_TIME, skip=0, most=10_000):
    with database.reading() as connection:
        return conflicts_in(connection, plan, period, skip, most)


def gaps(database, plan=PLAN, period=ALL_TIME):
    with database.reading() as connection:
        return gaps_in(connection, plan, period, MIDNIGHT_MS + 100 * DAY_MS, 0, 100)[0]


def test_a_preview_gives_the_counts_of_the_import_and_stores_nothing(database):
    add(database, rows("samples", [(0, 5), (1, 6), (2, 7)]))
    chunks = [
        rows("samples", [(0, 5), (1, 60), (2, {"wind_speed_1_mps": 8})]),
        rows("samples", [(3, 1), (-1, 2), (3, 1)]),
    ]
    with StagedRows("samples") as staged:
        for chunk in chunks:
            staged.add(chunk)
        assert row_counts(preview_import(database, PLAN, staged, "file.csv")) == (2, 1, 2, 1)
    assert counted(database) == Counts(rows=3)
    entry = import_rows(database, PLAN, "samples", "file.csv", chunks)
    assert (row_counts(entry), entry.state, entry.total) == ((2, 1, 2, 1), "done", 6)
    assert (entry.first_ms, entry.last_ms) == (MIDNIGHT_MS - 1000, MIDNIGHT_MS + 3000)
    assert counted(database) == Counts(rows=5, duplicates=2, conflicts=1)


def test_withdrawing_an_import_lets_the_later_rows_count(database):
    wrong = add(database, rows("samples", [(0, 50), (1, 6), (2, 7)]))
    add(database, rows("samples", [(0, 5), (1, 6)]))
    assert counted(database) == Counts(rows=3, duplicates=1, conflicts=1)
    for _ in range(2):
        assert withdraw_import(database, PLAN, wrong).state == "withdrawn"
        assert counted(database) == Counts(rows=2)
    with database.reading() as connection:
        assert read_arrivals(connection, "t1")[0].rows.fields["power_kw"].tolist() == [5, 6]
    assert conflicts(database) == ([], 0)


def test_a_withdrawn_row_is_no_longer_the_newest(database):
    def newest():
        with database.reading() as connection:
            return all_stored_counts(connection)[0].newest_ms

    first, later = (
        add(database, rows("samples", [(0, 5), (1, 6)])),
        add(database, rows("samples", [(2, 7), (90_000, 8)])),
    )
    withdraw_import(database, PLAN, later)
    assert newest() == {"samples": MIDNIGHT_MS + 1000}
    withdraw_import(database, PLAN, first)
    assert newest() == {}


def test_an_import_resumes_where_it_broke_off_and_stops_when_withdrawn(database, monkeypatch):
    monkeypatch.setattr(imports, "BLOCK_VALUES", 41)  # ten rows of one field
    monkeypatch.setattr("service.storage.scratch.BLOCK_VALUES", 41)
    with StagedRows("samples") as staged:
        staged.add(rows("samples", [(second, second) for second in range(40)]))
        entry = begin_import(database, PLAN, staged, "file.csv")
        next(store_import(database, PLAN, entry, staged))
        again = store_import(database, PLAN, entry, staged)
        next(again), next(again)
        assert counted(database) == Counts(rows=20)
        withdraw_import(database, PLAN, entry)
        assert list(again) == []
    assert counted(database) == Counts()


def test_two_sources_conflict_over_one_segment_however_each_stamps_it(database):
    first = add(database, rows("mast", [(-2, 4), (-1, 5)], TEN_MINUTES_MS), TWO_LOGGERS)
    second = add(database, rows("scada", [(-1, 4), (0, 6), (1, 7)], TEN_MINUTES_MS), TWO_LOGGERS)
    assert (row_counts(second), counted(database)) == ((2, 0, 0, 1), Counts(rows=5, conflicts=1))
    (found,), _ = conflicts(database, TWO_LOGGERS)
    assert (found.source, found.time_ms, found.import_id) == ("scada", MIDNIGHT_MS, second.id)
    assert found.values == {"power_kw": (5, 6)}
    withdraw_import(database, TWO_LOGGERS, first)
    assert counted(database) == Counts(rows=3)


@pytest.mark.parametrize("seed", range(3))
def test_counts_and_pages_agree_with_a_row_by_row_reckoning(tmp_path, seed):
    chance = random.Random(seed)
    files = [[(chance.randrange(-200, 200), chance.randrange(3)) for _ in range(150)] for _ in range(4)]
    with Database.open(f"sqlite:///{tmp_path}/db") as database:
        entries = [add(database, rows("segments", each, TEN_MINUTES_MS)) for each in files]
        withdraw_import(database, PLAN, entries[seed])
        values = {}
        for step, value in (row for number, each in enumerate(files) if number != seed for row in each):
            values.setdefault(MIDNIGHT_MS + step * TEN_MINUTES_MS, {})[value] = None
        expected = [(ms, (kept, each)) for ms, (kept, *others) in sorted(values.items()) for each in others]
        assert (counted(database).rows, counted(database).conflicts) == (len(values), len(expected))
        pages = [conflicts(database, skip=skip, most=17) for skip in range(0, len(expected), 17)]
        assert [(each.time_ms, each.values["power_kw"]) for page, _ in pages for each in page] == expected
        assert {total for _, total in pages} == {len(expected)}
        noons = Span(MIDNIGHT_MS - DAY_MS // 2, MIDNIGHT_MS + DAY_MS // 2)
        assert conflicts(database, period=noons, most=1)[1] == sum(
            noons.from_ms <= ms < noons.to_ms for ms, _ in expected
        )


def test_gaps_are_found_within_and_between_blocks_and_close_when_filled(database):
    add(database, rows("samples", [(second, 1) for second in (-3, -2, 0, 1, 5, 6, 90_000)]))
    spans_s = [(-1, 0, 1), (2, 5, 3), (7, 90_000, 89_993)]
    expected = [StoredGap("samples", MIDNIGHT_MS + a * 1000, MIDNIGHT_MS + b * 1000, count) for a, b, count in spans_s]
    assert gaps(database) == expected
    assert gaps(database, period=Span(MIDNIGHT_MS + 3000, MIDNIGHT_MS + 7000)) == expected[1:2]
    filling = add(database, rows("samples", [(second, 1) for second in (-1, 2, 3, 4)]))
    assert gaps(database) == expected[2:]
    withdraw_import(database, PLAN, filling)
    assert gaps(database) == expected


def test_jitter_is_no_gap_and_the_ends_of_the_test_are_counted(database):
    test = {"start": to_iso(MIDNIGHT_MS), "end": to_iso(MIDNIGHT_MS + 60_000)}
    plan = Plan.model_validate({"turbine": {"id": "t1"}, "test": test})
    assert gaps(database, plan) == []
    time_ms = MIDNIGHT_MS + np.array([10_000, 11_200, 11_900, 13_000])
    add(database, Rows("samples", time_ms, {"power_kw": np.ones(4)}), plan)
    assert [each.missing_rows for each in gaps(database, plan)] == [10, 46]


def test_a_day_of_sparse_rows_in_many_pieces_is_counted_listed_and_withdrawn_as_one(database, monkeypatch):
    for module in ("scratch", "imports", "appending"):
        monkeypatch.setattr(f"service.storage.{module}.BLOCK_VALUES", 200)
    names = [f"signal_{number}" for number in range(10)]
    plan = Plan.model_validate({"turbine": {"id": "t1"}, "channels": [{"name": name} for name in names]})
    first = add(database, rows("samples", [(step, {names[step % 10]: 1}) for step in range(300)]), plan)
    later = [(step, {names[step % 10]: 1 + (step % 50 == 0)}) for step in range(100, 400)] + [(7, {"signal_8": 5})]
    second = add(database, rows("samples", later[::-1]), plan)
    assert row_counts(second) == (100, 1, 196, 4)
    with database.writing() as connection:  # so that they are read in pieces too
        connection.execute(blocks.update().values(size=blocks.c.size * 2000))
    page, total = conflicts(database, plan, skip=1, most=2)
    assert total == 4
    assert [(each.time_ms - MIDNIGHT_MS, each.values) for each in page] == [
        (time_ms, {"signal_0": (1, 2)}) for time_ms in (150_000, 200_000)
    ]
    assert row_counts(withdraw_import(database, plan, first)) == (300, 0, 0, 0)
    assert counted(database) == Counts(rows=301)
