"""A form's changes leave the rest of a plan's text as it was."""

import tomllib

import pytest

from ingest.plans.document import PlanError
from ingest.plans.editing import merged, tables_of, with_tables
from tests.support.needs import ROOT

TEXT = """# Agreed on site
[Turbine]
ID = "t1"
rated_power_kw = 2_000  # from the contract
cut_in_mps = 3  # page 4

[test]
start = 2026-03-14

[site]
invalid_sectors_deg = [
  [340, 20],  # the neighbour
  [90, 110],
]

[[instruments]]
channel = "wind_speed_1_mps"  # the north boom
serial = "A"

# Fitted in May
[[instruments]]
channel = "wind_speed_2_mps"  # the south boom
serial = "B"
"""


def edited(text, change):
    tables = tables_of(text)
    change(tables)
    return with_tables(text, tables)


def test_a_changed_value_changes_nothing_else():
    after = edited(TEXT, lambda tables: tables["turbine"].update(cut_in_mps=3.5))
    assert after == TEXT.replace("= 3  #", "= 3.5  #")


@pytest.mark.parametrize(
    "change",
    [
        lambda tables: tables["turbine"].pop("cut_in_mps"),
        lambda tables: tables["site"].update(invalid_sectors_deg=[[330, 20]]),
        lambda tables: tables["instruments"].pop(0),
        lambda tables: tables.pop("instruments"),
        lambda tables: tables["instruments"].append({"channel": "power_kw", "post_test": {"slope": 1.01}}),
        lambda tables: tables.update(sources=[{"name": 'a"\n[b] # c', "channels": {"power_kw": {"unit": "W"}}}]),
    ],
)
def test_every_comment_survives(change):
    tables = tables_of(TEXT)
    change(tables)
    after = with_tables(TEXT, tables)
    assert tables_of(after) == tables
    assert all(f"#{line.partition('#')[2]}" in after for line in TEXT.splitlines())


def test_a_table_keeps_its_own_remarks_when_the_one_before_goes():
    after = edited(TEXT, lambda tables: tables["instruments"].pop(0))
    assert '# Fitted in May\n[[instruments]]\nchannel = "wind_speed_2_mps"  # the south boom\n' in after


@pytest.mark.parametrize(
    "text",
    [
        'turbine.id = "t1"\nsources = [{ name = "a", channels = { power_kw = "P" } }]\n',
        'turbine = { id = "t1" }\n[sources]\nname = "a"\nchannels.power_kw = "P"\n',
        '[[sources]]\nname = "a"\n[turbine]\nid = "t1"\n[sources.channels]\npower_kw = "P"',
    ],
)
def test_any_layout_can_be_edited(text):
    def change(tables):
        tables["turbine"]["hub_height_m"] = 80
        tables["sources"][0]["stamp"] = "end"
        tables["sources"][0]["channels"]["power_kw"] = {"column": "P", "unit": "W"}
        tables["rules"] = {"min_hours": 5}

    assert tomllib.loads(edited(text, change)) == {
        "turbine": {"id": "t1", "hub_height_m": 80},
        "sources": [{"name": "a", "stamp": "end", "channels": {"power_kw": {"column": "P", "unit": "W"}}}],
        "rules": {"min_hours": 5},
    }


@pytest.mark.parametrize("path", sorted((ROOT / "examples").rglob("plan.toml")), ids=lambda path: path.parent.name)
def test_each_example_can_be_written_from_nothing(path):
    tables = tables_of(path.read_text())
    assert tables_of(with_tables("", tables)) == tables


def test_edits_of_different_keys_merge_and_those_of_one_key_are_refused():
    base = {"turbine": {"id": "t1", "cut_in_mps": 3}}
    ours = {"turbine": {"id": "t1"}, "rules": {"min_hours": 5}}
    theirs = {"turbine": {"id": "t1", "cut_in_mps": 3, "model": "X"}, "rules": {"energy": "meter"}}
    assert merged(base, ours, theirs) == {
        "turbine": {"id": "t1", "model": "X"},
        "rules": {"energy": "meter", "min_hours": 5},
    }
    with pytest.raises(PlanError) as raised:
        merged(base, ours, {"turbine": {"id": "t1", "cut_in_mps": 4}})
    assert raised.value.key == ("turbine", "cut_in_mps")
