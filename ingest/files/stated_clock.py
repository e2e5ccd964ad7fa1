"""Read what a header says of its clock: the zone, the order of day and month, and which end of a period is stamped."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from ingest.cells.names import name_key
from stream_calc.plan.table import zone_of

_ZONE_KEY = re.compile(
    r"(?:site|logger|data|station|local|time|timestamps?)*"
    r"(?:timezone(?:offset)?|tz|(?:utc|gmt)(?:time)?(?:offset|versatz)|(?:time)?offset(?:from|to)(?:utc|gmt)|timeoffset(?=h)"
    r"|zeitzone|fuseauhoraire|d[eé]calageutc|zonahoraria|husohorario|fusohor[aá]rio|fusoorario|tijdzone|tidszone?|时区)"
    r"(?:utc|gmt)?(?:in)?(?P<unit>h|hrs?|hours?|stunden|min|mins|minute[ns]?|s|sec|seconds)?"
)
_OFFSET = re.compile(r"(?<!/)(?:UTC|GMT) ?[-+] ?\d+(?:[:.,h]\d+)?(?: ?min)?", re.I)
_AMOUNT = re.compile(
    r"(?:UTC|GMT)? ?([-+]?) ?(\d{1,5})(?:([:.,h])(\d{1,6}))?(?::00)? ?(h|hrs?|hours?|min\w*|s\w*)?", re.I
)
_TIME_WORD = r"time|stamp|clock|zeit|heure|horodat|hora\b|tijd|时间"
_ZONE_IN_WORDS = re.compile(
    r"\btime(?:s| ?stamps?)? (?:are |is )?(?:given )?in (local (?:standard )?time|[A-Z]\w+/\w+|[CEW]ES?T\b)", re.I
)
_OF_THE_EXPORT = re.compile(
    r"\d:\d\d:\d\d|\d{4}\W+\d\d?:\d\d|[-./]\d\d?[-./]\d|export(?:ed| time)|creat|generat|download|erstellt", re.I
)

_PARTS = {
    "start": r"begin(?:ning|n)?|start(?:ing)?|anfang|d[eé]but|inicio|comienzo|inizio",
    "middle": r"middle|mid(?:point)?|cent(?:er|re)d?|mitte|milieu",
    "end": r"end(?:ing|e)?|fin|final|fine|einde?|slut",
}
_PART = "|".join(f"(?P<{part}>{words})" for part, words in _PARTS.items())
_PERIOD = r"interval\w*|period\w*|p[eé]r[ií]od\w*|step|averag\w*|mittelung\w*|record"
_STAMP_WORD = r"time ?stamps?|zeitstempel|horodatages?|marcas? de tiempo|\btimes?\b"
_STAMP_SENTENCE = re.compile(
    rf"(?:{_STAMP_WORD})[^\d.]{{0,50}}?(?:\b|(?<=intervall))(?:{_PART})\b(?P<rest>[^\t]*)", re.I
)
_STAMP_KEY = re.compile(
    r"(?:timestamps?|zeitstempel|horodatage)(?:position|convention|reference|alignment|location|at)?"
)
_DATE_ORDERS = {
    "ymd": r"(?:yy|jj|aa)[-./ ]mm?[-./ ](?:dd?|tt)",
    "dmy": r"(?:dd?|tt|jj)[-./ ]mm?[-./ ](?:yy|jj|aa)",
    "mdy": r"mm?[-./ ]dd?[-./ ]yy",
}


def zone_in_lines(lines: Sequence[str]) -> str | None:
    """The zone as the lines spell it, with its unit if only the key has that. `lines` have tabs between their cells."""
    for key, value in _settings(lines):
        if found := _ZONE_KEY.fullmatch(key):
            return f"{value} {found['unit'][:3]}" if found["unit"] and value[-1].isdigit() else value
    for line in lines:
        for cell in re.split(r"\t(?!\d+ ?h)", re.sub(r"([:=])\t", r"\1 ", line[:2000])):
            if re.search(_TIME_WORD, cell, re.I) and not _OF_THE_EXPORT.search(cell):
                if found := _OFFSET.search(cell.replace("\t", ",")) or re.search(r"\b(?:UTC|GMT)\b(?! ?[-+])", cell):
                    return found[0]
                if found := _ZONE_IN_WORDS.search(cell):
                    return found[1]
    return None


def zone_name(text: str) -> str | None:
    """A plan's name for a zone as headers spell it: "-5", "+60 min", "UTC +5,5 hrs", "(UTC+01:00) Berlin", "CET"."""
    offset = _OFFSET.search(text)
    name = offset[0] if offset else re.sub(r"^\((UTC|GMT)\).*", r"\1", text.strip(' .,;"'))
    if amount := _AMOUNT.fullmatch(name):
        minutes = _offset_minutes(*amount.groups("")[1:])
        is_a_zone = minutes % 15 == 0 and minutes <= 14 * 60
        return f"UTC{amount[1] or '+'}{minutes // 60:02.0f}:{minutes % 60:02.0f}" if is_a_zone else None
    try:
        zone_of(name)
    except ValueError:
        return None
    return name


def zone_in_name(name: str) -> str | None:
    """The zone in a column's name, such as "Time (UTC+01:00)"."""
    named = r"(?<![a-z])(?:utc|gmt|local|[cew]es?t|me[s]?z|[ecmp][sd]t|bst)(?![a-z])|(?<=[(\[])[a-z]{4,}/\w+(?=[)\]])"
    found = _OFFSET.search(name) or re.search(named, name, re.I)
    return found[0] if found else None


def stamp_in_lines(lines: Sequence[str]) -> str | None:
    """The part of its period that a stamp marks, from "Time stamps indicate the end of the time step" or a setting."""
    for key, value in _settings(lines):
        if _STAMP_KEY.fullmatch(key) and not re.search(r"\d[-./:]\d", value) and (part := stamp_in_name(value)):
            return part
        if key == "timestampisendofperiod" and value.lower() in ("true", "false"):
            return "end" if value.lower() == "true" else "start"
    for cell in (cell for line in lines for cell in line[:2000].split("\t")):
        found = _STAMP_SENTENCE.search(cell)
        if found and re.search(_PERIOD + "|indicate|mark", found[0], re.I) and not re.search(r"\d[-./:]\d", cell):
            return next(part for part in _PARTS if found[part])
    return None


def stamp_in_name(name: str) -> str | None:
    """The same from a time column's name, such as "Timestamp (end of interval)" or "PeriodEnd"."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_|(?i:(?<=intervall)|(?=zeit\b|time\b))", " ", name)
    parts = [part for part, pattern in _PARTS.items() if re.search(rf"\b(?:{pattern})\b", words, re.I)]
    return parts[0] if len(parts) == 1 else None


def date_order_in(text: str) -> str | None:
    """The order in a pattern such as "dd/MM/yyyy hh:mm"."""
    return next((order for order, pattern in _DATE_ORDERS.items() if re.search(pattern, text, re.I)), None)


def _settings(lines: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each key with its value, which follows a colon or "=", or is the next cell. A line may hold several."""
    for line in lines:
        for cell, following in pairwise([*filter(None, line[:2000].split("\t")), ""]):
            key, value = (*re.split("[:=：]", cell, maxsplit=1), "")[:2]  # noqa: RUF001
            if value := value.strip(" :=") or following.strip(" :="):
                yield name_key(key), value


def _offset_minutes(whole: str, mark: str, fraction: str, unit: str) -> float:
    """5:30, 5h30, 0530 and 5.30 are all 5.5 hours, as no zone lies 5.3 hours from UTC."""
    number = float(f"{whole}.{fraction}")
    if unit.lower().startswith(("m", "s")) and unit.lower() != "stu":
        return number if unit[0] in "mM" else number / 60
    if mark and (mark in ":hH" or fraction in ("30", "45")):
        return int(whole) * 60 + int(fraction)
    if len(whole) == 4 and not mark:
        return int(whole[:2]) * 60 + int(whole[2:])
    return number * 60
