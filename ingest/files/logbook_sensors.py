"""Decide whether a cleaning log's row is about a sensor that the plan reads."""

import re
from collections.abc import Callable, Collection

from ingest.cells.names import name_key, split_unit
from ingest.cells.numbers import BOOLEAN_WORDS, NO_VALUE, is_number
from ingest.files.small_table import SmallTable
from stream_calc.errors import InputError
from stream_calc.plan import Plan

_SENSOR_COLUMNS = (
    *("sensor", "sensors", "sensor name", "sensor id", "affected sensors", "channel", "channels", "instrument"),
    *("signal", "column", "data column", "tag", "variable", "parameter", "measurement", "device", "kanal", "capteur"),
)

_WHOLE_TEST = re.compile(
    r"\W*$|n/a$|(?:all|alle|tous|todos|any|every\w*|entire|whole)\b"
    r"|(?:met ?|data ?)?(?:mast|logger|turbine|site)\b(?! ?\w{4})",
    re.IGNORECASE,
)
_WORDS_BY_CHANNEL = {
    "wind_direction": r"vane|dir|^wd|richtung|fahne|girouette",
    "wind_speed": r"anem|cup|spd|speed|^ws|geschw|schalen",
    "air_temperature": r"therm|temp",
    "air_pressure": r"baro|pres|druck",
    "relative_humidity": r"hygro|hum|^rh|feucht",
    "power": r"power|leistung",
    "logger_battery": r"batt",
    "none that a test reads": r"rain|precip|regen|solar|pyrano",
}
_STATISTIC = re.compile(r"(?:avg|mean|std|sd|min|max)$")
_AFFECTED = re.compile(r"[x✓✔✗✘]|1(?:[.,]0+)?|ja|oui|y|ic(?:e|ed|ing)|invalid|bad|stuck|(?:fault|exclu|reject)\w*")
_NOT_AFFECTED = re.compile(r"0(?:[.,]0+)?|nein|non|n|ok|good|valid")


def sensors_by_row(table: SmallTable, used: Collection[int | None], note: Callable[[str], None]) -> list[str | None]:
    """The sensors that each row is about: from a column that names them, or from marks in a column for each.

    Empty for a row about them all, and None for one that says no to each. The `used` columns have other meanings.
    """
    if (column := table.find(*_SENSOR_COLUMNS)) is not None:
        return list(table.texts(column))
    names = {at: split_unit(name)[0] for at, name in enumerate(table.names) if name and at not in used}
    marks = {at: list(map(_mark, table.texts(at))) for at in names}
    of_marks = {at for at in names if None not in marks[at]}
    sensors = {at for at in names if _kind(names[at]) and not any(map(_is_a_reading, table.texts(at)))}
    sensors |= {at for at in of_marks if _prefix(names[at])}
    if len(sensors) < 2:
        return [""] * len(table)
    for at in sorted(sensors - of_marks):
        cause = 'it is not clear whether this marks the sensor as affected. Write "x", or leave the cell empty.'
        raise table.error(cause, marks[at].index(None), at)
    note(str(table.error('a row is about the sensors whose columns have a mark, such as "x" or 1.')))
    return [
        "; ".join(names[at] for at in sorted(of_marks) if marks[at][row])
        or (None if all(cells[at] for at in sensors) else "")
        for row, cells in enumerate(table.rows)
    ]


def _mark(cell: str) -> bool | None:
    """Whether a cell marks its sensor as affected. None if that is not clear."""
    text = cell.lower()
    if text in BOOLEAN_WORDS:
        return bool(BOOLEAN_WORDS[text])
    return True if _AFFECTED.fullmatch(text) else False if text in NO_VALUE or _NOT_AFFECTED.fullmatch(text) else None


def _is_a_reading(cell: str) -> bool:
    """A logbook may note the weather. A single digit may be a flag's code."""
    return is_number(cell) and len(cell) > 1 and _mark(cell) is None


class PlanSensors:
    """A wrong yes rejects sound data and a wrong no keeps iced data, so a name that leaves it open is refused."""

    def __init__(self, plan: Plan) -> None:
        self._columns = [
            (channel, mapped.column) for source in plan.sources for channel, mapped in plan.mapping(source).items()
        ]
        names = [plan.turbine.id, *(source.name for source in plan.sources)]
        names += [each.serial for each in plan.instruments if each.serial]
        for channel, column in self._columns:
            known = plan.known_channels.get(channel)
            names += [channel, column, split_unit(column)[0], known.label if known else channel]
        self._names = set(names)

    def include(self, sensors: str | None) -> bool:
        """Whether any sensor in a cell such as "Spd80mN; Dir78mS" is read by the plan."""
        if sensors is None:
            raise InputError("it marks no sensor as affected. Mark those that are, or delete the row.")
        names = [each.strip() for each in re.split(r"[,;+&|]| and |/(?![sh]\b)", sensors) if each.strip()]
        if _WHOLE_TEST.match(sensors) or any(map(self._is_named, [sensors, *names])):
            return True
        if any(self._is_named(word) for word in sensors.split() if re.fullmatch(r"\D+\d+\D+", word)):
            return True
        verdicts = [self._by_kind_and_height(name) for name in names]
        if True not in verdicts and None in verdicts:
            raise InputError(
                f'it is not clear whether the plan reads the sensor "{names[verdicts.index(None)][:80]}". '
                'If it does, write its column\'s name or "All". If not, delete the row.'
            )
        return True in verdicts

    def _is_named(self, sensor: str) -> bool:
        """A name may be the start of several columns' names, as Spd is of Spd80mN and Spd80mS; but not Ch2 of Ch20."""
        key = _STATISTIC.sub("", name_key(sensor))
        numbers = re.findall(r"\d+", sensor)
        return bool(key) and any(
            name_key(name) == key
            or (name_key(name).startswith(key) and re.findall(r"\d+", name)[: len(numbers)] == numbers)
            for name in self._names
        )

    def _by_kind_and_height(self, sensor: str) -> bool | None:
        """None if neither settles it."""
        if _WHOLE_TEST.match(sensor):
            return True
        if (prefix := _prefix(sensor)) and any(_prefix(column) == prefix for _, column in self._columns):
            return False  # named as the logger names its columns, and not one of the plan's
        if (kind := _kind(sensor)) is None:
            return None
        heights = [_heights(column) for channel, column in self._columns if channel.startswith(kind)]
        if not heights or not re.search(r"\d", sensor):
            return bool(heights)
        own = _heights(sensor)
        return False if own and all(each and each.isdisjoint(own) for each in heights) else None


def _kind(sensor: str) -> str | None:
    return next((kind for kind, words in _WORDS_BY_CHANNEL.items() if re.search(words, sensor, re.I)), None)


def _prefix(name: str) -> str:
    """The Spd of Spd80mN. Empty for a name in words."""
    found = re.fullmatch(r"([^\d\s]+)\d\S*", split_unit(name)[0])
    return name_key(found[1]) if found else ""


def _heights(name: str) -> set[float]:
    return {float(each) for each in re.findall(r"\d+(?:\.\d+)?(?= ?m(?![a-z/]))|(?<![\d.])\d{2,3}(?![\d.])", name)}
