import csv
from io import StringIO

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from service.report.readings_csv import from_csv, to_csv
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


def test_no_text_starts_like_a_formula():
    rows = Rows.of("mast", [Row(10**12, {"=name": "@SUM(1)", "power": -6.5})])
    assert list(csv.reader(StringIO("".join(to_csv(rows))))) == [
        ["time", "'=name", "power"],
        ["2001-09-09T01:46:40Z", "'@SUM(1)", "-6.5"],
    ]
