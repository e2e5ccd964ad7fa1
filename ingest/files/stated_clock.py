"""Read what a header says of its clock: the zone, the order of day and month, and which end of a period is stamped."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise

from ingest.cells.names import name_key
from ingest.cells.numbers import NO_VALUE, clean_cell, is_number
from stream_calc.plan.table import zone_of

LOCAL_TIME = "local time"
"""What is returned for a clock that is said to be local, in any words."""

_ZONE_KEY = re.compile(
    r"\D{0,20}?(?:timezone|^tz|(?:utc|gmt)(?:time)?(?:offset|versatz|diff)|(?:offset|difference|hours)(?:from|to|aheadof)"
    r"(?:utc|gmt)|timeoffset(?=h|min)|zeitzone|fuseauhoraire|d[eé]calageutc|zonahoraria|husohorario|fusohor[aá]rio"
    r"|fusoorario|tijdzone|tidszon|时区)\D{0,20}?(?P<unit>h|hrs?|hours?|stunden|mins?|minute[ns]?|sec|seconds|(?<=offset)s)?"
)
_OF_THE_ROWS = re.compile(r"data|stamp|logger|export|display", re.I)
_OF_THE_SITE = re.compile(r"\W*(?:site|local|station|project)", re.I)
_OFFSET = re.compile(
    r"(?:UTC|GMT)[ _]?(?:[-+]|plus|minus)[ _]?\d+(?:[:.,h]\d+)?(?: ?min)?|(?<![\w:])[-+]\d\d:\d\d(?![:\d])", re.I
)
_UTC = re.compile(r"(?<![^\W_])(?<!/)(?<!not )(?:UTC|GMT)(?![^\W_])(?![ _]?(?:[-+] ?\d|plus|minus))")
_PLACE = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US)/[\w/+-]+")
_ABBREVIATIONS = r"[CEW]ES?T|MES?Z|(?:[ECMP]|A[ECW]|NZ)[SD]T|[BIJKL]ST|SAST|BRT|MSK"
_NAMED_ZONE = re.compile(
    rf"\b(?:{_ABBREVIATIONS})\b|(?i:\d+ ?h\w* (?:behind|ahead of) (?:UTC|GMT)"
    r"|(?:\b(?!local)\w+ (?:standard|daylight|summer)|eastern|central|mountain|pacific|european|beijing) time)"
)
_ZONE_CELL = re.compile(rf"{_PLACE.pattern}|\(?(?:UTC|GMT) ?[-+]\d.*|UTC|[CE]ES?T|MES?Z")
_LOCAL = re.compile(r"local (?:standard )?time|(?:are|is) local\b|ortszeit|lokalzeit|heure locale|hora local", re.I)
_SUMMER_TIME = re.compile(r"daylight|\bdst\b|summer ?time|sommerzeit", re.I)
_DENIAL = re.compile(r"\b(?:no|not|non|never|without|off|false|disabled|ignored|keine?|ohne)\b", re.I)
_AMOUNT = re.compile(
    r"(?:UTC|GMT)? ?([-+]?) ?(\d{1,5})(?:([:.,h])(\d{1,6}))?(?::00)? ?(h|hrs?|hours?|min\w*|s\w*)?", re.I
)
_TIME_WORD = re.compile(r"time|stamp|clock|zeit|heure|horodat|hora\b|tijd|时间", re.I)
_DATE = re.compile(r"\d[-./]\d\d?[-./]\d|\b(?:19|20)\d\d\b")
_OF_THE_EXPORT = re.compile(r"export(?:ed| time)|creat|generat|download|erstellt", re.I)

_PARTS = {
    "start": r"begin(?:ning|n)?|start(?:ing)?|anfang|d[eé]but|inicio|comienzo|inizio|开始时间",
    "middle": r"middle|mid(?:point)?|cent(?:er|re)d?|mitte|milieu",
    "end": r"end(?:ing|e)?|close|stop|fin|final|fine|einde?|slut|(?:to|until|bis)\W*$|结束时间",
}
_PART = "|".join(_PARTS.values())
_PERIOD = r"(?:\w*interval\w*|period\w*|p[eé]r[ií]od\w*|step|averag\w*|mittelung\w*|record)"
_FILLER = r"(?:of|the|each|its|an?|time|measur\w+|sampl\w+|ten|\d+|\d*min\w*|de[srl]?|du|la?|van|het)"
_STAMP_WORD = re.compile(r"stamp|stempel|\btimes?\b|zeitangabe|uhrzeit|horodatage|marcas? de tiempo", re.I)
_PART_OF_PERIOD = re.compile(
    rf"\b(?:{_PART})(?:\W+{_FILLER}\b){{0,5}}\W+{_PERIOD}|{_PERIOD}[- ]?(?:{_PART})\b|\b(?:{_PART})[- ]stamped"
    rf"|(?:stamp(?:s|ed)?|stempel|time)(?: (?:position|convention|reference|alignment|location|is|at|the|marks?))*"
    rf"[ :=]+(?:{_PART})\W*$",
    re.I,
)
_PERIOD_BEFORE = re.compile(
    r"(?:averages?|means?) (?:of|over|for) the (?:preceding|previous|past)|label\W+right\b"
    r"|timestamp.?is.?end.?of.?period\W+true",
    re.I,
)
_DATE_ORDERS = {
    "ymd": r"(?:yy|jj|aa)[-./ ]mm?[-./ ](?:dd?|tt)",
    "dmy": r"(?:dd?|tt|jj)[-./ ]mm?[-./ ](?:yy|jj|aa)",
    "mdy": r"mm?[-./ ]dd?[-./ ]yy",
}


def zone_in_lines(lines: Sequence[str]) -> str | None:
    """The zone of a table's times as the lines around it spell it. `lines` have tabs between their cells.

    What is said of the rows counts before what is said of the site. Zones that contradict each other are joined by
    "or", which `zone_name` does not understand, so that the user is asked.
    """
    settings = list(_settings(lines))
    stated = [*_zones_in_settings(settings), *_zones_in_remarks(lines)]
    first = min((rank for rank, _ in stated), default=None)
    texts = {_zone_key(text): text for rank, text in reversed(stated) if rank == first}
    has_summer_time = any(
        re.search("daylight|^dst|summertime|sommerzeit", key) and value.lower() in ("yes", "true", "on", "ja", "1")
        for key, value in settings
    )
    return " or ".join(reversed(texts.values())) + " with summer time" * has_summer_time if texts else None


def zone_columns(names: Sequence[str], rows: Sequence[Sequence[str]]) -> list[int]:
    """The columns that give each row's zone. They are named so, or hold nothing but such as "Europe/Berlin"."""

    def holds_zones(index: int) -> bool:
        cells = (cell for row in rows if index < len(row) and (cell := row[index].strip()))
        return all(map(_ZONE_CELL.fullmatch, chain([next(cells, "")], cells)))

    return [at for at, name in enumerate(names) if _ZONE_KEY.fullmatch(name_key(name)) or holds_zones(at)]


def zone_settings(name: str, cells: Iterable[str]) -> list[str]:
    """A column of zones as lines for `zone_in_lines`. The number under "TimeZoneId" is no offset."""
    key = name if _ZONE_KEY.fullmatch(name_key(name)) else "Time zone"
    code = "code " * name_key(name).endswith(("id", "code", "index"))
    texts = (text for cell in dict.fromkeys(cells) if (text := clean_cell(cell)).lower() not in NO_VALUE)
    return [f"{key}\t{code * is_number(text)}{text}" for text in texts]


def _zone_key(text: str) -> str:
    return (zone_name(text) or text).removesuffix("+00:00").replace("GMT", "UTC")


def _zones_in_settings(settings: Iterable[tuple[str, str]]) -> Iterator[tuple[int, str]]:
    """Each zone with its rank. It gets its unit if only the key has that."""
    for key, value in settings:
        if found := _ZONE_KEY.fullmatch(key):
            rank = 0 if _OF_THE_ROWS.search(key) else 3 if _OF_THE_SITE.match(key) else 1
            yield rank, f"{value} {found['unit'][:3]}" if found["unit"] and value[-1].isdigit() else value


def _zones_in_remarks(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    for remark in _remarks(lines):
        is_of_a_moment = len(re.findall(r"\d\d?:\d\d", _OFFSET.sub("", remark))) + len(_DATE.findall(remark)) > 0
        is_of_a_span = len(re.findall(r"\d[-./]\d\d?[-./]\d", remark)) == 2
        is_of_the_export = _OF_THE_EXPORT.search(remark) and not re.search("stamps|zone|times", remark, re.I)
        if (is_of_a_moment and not is_of_a_span) or is_of_the_export:
            continue
        others = (_PLACE, _NAMED_ZONE, _UTC) if _TIME_WORD.search(remark) or len(remark) < 4 else (_PLACE,)
        if found := next(filter(None, (each.search(remark) for each in (others[0], _OFFSET, *others[1:]))), None):
            yield 3 if _OF_THE_SITE.match(remark) else 2, found[0] + " with summer time" * _has_summer_time(remark)
        elif _LOCAL.search(remark):
            yield 4, LOCAL_TIME


def _has_summer_time(text: str) -> bool:
    return bool(_SUMMER_TIME.search(text)) and not _DENIAL.search(text)


def zone_name(text: str) -> str | None:
    """A plan's name for a zone as headers spell it: "-5", "+60 min", "UTC +5,5 hrs", "(UTC+01:00) Berlin", "CET"."""
    spellings = _PLACE.findall(text) or [*_OFFSET.findall(text), *_UTC.findall(text)] or [text.strip(' .,;"')]
    names = set(map(_one_zone_name, spellings))
    is_open = re.search(" or |behind|ahead", text) or (_has_summer_time(text) and not _PLACE.search(text))
    return names.pop() if len(names) == 1 and not is_open else None


def _one_zone_name(text: str) -> str | None:
    if amount := _AMOUNT.fullmatch(text.lower().replace("plus", "+").replace("minus", "-").replace("_", "")):
        minutes = _offset_minutes(*amount.groups("")[1:])
        is_a_zone = minutes % 15 == 0 and minutes <= 14 * 60
        return f"UTC{amount[1] or '+'}{minutes // 60:02.0f}:{minutes % 60:02.0f}" if is_a_zone else None
    try:
        zone_of(text)
    except ValueError:
        return None
    return text


def zone_in_name(name: str) -> str | None:
    """The zone in a column's name, such as "Time (UTC+01:00)" or "TimeCET"."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    named = re.search(rf"(?<![a-z])(?:utc|gmt|{_ABBREVIATIONS})(?![a-z])", words, re.I)
    found = _PLACE.search(name) or _OFFSET.search(name) or _NAMED_ZONE.search(name) or named
    is_local = _LOCAL.search(name) or re.search(r"(?<![a-z])(?:local|lt)(?![a-z])", words, re.I)
    return found[0] if found else LOCAL_TIME if is_local else None


def stamp_in_lines(lines: Sequence[str]) -> str | None:
    """The part of its period that a stamp marks, from "Time stamps indicate the end of the time step" and the like."""
    for line in lines:
        cells = line[:2000].split("\t")
        # A comma may have split a remark into cells; but some makers write their whole header in one line.
        for remark in [" ".join(cells)] if len(cells) < 5 else cells:
            remark = re.sub(rf"\bnot (?:at )?(?:the )?(?:{_PART})\b|\(.*\d.*\)", "", remark, flags=re.I)
            if _PERIOD_BEFORE.search(remark):
                return "end"
            found = _PART_OF_PERIOD.search(remark)
            is_of_stamps = found and (_STAMP_WORD.search(remark) or found[0] == remark.strip(" ."))
            if found and is_of_stamps and not _DATE.search(remark) and not re.search(r"\bfrom\b|\d:\d|false", remark):
                return stamp_in_name(found[0])
    return None


def stamp_in_name(name: str) -> str | None:
    """The same from a time column's name, such as "Timestamp (end of interval)" or "PeriodEnd"."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_|(?i:(?<=intervall)|(?=(?:zeit|time|date)\b))", " ", name)
    parts = [part for part, pattern in _PARTS.items() if re.search(rf"\b(?:{pattern})(?!\w)", words, re.I)]
    return parts[0] if len(parts) == 1 else None


def date_order_in(text: str) -> str | None:
    """The order in a pattern such as "dd/MM/yyyy hh:mm"."""
    return next((order for order, pattern in _DATE_ORDERS.items() if re.search(pattern, text, re.I)), None)


def _remarks(lines: Iterable[str]) -> Iterator[str]:
    """Each sentence or cell. A label keeps the value that follows it."""
    for line in lines:
        joined = re.sub(r"(?<=\d)\t(?=\d+ ?h)", ",", re.sub(r"([:=])\t", r"\1 ", line[:2000]))
        is_a_pair = re.fullmatch(r"\S+(?: \S+)?\t[^\t]+", joined)
        yield from re.split(r"; |\. (?=[A-Z])|\t", joined.replace("\t", " ") if is_a_pair else joined)


def _settings(lines: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each key with its value, which follows a colon or "=", or is the next cell or the one below."""
    for line, below in pairwise([*lines, ""]):
        cells = list(filter(None, re.split(r"\t|(?<=\d) (?=[A-Za-z][^=\t]*=)", line[:2000])))
        if len(cells) > 2 and not re.search(r"[\d:=]", line) and below.count("\t") == line.count("\t"):
            yield from ((name_key(k), v) for k, v in zip(line.split("\t"), below.split("\t"), strict=True) if v)
            continue
        for cell, following in pairwise([*cells, ""]):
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
