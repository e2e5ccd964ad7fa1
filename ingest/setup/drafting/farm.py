"""Draft a farm's plan from a file that holds several turbines, long or wide."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ingest.plans.curves import read_curve
from ingest.plans.farms import NAME_MARK
from ingest.plans.site_tables import read_layout
from ingest.setup import hints
from ingest.setup.drafting.channels import guess_channels
from ingest.setup.drafting.column_names import WIND
from ingest.setup.drafting.data_file import Preview, describe_columns, describe_source, identifier, preview_file
from ingest.setup.drafting.outline import DraftKey, DraftPlan, guess, placeholder
from stream_calc.errors import InputError
from stream_calc.readings.mapping import numbers_of

_LEAST_AT_RATED = 30
"""A rating that is too low would make good readings impossible, so it is guessed only from a plateau."""
_NAME = re.compile(r"\w[\w .-]{0,63}")
_NUMBERED_WORD = re.compile(r"(?<![^\W_])(?:(?:WTG|WEC|WEA|WT|Turbine|T)[ _-](?=\d))?[^\W_]*\d[^\W_]*", re.IGNORECASE)


class FarmInFile(NamedTuple):
    names: list[str]
    label: str | None
    """The column that names each row's turbine. A wide file has none."""
    first_turbine: Preview


def draft_farm_plan(paths: Sequence[Path]) -> str | None:
    """Beside the data, `paths` may have a table of the turbines and a curve. None unless the data is a farm's."""
    if not all(path.is_file() for path in paths):  # a pipe can be read only once
        return None
    previews: dict[Path, Preview] = {}
    for path in paths:
        with suppress(InputError):
            previews[path] = preview_file(path)
    tables = {path: names for path in paths if path not in previews and (names := _layout_names(path))}
    table, data = next(iter(tables), None), next(iter(previews), None)
    if data is None or not (farm := _farm_in(previews[data], tables[table] if table else ())):
        return None
    outline = DraftPlan(
        turbine={
            "id": guess(identifier(data.name.split(".")[0]), "the farm's name, from the file's"),
            **({} if table else {"rated_power_kw": placeholder(2000, "the comparison with neighbours needs it")}),
            "cut_in_mps": guess(3, "it tells a stop from a calm"),
            "cut_out_mps": guess(25, "and from a storm"),
        },
        reference={"power_curve": placeholder("curve.csv", "for the Test Energy Ratio; or see `windwatch baseline`")},
    )
    for path in (each for each in paths if each not in previews and each not in tables):
        read_curve(path)  # it says why, if the file is no curve either
        outline.reference["power_curve"] = DraftKey(path.as_posix(), "relative to this plan")
    name = outline.turbine["id"]
    describe_source(outline, farm.first_turbine)
    describe_columns(outline, farm.first_turbine)
    outline.turbine["id"] = name
    outline.site["anemometers"] = DraftKey(1 + ("wind_speed_2_mps" in outline.channels))
    _describe_farm(outline, farm, table)
    return outline.text(
        f"A farm's plan, drafted from {', '.join(path.name for path in paths)}. Check each GUESS and fill in the lines"
        " that start with #. Then run: windwatch check PLAN FILE"
    )


def _layout_names(path: Path) -> list[str] | None:
    """The turbines of a table of positions. None for any other file."""
    with suppress(InputError):
        return [each.name for each in read_layout(path).structures if each.kind == "turbine"]
    return None


def _farm_in(preview: Preview, listed: Sequence[str]) -> FarmInFile | None:
    """`listed` are the names in a table of the turbines, if the user gave one."""
    rows = preview.rows
    if found := hints.label_column(rows):
        label, names = found
        is_farm = all(map(_NAME.fullmatch, names)) and "power_kw" in _channels(preview)
        return FarmInFile(names, label, preview) if is_farm else None
    for names in [list(listed)] if listed else _numbered_words(list(rows.fields)):
        owners = {
            column: next((each for each in names if _pattern(each).search(column)), None) for column in rows.fields
        }
        present = [name for name in names if name in owners.values()]
        if len(present) > 1 and {"power_kw", WIND} <= _channels(_only(preview, owners, present[:1])):
            return FarmInFile(present, None, _only(preview, owners, [present[0], None]))
    return None


def _numbered_words(columns: Sequence[str]) -> Iterator[list[str]]:
    """Sets of words with a number in them that take turns in otherwise equal names, as in T01_Power and T02_Power."""
    words: dict[tuple[str, str], list[str]] = {}
    for column in columns:
        for found in _NUMBERED_WORD.finditer(column):
            words.setdefault((column[: found.start()], column[found.end() :]), []).append(found[0])
    yield from map(list, dict.fromkeys(tuple(each) for each in sorted(words.values(), key=len, reverse=True)))


def _pattern(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])")


def _only(preview: Preview, owners: dict[str, str | None], kept: Sequence[str | None]) -> Preview:
    fields = {name: each for name, each in preview.rows.fields.items() if owners[name] in kept}
    return preview._replace(rows=replace(preview.rows, fields=fields))


def _channels(preview: Preview) -> set[str]:
    return set(guess_channels(preview.data.header, preview.rows, 600))


def _describe_farm(outline: DraftPlan, farm: FarmInFile, table: Path | None) -> None:
    """Call it once the draft describes the first turbine."""
    if table:
        outline.farm["turbines"] = DraftKey(table.as_posix(), "relative to this plan")
    else:
        why = "better, a table with name, latitude, longitude and rotor_diameter_m, so that wakes are known"
        outline.farm["turbines"] = guess(farm.names, why)
    power = outline.channels["power_kw"].value
    if not table and isinstance(power, str):
        power_kw = numbers_of(farm.first_turbine.rows.fields[power])
        unit = farm.first_turbine.data.header.unit(farm.first_turbine.data.header.names.index(power))
        top_kw = float(power_kw[np.isfinite(power_kw)].max(initial=0))
        if unit in ("", "kW") and top_kw > 0 and np.count_nonzero(power_kw > 0.99 * top_kw) >= _LEAST_AT_RATED:
            outline.turbine["rated_power_kw"] = guess(float(f"{top_kw:.3g}"), "where the power levels off")
    if farm.label:
        outline.source["where"] = DraftKey({farm.label: NAME_MARK}, "{id} is each turbine's name")
    else:
        first = _pattern(farm.names[0])
        outline.channels = {name: _for_any(line, first) for name, line in outline.channels.items()}
    outline.remarks.append(
        "What differs for one turbine goes under [farm.overrides.NAME], like turbine.cut_in_mps = 4."
    )


def _for_any(line: DraftKey, first: re.Pattern[str]) -> DraftKey:
    value: Any = line.value
    if isinstance(value, str):
        return line._replace(value=first.sub(NAME_MARK, value))
    return line._replace(value=value | {"column": first.sub(NAME_MARK, value["column"])})
