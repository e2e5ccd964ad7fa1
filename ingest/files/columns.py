"""Find a file's time column and the columns that the plan names, each with its unit."""

from collections.abc import Callable, Sequence
from difflib import get_close_matches
from itertools import takewhile
from typing import NamedTuple

from ingest.cells.names import is_garbled, name_key, needs_conversion, split_unit
from ingest.cells.stamps import unreadable_error
from ingest.errors import NotATableError
from ingest.files.header import TIME_NAME, Header
from ingest.files.sheet import Sheet
from ingest.files.time_columns import time_column_choices
from stream_calc.channels import split_statistic
from stream_calc.errors import InputError
from stream_calc.plan import ChannelMap, Plan, Source
from stream_calc.units import Conversion, conversion

_TIME_PARTS = (("year",), ("month",), ("day",), ("hour",), ("minute", "min"), ("second", "sec"))
_STRICT_UNITS = ("m/s", "kW", "kWh", "kvar", "deg C", "hPa")
"""A channel in one of these refuses a column whose stated unit does not convert to it."""


class FileColumn(NamedTuple):
    """A column to read. `name` is the plan's spelling, with the unit in brackets if it needs converting."""

    position: int
    name: str
    channels: tuple[str, ...] = ()
    is_text: bool = False


class ColumnFinder:
    """Finds columns by name: exactly, then ignoring letter case, then punctuation, then the unit."""

    def __init__(self, sheet: Sheet, header: Header, note: Callable[[str], None]) -> None:
        self._header, self._note = header, note
        self._place = f"{sheet.name}, line {header.line_number}"
        self.without_unit: dict[str, str] = {}
        """The channels whose unit nothing has stated, each with the unit in which it is taken to be."""
        self._indices: dict[tuple[int, str], list[int]] = {}
        for index, name in enumerate(header.names):
            for looseness, spelling in enumerate(
                (name, name.casefold(), name_key(name), name_key(split_unit(name)[0]))
            ):
                self._indices.setdefault((looseness, spelling), []).append(index)
        for index, name in header.repeated_names.items():
            self._indices.setdefault((2, name_key(name)), []).append(index)

    def find(self, name: str, any_unit: bool = False) -> int | None:
        """The column most like the name. With `any_unit`, "power_w" or "Power" will do for "power_kw"."""
        stem, unit = split_unit(name)
        keys = [(0, name), (1, name.casefold()), (2, name_key(name)), (3, name_key(name))]
        for key in [*keys, (3, name_key(stem))] if any_unit and unit else keys:
            found = self._indices.get(key, []) if key[1] else []
            if len(found) > 1:
                if self._header.names[found[0]] == self._header.names[found[1]]:
                    raise InputError(f'{self._place}: two columns are named "{name}". Rename one of them.')
                names = " or ".join(f'"{self._header.names[index]}"' for index in found[:2])
                raise InputError(f'{self._place}: "{name}" could be {names}. Name one of them exactly in the plan.')
            if found and (key in keys or self._header.unit(found[0])):
                return found[0]
        return None

    def require(self, name: str, setting: str) -> int:
        index = self.find(name)
        if index is None:
            raise NotATableError(f'{self._place}: no column "{name}", which {setting} names. {self._advice(name)}')
        return index

    def time(self, name: str, rows: Sequence[Sequence[str]]) -> tuple[int, ...]:
        """One column of stamps; one of dates and one of clock times; or one each for year, month, day and so on."""
        names = self._header.names
        index = self.find(name)
        parts = tuple(takewhile(lambda each: each is not None, map(self._time_part, _TIME_PARTS)))
        if len(parts) > 3 and index in (None, *parts):
            return tuple(each for each in parts if each is not None)
        if index is None:
            choices = time_column_choices(names, rows)
            named = [at for at, each in enumerate(names) if TIME_NAME.search(name_key(each)) and at < len(rows[0])]
            if named and not choices:
                cause = f'the column "{names[named[0]]}": {unreadable_error(rows[0][named[0]])}'
                raise NotATableError(f"{self._place}: no column holds times. In {cause}")
            if not choices:
                raise NotATableError(
                    f'{self._place}: no time column "{name}", and none of {self._listed(range(len(names)))} holds '
                    "dates and times. Check that this is the data file; for Unix times, set time_column."
                )
            if len(choices) > 1:
                listed = self._listed([each[0] for each in choices])
                raise InputError(f'{self._place}: no time column "{name}". Set time_column to one of {listed}.')
            if name != "time":
                self._note(f'{self._place}: no column "{name}"; the times are taken from {self._listed(choices[0])}.')
            return choices[0]
        return next((each for each in time_column_choices(names, rows) if index in each), (index,))

    def fields(self, source: Source, plan: Plan) -> list[FileColumn]:
        """The columns that the plan uses. A statistic that states no unit has its mean's."""
        found: dict[str, FileColumn] = {}
        units: dict[str, str] = {}
        mapping = plan.mapping(source)
        for name in sorted(mapping, key=lambda each: bool(split_statistic(each)[1])):
            mapped, (base, statistic) = mapping[name], split_statistic(name)
            is_plain = mapped == ChannelMap(column=mapped.column)
            index = self.find(mapped.column, any_unit=is_plain)
            if index is None:
                continue
            own, stated = plan.known_channels[base].unit, self._header.unit(index)
            is_calibrated = any(each.channel == base and each.slope != 1 for each in plan.instruments)
            if statistic == "_count" or (is_calibrated and stated and not conversion(stated, own)):
                units[name] = ""  # a count, or a raw signal
            elif statistic and is_plain and not stated:
                units[name] = units.get(base, "")
            else:
                units[name] = self._unit(index, name, mapped, own)
            field = f"{mapped.column} [{units[name]}]" if units[name] else mapped.column
            found[field] = FileColumn(index, field, (*(found[field].channels if field in found else ()), name))
        if source.status_codes:
            column = source.status_codes.column
            if (index := self.find(column)) is not None and column not in found:
                found[column] = FileColumn(index, column, is_text=True)
        self._report_absent(source, {name for field in found.values() for name in field.channels}, bool(found))
        for column in source.where:
            if (index := self.find(column)) is not None:
                found[column] = FileColumn(index, column, is_text=True)
        return list(found.values())

    def others(self, used: Sequence[FileColumn], time: Sequence[int]) -> list[FileColumn]:
        """The columns that the plan does not use. They are stored, since a later plan may use them."""
        taken, names = {*time, *(field.position for field in used)}, {field.name for field in used}
        rest = []
        for index, name in enumerate(self._header.names):
            if index not in taken and name:
                unit = self._header.unit(index)
                field = f"{name} [{unit}]" if needs_conversion(unit) else name
                rest.append(FileColumn(index, f"{field} (column {index + 1})" if field in names else field))
                names.add(field)
        return rest

    def _time_part(self, spellings: Sequence[str]) -> int | None:
        return next((found[0] for each in spellings if (found := self._indices.get((2, each)))), None)

    def _unit(self, index: int, channel: str, mapped: ChannelMap, own: str) -> str:
        """The header's unit, where the column has to be converted from it."""
        stated = self._header.unit(index) or self._unit_of_the_file(index, channel, mapped, own)
        found = conversion(stated, own) if stated else None
        about = f'{self._place}: the header gives "{self._header.names[index]}" in {stated}'
        if mapped.unit is not None:
            if found and found != conversion(mapped.unit, own):
                self._note(f"{about}, but it is read in {mapped.unit}, as the plan says for {channel}.")
            return ""
        if found is None:
            is_surely_a_unit = self._header.units[index] or len(stated) > 1 or stated == "%"
            if is_surely_a_unit and own in _STRICT_UNITS and mapped.slope == 1:
                raise InputError(f"{about}, which is no unit of {channel}. Set that channel's unit, or its slope.")
            return ""
        if found != Conversion() and (abs(mapped.slope) != 1 or mapped.offset):
            raise InputError(
                f"{about}, and the plan scales it too. Set the unit of {channel} to what it is after "
                f'slope and offset: "{stated}" or "{own or "fraction"}".'
            )
        return "" if found == Conversion() else stated

    def _unit_of_the_file(self, index: int, channel: str, mapped: ChannelMap, own: str) -> str:
        """For a column that states no unit, the one that the header gives for its quantity."""
        metadata = self._header.metadata
        if own not in _STRICT_UNITS or mapped.unit or mapped.slope != 1:
            return ""
        units = metadata.units_like(own)
        if len(units) > 1 or (not units and metadata.is_imperial and own in ("m/s", "deg C")):
            stated = " and ".join(units) or "English units"
            raise InputError(
                f'{self._place}: the header gives {stated}, but no unit for "{self._header.names[index]}". '
                f'Set the unit of {channel}, like {{ column = "{mapped.column}", unit = "{own}" }}.'
            )
        if units and needs_conversion(units[0]):
            self._note(f'{self._place}: "{self._header.names[index]}" is read in {units[0]}, as the header says.')
        if not units:
            self.without_unit[channel] = own
        return units[0] if units else ""

    def _report_absent(self, source: Source, found: set[str], has_any: bool) -> None:
        absent = [(name, mapped.column) for name, mapped in source.channels.items() if name not in found]
        messages = [
            f'{self._place}: no column "{column}" for {name}. {self._advice(column)}' for name, column in absent
        ]
        if not has_any:
            listed = self._listed(range(len(self._header.names)))
            unmapped = f"{self._place}: none of {listed} is a channel's name. Map them in [sources.channels]"
            raise NotATableError(messages[0] if messages else f"{unmapped}; `windwatch init` drafts that table.")
        for message in messages:
            self._note(message)

    def _advice(self, name: str) -> str:
        if not name.isascii() and any(map(is_garbled, self._header.names)):
            return "Its names are in an unknown encoding. Save the file as UTF-8."
        nearest = get_close_matches(name, self._header.names, n=1)
        return f'Did you mean "{nearest[0]}"?' if nearest else f"It has {self._listed(range(len(self._header.names)))}."

    def _listed(self, indices: Sequence[int]) -> str:
        names = [f'"{self._header.names[index][:60]}"' for index in indices if self._header.names[index]]
        return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
