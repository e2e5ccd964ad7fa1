"""Turns a parsed message into the rows of one source: validated, filtered by its `where`, and given their times."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple
from zlib import crc32

import orjson
from pydantic import ValidationError

from ingest.cells.campbell import plain_status_columns
from ingest.cells.names import needs_conversion
from ingest.cells.stamps import EXAMPLE, read_stamp
from ingest.mqtt.topics import has_wildcard
from ingest.payloads.line_protocol import NAME_TAG, read_number
from ingest.payloads.message import (
    MAX_NAME_LENGTH,
    MAX_VALUES_IN_A_ROW,
    ON_ARRIVAL,
    TIME_FIELDS,
    Contents,
    row_validator,
    too_many_values,
    validate_nested,
)
from stream_calc.channels import split_statistic
from stream_calc.errors import ErrorCode, InputError
from stream_calc.plan import Plan
from stream_calc.plan.sources import Source
from stream_calc.plan.table import zone_of
from stream_calc.rows import OFFLINE, Row, Value
from stream_calc.times import DAY_MS, to_iso
from stream_calc.units import Conversion, conversion

STAMPED_ON_ARRIVAL = "stamped_on_arrival"
"""The field that labels a row whose time is ours, not the device's."""
MAX_FIELDS = 1000
"""How many different field names are kept for a source, beside those that its plan uses."""
_MAX_UNIT_LENGTH = 20
_MAX_UNTIMED_TOPICS = 10_000
_new_tuple = tuple.__new__  # builds a NamedTuple in half the time of its own constructor
_WORDS: dict[str, Value] = {"true": True, "on": True, "false": False, "off": False, "null": None}


class DecodedMessage(NamedTuple):
    """What one message holds for one source."""

    turbine: str
    source: str
    rows: Sequence[Row]
    refusal: InputError | None = None
    """Why the message, or some of its rows, could not be read. Rows that could be read are still in `rows`."""
    retained: bool = False
    """It was kept from earlier or sent again, so it is no sign that the device is alive."""


class Retraction(NamedTuple):
    """A row that took the time of its arrival, and has turned out to be part of a burst."""

    turbine: str
    source: str
    received_ms: int
    time_ms: int
    field: str


class _Arrival(NamedTuple):
    """The last value without a time of one topic and field."""

    received_ms: int = 0
    time_ms: int = 0
    became_row: bool = False


class SourceReader:
    """Reads messages for one source of one plan. `unwraps` is whether it looks for a maker's envelope in JSON."""

    def __init__(self, plan: Plan, source: Source, retractions: list[Retraction]) -> None:
        self.plan, self.source = plan, source
        self.turbine, self.name = plan.turbine.id, source.name
        self._time_column, self._date_order, self._where = source.time_column, source.date_order, source.where
        self._zone = zone_of(source.time_zone or "UTC")
        self.unwraps = source.format != "json"
        self._validate_row, self._validate_readings = row_validator(source.time_column), row_validator(None)
        self._known_fields: set[str] = set()
        self._unmatched: Mapping[str, Value] = {}
        self._retractions, self._burst_ms = retractions, burst_ms(source)
        self._arrivals: dict[tuple[str, ...], _Arrival] = {}

    @cached_property
    def columns(self) -> frozenset[str]:
        """The fields to which the plan gives a meaning."""
        mapped = [each.column for each in self.plan.mapping(self.source).values()]
        codes = [self.source.status_codes.column] if self.source.status_codes else []
        return frozenset([*mapped, *codes, *self._where])

    @cached_property
    def _status_columns(self) -> frozenset[str]:
        return plain_status_columns(self.plan, self.source)

    @cached_property
    def _held_columns(self) -> frozenset[str]:
        """The status signals that are sent only on change."""
        mapping, channels, codes = self.plan.mapping(self.source), self.plan.known_channels, self.source.status_codes
        held = [each.column for name, each in mapping.items() if channels[split_statistic(name)[0]].kind == "status"]
        return frozenset([*held, *([codes.column] if codes else [])] if self.source.hold_minutes else [])

    def refuse(self, error: InputError, retained: bool) -> DecodedMessage:
        return DecodedMessage(self.turbine, self.name, (), error, retained)

    @property
    def mismatch(self) -> str:
        """Why the source's `where` passed over the last row that it did."""
        sent = ", ".join(f"{name} = {str(self._unmatched.get(name))[:60]!r}" for name in self._where)
        wanted = ", ".join(map(repr, self._where.values()))
        return f'a row has {sent}, but the `where` of the source "{self.name}" asks for {wanted}'

    def went_offline(self, time_ms: int) -> DecodedMessage | None:
        """The row that ends the hold of the source's status signals, if it holds any."""
        holds = self.source.kind == "samples" and self.source.hold_minutes
        return DecodedMessage(self.turbine, self.name, [Row(time_ms, {OFFLINE: True})], None, True) if holds else None

    def read(self, contents: Contents, topic: str, received_ms: int, retained: bool) -> DecodedMessage | None:
        """The good rows, and the first error among the bad ones. None if all rows are for other sources."""
        rows, refusal, stamps, index = [], contents.error, contents.stamps, -1
        validate = self._validate_row if stamps is None else self._validate_readings
        renamed = self._names_with_units(contents.units) if contents.units else None
        for sent in contents.rows:
            index += 1
            try:
                if type(sent) is dict and len(sent) > MAX_VALUES_IN_A_ROW:
                    raise too_many_values()
                try:
                    own, fields, _ = validate(sent)
                except ValidationError:  # it may be nested; testing for that first would slow every flat row
                    own, fields, _ = validate_nested(sent, self._time_column if stamps is None else None)
                if self._where and not self._matches_where(fields):
                    self._unmatched = fields
                    continue
                stamp = own["time"] if stamps is None else stamps[index]
                if stamp is ON_ARRIVAL:
                    stamp = self._time_of_arrival(topic, tuple(fields), received_ms, retained)
                    fields[STAMPED_ON_ARRIVAL] = True
                elif stamp is None and stamps is None and sent.get(self._time_column, "") is not None:
                    stamp = fields.pop(self._find_time_field(fields))  # the field is absent, rather than null
                time_ms = read_stamp(stamp, self._zone, self._date_order, received_ms)
                if time_ms > received_ms + DAY_MS:
                    raise InputError(
                        f"{to_iso(time_ms)} is over a day ahead. Check the logger's clock.", ErrorCode.CLOCK_AHEAD
                    )
                if contents.awaits_units:
                    self._check_units_are_planned(fields)
                if contents.true_is_minus_one:
                    for name in self._status_columns:
                        if isinstance(value := fields.get(name), int | float) and -1 <= value < 0:
                            fields[name] = -value
                if renamed:
                    fields = {renamed.get(name, name): value for name, value in fields.items()}
                if not self._known_fields.issuperset(fields):
                    refusal = self._drop_excess_fields(fields) or refusal
                if not fields:
                    raise InputError("the row has a time but no values")
                rows.append(_new_tuple(Row, (time_ms, fields)))
            except InputError as error:
                place = f"row {index + 1}: " if len(contents.rows) > 1 else ""
                refusal = refusal or InputError(f"{place}{error}", error.code)
        return (
            _new_tuple(DecodedMessage, (self.turbine, self.name, rows, refusal, retained)) if rows or refusal else None
        )

    def bare_value(self, topic: str, text: str) -> Contents:
        """The payload as one field, named by the end of its topic. It is refused where it is more likely a mistake."""
        levels = topic.split("/")
        names = [*("/".join(levels[start:]) for start in range(len(levels))), "value"]
        name = next((each for each in names if each in self.columns), None)
        declared = self.source.format == "value"
        if name is None and not declared and not has_wildcard(self.plan.topic(self.source)):
            return _unknown_format(text)
        value: Value
        try:
            value = _WORDS[text.lower()] if text.lower() in _WORDS else read_number(text.strip('"'))
        except InputError as error:
            if not (declared or (self.source.status_codes and name == self.source.status_codes.column)):
                if name is None:
                    return _unknown_format(text)
                return Contents([], error=InputError(f"{error}. Send {name} like 8.21, with no unit."))
            value = text.strip('"')
        return Contents([{name or levels[-1]: value}], [ON_ARRIVAL])

    def _time_of_arrival(self, topic: str, names: tuple[str, ...], received_ms: int, retained: bool) -> int:
        """The stamp for values without a time. Only the second of a burst shows it, so the first is retracted.

        The last of a burst of held status signals does count: however late it is, it gives the state from now on.
        """
        if self.source.kind == "segments":
            raise InputError("a segment record needs a time of its own. Send it as a JSON row.")
        if len(self._arrivals) > _MAX_UNTIMED_TOPICS:
            self._arrivals.clear()
        last = self._arrivals.get(key := (topic, *names), _Arrival())
        is_burst = 0 <= received_ms - last.received_ms < self._burst_ms
        is_backlog = is_burst and not self._held_columns.issuperset(names)
        time_ms = max(received_ms, last.time_ms + 1) if is_burst and last.became_row else received_ms
        self._arrivals[key] = _Arrival(received_ms, time_ms, not (is_backlog or retained))
        if is_burst and last.became_row:
            self._retractions.append(Retraction(self.turbine, self.name, last.received_ms, last.time_ms, key[-1]))
        if retained:
            raise InputError("the value has no time, and was kept from earlier or sent again. Send a time with it.")
        if is_backlog:
            raise InputError(
                "the value has no time, and came in a burst, as a backlog does. Send a time with it. "
                f"If the device does send more often than every {self.source.sample_seconds:g} s, set sample_seconds."
            )
        return time_ms

    def _check_units_are_planned(self, fields: Mapping[str, Value]) -> None:
        """A field that is named after its channel, like `power_kw`, states its own unit."""
        for name in fields:
            if self._assumed_units.get(name) and name not in self.plan.known_channels:
                raise InputError(
                    f"no birth has given the unit of {name[:60]!r}. It is read once the edge node answers the rebirth "
                    "request, or the plan gives its channel a unit."
                )

    def _find_time_field(self, fields: Mapping[str, Value]) -> str:
        """For a row that has no field named exactly as the source's `time_column`."""
        wanted = TIME_FIELDS if self._time_column == "time" else (self._time_column.lower(),)
        found = [name for name in fields if name.lower() in wanted]
        if len(found) > 1:
            raise InputError(
                f"{found[0]!r} and {found[1]!r} could each be the time. Name one in the source's time_column."
            )
        if not found:
            nested = [name for name in fields if name.rpartition(".")[2].lower() in wanted]
            if len(nested) == 1 and not any(map(str.isdigit, nested[0].split("."))):
                raise InputError(
                    f"the time seems to be in {nested[0][:200]!r}. Name that in the source's time_column.",
                    ErrorCode.MISSING_FIELD,
                )
            if nested and any(map(str.isdigit, nested[0].split("."))):
                raise InputError(f"{nested[0][:200]!r} is in a list within the payload. Send that list of rows alone.")
            raise InputError(
                f'the row has no field "{self._time_column}". Add one, like "{EXAMPLE}", '
                "or name the field that holds the time in the source's time_column.",
                ErrorCode.MISSING_FIELD,
            )
        return found[0]

    def _matches_where(self, fields: Mapping[str, Value]) -> bool:
        for name in self._where:
            if name not in fields:
                raise InputError(
                    f'the row has no field "{name}", which the source\'s `where` needs', ErrorCode.MISSING_FIELD
                )
        return all(
            _equals_text(fields[name], text) or (name == "name" and fields.get(NAME_TAG) == text)
            for name, text in self._where.items()
        )

    def _drop_excess_fields(self, fields: dict[str, Value]) -> InputError | None:
        """Storage keeps a column for each name, so the names that a source may send are limited."""
        refusal = None
        for name in [each for each in fields if each not in self._known_fields]:
            if (len(self._known_fields) < MAX_FIELDS and len(name) <= MAX_NAME_LENGTH) or name in self.columns:
                self._known_fields.add(name)
            else:
                del fields[name]
                refusal = refusal or InputError(
                    f"the field {name[:60]!r} was left out: a source may send {MAX_FIELDS} different fields, "
                    f"with names of up to {MAX_NAME_LENGTH} characters"
                )
        return refusal

    def _names_with_units(self, units: Mapping[str, str]) -> dict[str, str]:
        """As in a file, a field in a unit that needs converting is named `field [unit]`, unless the plan scales it."""
        return {
            name: f"{name} [{unit}]"
            for name, unit in units.items()
            if len(unit) <= _MAX_UNIT_LENGTH
            and (name not in self.columns or name in self._assumed_units)
            and _needs_converting(unit, self._assumed_units.get(name))
        }

    @cached_property
    def _assumed_units(self) -> dict[str, str]:
        """For each field that the plan neither scales nor gives a unit, the unit of its channel."""
        channels = self.plan.known_channels
        return {
            each.column: channels[split_statistic(name)[0]].unit
            for name, each in self.plan.mapping(self.source).items()
            if each.unit is None and abs(each.slope) == 1 and each.offset == 0 and not name.endswith("_count")
        }


def burst_ms(source: Source) -> int:
    """Values of one topic that come closer together than this were held up somewhere on their way."""
    return round(source.sample_seconds * 1000 / 4)


def reading_settings(plan: Plan, source: Source) -> dict[str, Any]:
    """All that a `SourceReader` takes from the plan. If any of it changes, earlier messages may read differently."""
    keys = {"kind", "format", "time_column", "time_zone", "date_order", "where", "sample_seconds", "hold_minutes"}
    reader = SourceReader(plan, source, [])
    columns = [sorted(reader.columns), sorted(reader._assumed_units.items()), sorted(reader._status_columns)]
    return source.model_dump(include=keys) | {"topic": plan.topic(source), "columns": crc32(orjson.dumps(columns))}


def _unknown_format(text: str) -> Contents:
    advice = 'For one bare value on each topic, set the source\'s format to "value".'
    return Contents([], error=InputError(f"{text[:60]!r} is neither JSON rows nor line protocol. {advice}"))


@lru_cache(maxsize=1024)
def _needs_converting(unit: str, to: str | None) -> bool:
    """`to` is None for a field that no channel reads yet: a later plan must still find its unit."""
    return needs_conversion(unit) if to is None else conversion(unit, to) not in (None, Conversion())


def _equals_text(value: Value, text: str) -> bool:
    if isinstance(value, bool):
        return text.lower() in (str(value).lower(), str(int(value)))
    if isinstance(value, str) or value is None:
        return (value or "").strip() == text
    try:
        return value == float(text)
    except ValueError:
        return False
