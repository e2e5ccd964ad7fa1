"""A single live row is read exactly as a column of a file is."""

from math import inf, isnan, nan

import pytest

from stream_calc.readings.mapping import RowMapper, calibrated_channels
from stream_calc.rows import Row, Rows
from tests.support.mast import CUP_1, START_MS, VANE, plan_with

CELLS = [8.21, "8.21", " 7 ", 0, 0.1, -0.1, 91, 359.9, 360, 541, -9999, "-999", 77, "NAN", "", "err", None, True, 1e30]


@pytest.mark.parametrize("channel", [CUP_1, VANE, "power_kw"])
@pytest.mark.parametrize("scaling", [{}, {"slope": 0.5, "offset": -1}, {"slope": -1, "offset": 200}])
@pytest.mark.parametrize("calibration", [{}, {"offset": -0.15}, {"slope": 1.1, "from": "2020-01-01T00:00:01Z"}])
def test_a_row_gives_what_a_column_gives(channel, scaling, calibration):
    source = {"name": "s", "missing": [77], "channels": {channel: {"column": "a", **scaling}}}
    plan = plan_with(sources=[source], instruments=[{"channel": channel, **calibration}])
    rows = [Row(START_MS + 1000 * n, {"a": cell}) for n, cell in enumerate([*CELLS, nan, inf, -inf])]
    mapper = RowMapper(plan, plan.source(), [channel])
    expected = [None if isnan(value) else value for value in calibrated_channels(plan, Rows.of("s", rows))[channel]]
    assert [mapper.read(fields, time_ms)[channel] for time_ms, fields in rows] == expected
