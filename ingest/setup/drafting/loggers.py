"""Draft one plan from the files of several loggers, such as a mast's and a turbine's, with a source for each."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ingest.plans.document import Key
from ingest.plans.editing import Tables, remarks_of, tables_of
from ingest.setup.drafting.data_file import identifier
from ingest.setup.drafting.draft import draft_plan
from stream_calc.channels import split_statistic


class Drafted(NamedTuple):
    tables: Tables
    remarks: dict[Key, str]


def are_of_one_logger(columns: Sequence[str], others: Sequence[str]) -> bool:
    """A logger's program may gain or lose a few columns from one file to the next."""
    return 2 * len(set(columns) & set(others)) > min(len(columns), len(others))


def draft_for_loggers(data_files: Sequence[Path], others: Sequence[Path]) -> Drafted:
    """`data_files` has one file of each logger, and `others` are curves, masts and certificates.

    A channel that two loggers offer comes from the one without power, which is the mast.
    """
    if len(data_files) < 2:
        return _drafted([*data_files, *others])
    drafts = [_drafted([path]) for path in data_files]
    order = sorted(range(len(drafts)), key=lambda index: _mast_first(drafts[index]))
    drafts[order[0]] = _drafted([data_files[order[0]], *others])
    sources = [each.tables["sources"][0] for each in drafts]
    tables, remarks, taken = drafts[order[0]].tables | {"sources": sources}, {}, set[str]()
    for index in order:
        source, drafted = sources[index], drafts[index]
        offered = source.get("channels", {})
        source["channels"] = {name: each for name, each in offered.items() if split_statistic(name)[0] not in taken}
        taken |= source["channels"].keys()
        name = identifier(data_files[index].name.split(".")[0])[:50]
        source["name"] = f"{name}-{index + 1}" if any(each["name"] == name for each in sources) else name
        for key, text in drafted.remarks.items():
            if key[0] == "sources":
                remarks["sources", index, *key[2:]] = text
            elif index == order[0]:
                remarks[key] = text
        for table in ("site", "rules"):
            if table in drafted.tables:
                tables[table] = drafted.tables[table] | tables.get(table, {})
    return Drafted(tables, remarks)


def _drafted(paths: Sequence[Path]) -> Drafted:
    text = draft_plan(paths)
    return Drafted(tables_of(text), dict(remarks_of(text)))


def _mast_first(drafted: Drafted) -> tuple[bool, bool]:
    channels = drafted.tables["sources"][0].get("channels", {})
    return "wind_speed_1_mps" not in channels, "power_kw" in channels
