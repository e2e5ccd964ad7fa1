"""Short tables of times and text, such as a logbook."""

import pytest

from ingest.files.logbook_table import read_logbook
from ingest.files.small_table import read_table
from stream_calc.errors import InputError
from stream_calc.times import to_iso
from tests.support.files import plan_with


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


def test_a_last_entry_with_its_times_in_words_is_no_footer():
    with pytest.raises(InputError, match="line 3"):
        starts("from,to,reason\n2026-03-14 10:00,2026-03-14 11:00,Icing\nSunday morning,Sunday noon,Icing\n")


def entry_in_berlin(text):
    plan = plan_with({"site": {"time_zone": "Europe/Berlin"}})
    [entry] = read_logbook(text.encode(), plan, name="log", author="site", state="agreed", date_order=None, setting="")
    return entry.model_dump(mode="json", by_alias=True)


@pytest.mark.parametrize(
    "text",
    [
        "Von;Bis;Grund\n14.03.2026 01:00;15.03.2026 01:00;Eis",
        "Start date,Start time,End date,End time,Reason\n2026-03-14,01:00,2026-03-15,01:00,Icing",
        "Start,Hour,End,Hour,Reason\n2026-03-14,01:00,2026-03-15,01:00,Icing",
        "from (UTC),to (UTC),reason\n2026-03-14 00:00,2026-03-15 00:00,Icing",
        "All times in UTC\nfrom,to,downtime,reason\n2026-03-14,2026-03-15,03:00,Icing",
    ],
)
def test_layouts_of_one_logbook_entry(text):
    entry = entry_in_berlin(text)
    assert (entry["from"], entry["to"]) == ("2026-03-14T00:00:00Z", "2026-03-15T00:00:00Z")


@pytest.mark.parametrize(("status", "state"), [("Withdrawn", "withdrawn"), ("Stopped", "agreed")])
def test_a_status_column_counts_if_it_holds_an_entrys_states(status, state):
    assert entry_in_berlin(f"from,to,reason,status\n2026-03-14,2026-03-15,Icing,{status}")["state"] == state


def test_an_accent_that_is_written_apart_is_joined():
    assert read_table("name,x,y\nSu\N{COMBINING DIAERESIS}d,1,2\n".encode()).texts(0) == ["Süd"]
