"""Files that were cut, joined or garbled: what is sound is read, and nothing is misread in silence."""

import gzip
import tarfile
from datetime import UTC, datetime, timedelta

import pytest

from ingest.files import containers, delimited, read_rows
from tests.support.files import plan_with, workbook, write, zipped

NAMES = "time,wind_speed_1_mps,power_kw\n"


def rows(count, first=0):
    start = datetime(2026, 3, 14, tzinfo=UTC)
    numbers = range(first, first + count)
    return "".join(f"{start + timedelta(minutes=10 * n):%Y-%m-%d %H:%M:%S},{n % 20}.5,{n}\n" for n in numbers)


def toa5(signature=1, unit="m/s", name="wind_speed_1_mps"):
    return (
        f'"TOA5","Mast","CR1000","10001","Std.32","CPU:test.cr1","{signature}","TenMin"\n'
        f'"TIMESTAMP","{name}","power_kw"\n"TS","{unit}","kW"\n"","Avg","Avg"\n'
    )


@pytest.fixture(params=["whole", "in pieces"], autouse=True)
def pieces(request, monkeypatch):
    """Wherever the blocks end, the result is the same."""
    if request.param == "in pieces":
        monkeypatch.setattr(delimited, "HEAD_LINES", 7)
        monkeypatch.setattr(delimited, "_PIECE_CHARACTERS", 2500 if "cut_in_the" in request.node.name else 70)


def test_joined_logger_files_are_one_table(read):
    found = read(toa5(1) + rows(30) + toa5(2) + rows(30, 30) + toa5(2) + rows(3, 60))
    assert found.channels["power_kw"] == list(range(63))
    assert found.notes == []


@pytest.mark.parametrize("before", [3, 40])
@pytest.mark.parametrize(("later", "cause"), [(toa5(unit="mph"), "units"), (toa5(name="wind_speed_2_mps"), "columns")])
def test_a_later_header_that_differs_is_refused(refusal, before, later, cause):
    assert f"line {before + 6}: the {cause} change here" in refusal(toa5() + rows(before) + later + rows(3, 50))


def test_a_later_file_with_more_columns_does_not_hide_the_first(refusal):
    wider = NAMES.replace("\n", ",air_temperature_c\n") + rows(3, 3).replace("\n", ",5\n")
    assert "line 5: the columns change" in refusal(NAMES + rows(3) + wider)


@pytest.mark.parametrize(("setting", "cause"), [("Time zone: UTC+01:00", "zone"), ("Turbine: Two", "turbine")])
def test_a_later_header_of_another_zone_or_turbine_is_refused(refusal, setting, cause):
    first = "# Turbine: One\n# Time zone: UTC\n" + NAMES + rows(30)
    assert f"{cause} changes here" in refusal(f"{first}# {setting}\n{NAMES}{rows(3, 30)}")


@pytest.mark.parametrize("stump", ["2026-03-15 00:00:00,8.", "2026-03-15 0", "2026-03-15 00:00:00", "202"])
def test_a_last_row_that_is_cut_is_left_out_with_a_note(read, stump):
    found = read(NAMES + rows(12) + stump)
    assert found.channels["power_kw"] == list(range(12))
    assert "line 14" in found.notes[0]


def test_a_row_cut_in_the_middle_of_a_file_is_left_out_with_a_note(read):
    found = read(NAMES + rows(70) + "2026-03-15 00:00:00,1\n" + rows(70, 70))
    assert found.channels["power_kw"] == list(range(140))
    assert "line 72: this row is cut short" in found.notes[0]


def test_zero_bytes_from_a_power_cut_are_passed(read):
    assert read(NAMES + rows(20) + "\0" * 512 + rows(5, 20) + "\0" * 99).channels["power_kw"] == list(range(25))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2026-03-15 00:00:00,8,5,940", "4 cells under 3"),
        ("2026-03-15 00:00:00,8.2026-03-15 00:10:00,8.5,940", "4 cells under 3"),
        (",8.5,940", "values but no time"),
        ("########,8.5,940", "is not a date and time"),
        ("#VALUE!,8.5,940", "is not a date and time"),
        ("2026-02-30 00:00:00,8.5,940", "is not a date and time"),
        ("2026-03-15 25:00:00,8.5,940", "is not a date and time"),
        ("2026-03-15 00:00:00,8.5.1,940", "is not a number"),
        ('2026-03-15 00:00:00,"8.5,940', "never closed"),
    ],
)
def test_a_garbled_line_is_named(refusal, line, cause):
    message = refusal(NAMES + rows(25) + line + "\n" + rows(5, 25))
    assert "line 27" in message and cause in message


@pytest.mark.parametrize("word", ["", "NAN", '"NAN"', "n/a", "#DIV/0!", "-", "NULL", "-9999", "INF", "fault"])
def test_no_value_makes_one_channel_missing(read, word):
    found = read(NAMES + rows(10) + f"2026-03-15 00:00:00,{word},940\n")
    assert (found.channels["wind_speed_1_mps"][-1], found.channels["power_kw"][-1]) == (None, 940)


def test_rows_from_a_clock_that_was_reset_are_left_out_with_a_note(read, refusal):
    reset = "1970-01-01 00:00:00,8.5,940\n01/01/1980 00:10,8.5,940\n"
    found = read(NAMES + rows(9) + reset + rows(3, 9))
    assert found.channels["power_kw"] == list(range(12))
    assert "line 11" in found.notes[0] and found.notes[0].endswith(": 2.")
    assert "Check the logger's clock" in refusal(NAMES + reset)


def test_totals_and_comments_are_no_rows(read):
    found = read(NAMES + rows(9) + "# service visit, 2 people\n" + rows(3, 9) + "Total,72,66\n12 rows selected\n")
    assert found.channels["power_kw"] == list(range(12))


def test_a_remark_may_run_over_lines(read):
    text = NAMES.replace("\n", ",remark\n") + rows(20).replace("\n", ',"iced,\nthen ""fine"""\n')
    assert read(text).channels["power_kw"] == list(range(20))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (NAMES, "has no rows"),
        (rows(30), "no line of column names"),
        ('"time,x,power_kw"\n"2026-03-14 10:00,1,8"\n', "each line in one cell"),
        ("Date/Time,power_kw\nweek 11,8\n", "'week 11' is not a date"),
        ("time,speed\n2026-03-14 10:00,8\n", "windwatch init"),
        ("wind_speed_1_mps,power_kw\n8,900\n", "time_column"),
        ("time,power_kw,power_kw\n2026-03-14 10:00,8,9\n", "two columns are named"),
        ("time,power_kw (hp)\n2026-03-14 10:00,8\n", "windwatch init"),
        ('[{"time": "2026-03-14T10:00:00Z", "power_kw": 8}]', "JSON"),
        (bytes(range(256)) * 4, "neither text nor"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "old or protected Excel"),
        (gzip.compress((NAMES + rows(300)).encode(), mtime=0)[:-400], "damaged or cut short"),
        (zipped({"a.csv": NAMES + rows(30)})[:-30], "damaged or cut short"),
        (tarfile.TarInfo("a.csv").tobuf() + (NAMES + rows(3)).encode(), "tar archive"),
        (zipped({}), "holds no table"),
        (zipped({"xl/workbook.xml": "<"}), "workbook is damaged"),
    ],
    ids=lambda each: each[:20] if isinstance(each, str) else "bytes",
)
def test_what_is_no_data_file_gets_one_message(refusal, content, cause):
    assert cause in refusal(content)


def test_every_table_of_an_archive_or_a_workbook_is_read(read):
    book = workbook(March=[NAMES.strip().split(","), ["2026-03-20 10:00", 8, 4]], Chart=[["Power curve"]])
    found = read(
        zipped({"1.csv": NAMES + rows(2), "2.csv.gz": gzip.compress((NAMES + rows(2, 2)).encode()), "3.xlsx": book})
    )
    assert found.channels["power_kw"] == [0, 1, 2, 3, 4]


class TestLimits:
    @pytest.fixture(autouse=True)
    def small_allowance(self, monkeypatch):
        monkeypatch.setattr(containers, "UNPACKED_ALLOWANCE_BYTES", 1000)
        monkeypatch.setattr(containers, "UNPACKED_RATIO", 10)

    BLOATED = (NAMES + rows(1) * 10_000).encode()

    @pytest.mark.parametrize(
        "pack",
        [
            gzip.compress,
            lambda content: zipped({"a.csv": content}),
            lambda content: zipped({"a.gz": gzip.compress(content)}),
            lambda content: zipped({"a.zip": zipped({"a.csv": content})}),
            lambda content: zipped({"xl/workbook.xml": content}),
        ],
    )
    def test_an_archive_may_not_unpack_without_bound(self, refusal, pack):
        assert "unpacks to over" in refusal(pack(self.BLOATED))

    def test_archives_may_not_nest_without_bound(self, refusal):
        content = (NAMES + rows(1)).encode()
        for _ in range(5):
            content = gzip.compress(content)
        assert "archives within archives" in refusal(content)

    def test_an_archive_may_not_hold_endless_files(self, refusal, monkeypatch):
        monkeypatch.setattr(containers, "_MAX_FILES", 3)
        assert "over 3 files" in refusal(zipped({f"{n}.csv": NAMES + rows(1, n) for n in range(4)}))

    def test_a_workbook_may_not_claim_endless_rows(self, refusal, monkeypatch):
        monkeypatch.undo()
        monkeypatch.setattr("ingest.files.workbook.MAX_ROWS", 5)
        assert "over 5 rows" in refusal(workbook(Data=[line.split(",") for line in (NAMES + rows(9)).splitlines()]))

    def test_a_line_may_not_be_endless(self, refusal):
        assert "over a million characters" in refusal(NAMES + rows(20) + "8," * 2**20)

    def test_a_table_may_not_be_endlessly_wide(self, refusal):
        assert "over 5000 columns" in refusal("time," + ",".join(f"c{n}" for n in range(5001)) + "\n" + rows(1))


def test_a_long_file_is_streamed(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_PIECE_CHARACTERS", 30_000)
    shares = []
    path = write(tmp_path / "long.csv", NAMES + rows(20_000))
    blocks = read_rows(path, plan_with().source(), on_progress=shares.append)
    sizes = [len(next(blocks))]
    assert max(shares) < 0.5
    sizes += map(len, blocks)
    assert (sum(sizes), shares[-1]) == (20_000, 1) and max(sizes) < 3000
