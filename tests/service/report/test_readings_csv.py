import csv
from io import StringIO

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from examples.read_bundle import read_block
from service.report.readings_csv import CELLS_AT_ONCE, from_csv, to_csv
from service.storage.blocks import Arrivals, pack
from stream_calc.rows import Row, Rows

NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
TEXTS = st.text(st.sampled_from("=+-@'\",\n\r\t 1.eä"), max_size=5)
ROWS = st.lists(
    st.builds(
        Row,
        st.integers(4 * 10**11, 4 * 10**12),
        st.dictionaries(TEXTS, st.none() | NUMBERS | TEXTS, max_size=3),
    ),
    min_size=1,
    max_size=4,
)


@given(ROWS)
def test_readings_come_back_exactly(listed):
    rows = Rows.of("mast", listed)
    (back,) = from_csv(StringIO("".join(to_csv(rows)), newline=""), "mast")
    assert back.time_ms.tolist() == rows.time_ms.tolist()
    np.testing.assert_equal(
        {name: each.tolist() for name, each in back.fields.items()},
        {name: each.tolist() for name, each in rows.fields.items()},
    )


def test_a_long_table_is_written_and_read_in_pieces():
    numbers = np.arange(CELLS_AT_ONCE // 100 + 1)
    rows = Rows("mast", 10**12 + 20 * numbers, {f"signal_{each}": numbers + each / 4 for each in range(99)})
    pieces = list(from_csv(StringIO("".join(to_csv(rows.compact()))), "mast"))
    assert [len(each) for each in pieces] == [len(rows) - 1, 1]
    assert (pieces[1].time_ms[0], pieces[1].fields["signal_98"][0]) == (10**12 + 20_000, 1024.5)


@given(ROWS, st.sampled_from([0, 30]))
def test_the_auditors_script_reads_dense_and_sparse_blocks(listed, single_values):
    listed = [*listed, *(Row(10**12 + each, {f"signal_{each}": each / 8}) for each in range(single_values))]
    order = np.arange(len(listed))
    found = read_block(pack(Arrivals(Rows.of("mast", listed), order, 5 * order, 0 * order)))
    for number, (row, (time_ms, fields)) in enumerate(zip(found, listed, strict=True)):
        sent = {name: repr(value) for name, value in fields.items() if value is not None}
        assert {name: repr(value) for name, value in row.pop("fields").items()} == sent
        assert row == {"time_ms": time_ms, "order": number, "received_ms": 5 * number}


def test_no_text_starts_like_a_formula():
    rows = Rows.of("mast", [Row(10**12, {"=name": "@SUM(1)", "power": -6.5})])
    assert list(csv.reader(StringIO("".join(to_csv(rows))))) == [
        ["time", "'=name", "power"],
        ["2001-09-09T01:46:40Z", "'@SUM(1)", "-6.5"],
    ]
