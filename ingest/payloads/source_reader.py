"""A message's records as the rows of one source: stamped by its rules, and filtered by its `where`."""

from collections.abc import Mapping
from functools import cached_property, lru_cache

import orjson

from ingest.cells.names import is_foreign
from ingest.cells.stamps import EXAMPLE, read_stamp
from ingest.mqtt.topics import has_wildcard
from ingest.payloads.json_rows import flat_fields, validate_flat
from ingest.payloads.line_protocol import read_number
from ingest.payloads.records import MAX_FIELDS, MAX_NAME_LENGTH, Contents, Decoded, Stamp
from stream_calc.channels import split_statistic
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.plan.sources import Source
from stream_calc.plan.table import zone_of
from stream_calc.rows import Row, Value
from stream_calc.times import DAY_MS, to_iso
from stream_calc.units import Conversion, conversion

STAMPED_ON_ARRIVAL = "stamped_on_arrival"
"""The field that labels a row whose time is ours, not the device's."""
_USUAL_TIME_FIELDS = ("time", "timestamp", "ts", "datetime")
_MAX_UNIT_LENGTH = 20
_WORDS: dict[str, Value] = {"true": True, "on": True, "false": False, "off": False, "null": None}


class SourceReader:
    def __init__(self, plan: Plan, source: Source) -> None:
        self.plan, self.source = plan, source
        self.turbine, self.name = plan.turbine.id, source.name
        self._time_column, self._date_order, self._where = source.time_column, source.date_order, source.where
        self._zone = zone_of(source.time_zone or "UTC")
        self._names: set[str] = set()  # of the fields met so far

    @cached_property
    def columns(self) -> frozenset[str]:
        """The fields to which the plan gives a meaning."""
        mapped = [each.column for each in self.plan.mapping(self.source).values()]
        codes = [self.source.status_codes.column] if self.source.status_codes else []
        return frozenset([*mapped, *codes, *self._where])

    def refuse(self, reason: str, retained: bool) -> Decoded:
        return Decoded(self.turbine, self.name, (), reason, retained)

    def read_usual(self, payload: bytes, received_ms: int, retained: bool) -> Decoded | None:
        """A short cut for one sound, flat JSON row with known names. It gives what `read` would, or else None."""
        try:
            fields = orjson.loads(payload)
            stamp = fields.pop(self._time_column)
            if self._where or not fields or not self._names.issuperset(fields):
                return None
            validate_flat(fields)
            time_ms = read_stamp(stamp, self._zone, self._date_order, received_ms)
        except (KeyError, ValueError):
            return None
        if time_ms > received_ms + DAY_MS:
            return None
        return Decoded(self.turbine, self.name, [Row(time_ms, fields)], None, retained)

    def read(self, contents: Contents, received_ms: int, retained: bool) -> Decoded:
        rows, refusal = [], contents.problem
        renamed = self._named_by_unit(contents.units) if contents.units else None
        for number, (stamp, raw) in enumerate(contents.records, 1):
            try:
                fields = flat_fields(raw).copy()  # other sources read the same record
                if self._where and not self._is_ours(fields):
                    continue
                if stamp is Stamp.ON_ARRIVAL:
                    self._check_arrival_can_stamp(retained)
                    stamp, fields[STAMPED_ON_ARRIVAL] = received_ms, True
                elif stamp is Stamp.IN_A_FIELD:
                    stamp = fields.pop(self._time_column if self._time_column in fields else self._time_field(fields))
                time_ms = read_stamp(stamp, self._zone, self._date_order, received_ms)
                if time_ms > received_ms + DAY_MS:
                    raise InputError(f"{to_iso(time_ms)} is over a day ahead. Check the logger's clock.")
                if renamed:
                    fields = {renamed.get(name, name): value for name, value in fields.items()}
                if not self._names.issuperset(fields):
                    refusal = self._drop_excess(fields) or refusal
                if not fields:
                    raise InputError("the row has a time but no values")
                rows.append(Row(time_ms, fields))
            except InputError as error:
                refusal = refusal or (f"row {number}: {error}" if len(contents.records) > 1 else str(error))
        return Decoded(self.turbine, self.name, rows, refusal, retained)

    def bare_value(self, topic: str, text: str) -> Contents | None:
        """The payload as one field, named by the end of its topic. None where it is more likely a mistake."""
        levels = topic.split("/")
        names = [*("/".join(levels[start:]) for start in range(len(levels))), "value"]
        name = next((each for each in names if each in self.columns), None)
        declared = self.source.format == "value"
        if name is None and not declared and not has_wildcard(self.plan.topic(self.source)):
            return None
        value: Value
        try:
            value = _WORDS[text.lower()] if text.lower() in _WORDS else read_number(text.strip('"'))
        except InputError as error:
            if not (declared or (self.source.status_codes and name == self.source.status_codes.column)):
                return Contents([], problem=f"{error}. Send {name} like 8.21, with no unit.") if name else None
            value = text.strip('"')
        return Contents([(Stamp.ON_ARRIVAL, {name or levels[-1]: value})])

    def _check_arrival_can_stamp(self, retained: bool) -> None:
        if retained:
            raise InputError("the value has no time, and the broker had kept it from earlier. Send a time with it.")
        if self.source.kind == "segments":
            raise InputError("a segment record needs a time of its own. Send it as a JSON row.")

    def _time_field(self, fields: Mapping[str, Value]) -> str:
        wanted = _USUAL_TIME_FIELDS if self._time_column == "time" else (self._time_column.lower(),)
        found = [name for name in fields if name.lower() in wanted]
        if len(found) > 1:
            raise InputError(
                f"{found[0]!r} and {found[1]!r} could each be the time. Name one in the source's time_column."
            )
        if not found:
            nested = [name for name in fields if name.rpartition(".")[2].lower() in wanted]
            if len(nested) == 1 and not any(map(str.isdigit, nested[0].split("."))):
                raise InputError(f"the time seems to be in {nested[0][:200]!r}. Name that in the source's time_column.")
            if nested and any(map(str.isdigit, nested[0].split("."))):
                raise InputError(f"{nested[0][:200]!r} is in a list within the payload. Send that list of rows alone.")
            raise InputError(
                f'the row has no field "{self._time_column}". Add one, like "{EXAMPLE}", '
                "or name the field that holds the time in the source's time_column."
            )
        return found[0]

    def _is_ours(self, fields: Mapping[str, Value]) -> bool:
        for name in self._where:
            if name not in fields:
                raise InputError(f'the row has no field "{name}", which the source\'s `where` needs')
        return all(_reads_as(fields[name], text) for name, text in self._where.items())

    def _drop_excess(self, fields: dict[str, Value]) -> str | None:
        """Storage keeps a column for each name, so a sender that keeps inventing names must not be followed."""
        refusal = None
        for name in [each for each in fields if each not in self._names]:
            if (len(self._names) < MAX_FIELDS and len(name) <= MAX_NAME_LENGTH) or name in self.columns:
                self._names.add(name)
            else:
                del fields[name]
                refusal = refusal or (
                    f"the field {name[:60]!r} was left out: a source may send {MAX_FIELDS} different fields, "
                    f"with names of up to {MAX_NAME_LENGTH} characters"
                )
        return refusal

    def _named_by_unit(self, units: Mapping[str, str]) -> dict[str, str]:
        """As in a file, a field in a unit that needs converting is named `field [unit]`, unless the plan scales it."""
        return {
            name: f"{name} [{unit}]"
            for name, unit in units.items()
            if len(unit) <= _MAX_UNIT_LENGTH
            and (name not in self.columns or name in self._units_taken_on_trust)
            and _needs_converting(unit, self._units_taken_on_trust.get(name))
        }

    @cached_property
    def _units_taken_on_trust(self) -> dict[str, str]:
        channels = self.plan.known_channels
        return {
            each.column: channels[split_statistic(name)[0]].unit
            for name, each in self.plan.mapping(self.source).items()
            if each.unit is None and abs(each.slope) == 1 and each.offset == 0 and not name.endswith("_count")
        }


@lru_cache(maxsize=1024)
def _needs_converting(unit: str, to: str | None) -> bool:
    """`to` is None for a field that no channel reads yet: a later plan must still find its unit."""
    return is_foreign(unit) if to is None else conversion(unit, to) not in (None, Conversion())


def _reads_as(value: Value, text: str) -> bool:
    if isinstance(value, bool):
        return text.lower() in (str(value).lower(), str(int(value)))
    if isinstance(value, str) or value is None:
        return (value or "").strip() == text
    try:
        return value == float(text)
    except ValueError:
        return False
