"""Short tables of times and text, such as a logbook."""

import pytest

from ingest.files.small_table import read_table
from stream_calc.errors import InputError
from stream_calc.times import to_iso


def starts(text, **settings):
    table = read_table(text.encode(), "log.csv")
    return list(map(to_iso, table.times_ms([table.column("from")], **settings)[0]))


def test_dates_that_all_read_both_ways_are_refused_until_the_order_is_given():
    text = "from,to,reason\n03/04/2026 10:00,03/04/2026 11:00,Icing\n05/04/2026 10:00,05/04/2026 11:00,Rain\n"
    with pytest.raises(InputError, match=r'log.csv, line 2, column "from".*Set --date-order'):
        starts(text, setting="--date-order")
    assert starts(text, date_order="dmy") == ["2026-04-03T10:00:00Z", "2026-04-05T10:00:00Z"]
    assert starts(text, date_order="mdy") == ["2026-03-04T10:00:00Z", "2026-05-04T10:00:00Z"]


def test_rows_that_begin_with_a_word_are_no_footer():
    text = "reason;from\nIcing;Mar 3, 2026 10:00\nRain;Apr 5, 2026 10:00\nSigned by both parties\n"
    assert starts(text) == ["2026-03-03T10:00:00Z", "2026-04-05T10:00:00Z"]


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_row_with_a_garbled_time_is_never_dropped(place):
    rows = [f"2026-03-1{day} 10:00,2026-03-1{day} 11:00,Icing" for day in range(3)]
    rows[place] = "morning,2026-03-14 11:00,Icing"
    with pytest.raises(InputError, match=f"line {place + 2}"):
        starts("\n".join(["from,to,reason", *rows]))
