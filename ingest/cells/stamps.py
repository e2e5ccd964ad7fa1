"""Parse one time stamp in any of its spellings. `stamp_columns` reads whole columns with the same patterns."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache

from stream_calc.errors import InputError
from stream_calc.times import DAY_MS

EARLIEST_MS = 347_155_200_000  # 1981: a logger that has lost its clock starts again in 1970 or 1980
LATEST_MS = 4_102_444_800_000  # 2100
MAX_CHARACTERS = 80
EXAMPLE = "2026-03-14T10:20:00Z"

_MONTHS = (
    "jan january januar janvier janv ene enero gen gennaio janeiro januari",
    "feb february februar février févr fév fev febrero febbraio fevereiro februari",
    "mar march mär mrz märz mars mrt marzo março maart",
    "apr april avr avril abr abril aprile",
    "may mai mei maj mayo mag maggio maio",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august août ago agosto augustus augusti",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember déc décembre dic diciembre dicembre dezembro",
)
MONTH_NUMBERS = {name: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}

_ZONES_H = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3}
"""Names such as CST, IST or BST mean different offsets in different countries, so they are not read."""
_AM_PM_H = {"a": 0, "p": 12, "上午": 0, "下午": 12, "午前": 0, "午後": 12, "오전": 0, "오후": 12}

_WEEKDAY_NAMES = (
    r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|tu|we|th|fr|sa|su|di|mi|do|so|ma|wo|vr|za|zo|ti|on|to|lø|sø"
    r"|(?:die|mit|don|fre|sam|son|lun|mer|mié|mie|jeu|jue|gio|ven|vie|s[aá]b|dim|dom|maa|din|woe|vri|zat|zon)\w*"
    r"|mar(?:di|tes|tedì)?|(?:m[aå]n|tir?s?|ons|tors?|l[øö]r|s[øö]n)(?:dag)?|(?:seg|ter|qua|qui|sex)\w*(?:-feira)?"
    r"|(?:星期|周|週)[一二三四五六日天]|[月火水木金土日](?:曜日)?|[월화수목금토일](?:요일)?"
    r"|пн|вт|ср|чт|пт|сб|вс"  # noqa: RUF001
)
_A_WEEKDAY = rf"\(?(?:{_WEEKDAY_NAMES})\.?\)?"
_WEEKDAY = rf"(?:{_A_WEEKDAY},?\s+(?:den\s)?)?"
_LATER_WEEKDAY = rf"(?:,?\s*{_A_WEEKDAY})??"
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_OFFSET = r"(?P<sign>[-+])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?"
_ZONE = rf"(?:\s*\(?(?P<utc>{'|'.join(_ZONES_H)})?\s*(?:{_OFFSET})?\)?)"
_ZONE_NAME = r"(?:(?<=[-+]\d{4}) (?:\([a-z ]+\)|[a-z]{3,5})|(?<=[-+]\d\d:\d\d)\[[a-z/_]+\])?"  # as JavaScript, Go, Java
_SECONDS = r"(?P<second>\d\d?)(?:[.,](?P<fraction>\d{1,9}))?"
_TIME = rf"(?P<hour>\d\d?)[:.h]?(?P<minute>\d\d)(?:[:.]?{_SECONDS})?(?:\s*(?P<half>[ap])\.? ?m\.?| uhr)?{_ZONE}"
_BEFORE_TIME = r"(?:[-t_:]|,?\s+(?:(?:at|um|klo|kl\.?|[-@à])\s+|(?P<early_half>[上下]午|午[前後]|오[전후])\s*)?)"
_CLOCK = f"{_LATER_WEEKDAY}(?:{_BEFORE_TIME}{_TIME}{_ZONE_NAME}{_LATER_WEEKDAY})?"
_NUMBERS = r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<middle>\d\d?)[-/.] ?(?P<last>\d{4}|\d\d)"
# Not dateutil: it is 50 times slower on a column, refuses 24:00, and reads UTC+01:00 as an hour behind UTC.
_SPELLINGS = (
    _WEEKDAY + r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[.日]?" + _CLOCK,
    _WEEKDAY + _NUMBERS + r"(?:(?<=\d{4})\.)?" + _CLOCK,
    rf"(?=\d\d?:){_TIME},? {_NUMBERS}",
    _WEEKDAY + rf"{_NAME} +(?P<day>\d\d?) (?=\d\d:){_TIME} (?P<year>\d{{4}})",
    r"(?P<first>\d\d)(?P<mark> )(?P<middle>\d\d) (?P<last>(?:19|20)\d\d)(?= \d\d?:)" + _CLOCK,
    _WEEKDAY + rf"{_DAY}[-/ ]?(?:de )?{_NAME}[-/, ]*(?:de )?(?P<year>\d{{4}}|\d\d)" + _CLOCK,
    _WEEKDAY + rf"{_NAME}[-/ ]{_DAY}[-/, ]+(?P<year>\d{{4}})" + _CLOCK,
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ](?P<day>\d\d?)" + _CLOCK,
    r"(?P<year>19[89]\d|20\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)(?:[t_]| *)"
    r"(?P<hour>\d\d|(?<= )\d(?=:)):?(?P<minute>\d\d)"
    r"(?::?(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?" + _ZONE,
)
_NAME_OR_NUMBER = re.compile(r"\D*\d{0,11}\D*|[-+]?\d{1,11}[.,]\d+")
"""No spelling fits these, so most files need only one to be compiled."""
ORDERS = {"dmy": ("day", "month", "year"), "mdy": ("month", "day", "year"), "ymd": ("year", "month", "day")}
"""What the first, middle and last number of a date such as 03/04/26 mean."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


def read_stamp(value: object, zone: tzinfo = UTC, date_order: str | None = None, near_ms: int | None = None) -> int:
    """Unix milliseconds of a date and time, or of a Unix time in s, ms, us or ns.

    `zone` is that of a stamp that carries none. In the hour that a clock change doubles, the instant closer to
    `near_ms` (the time of arrival) is taken, or else the first.
    """
    if isinstance(value, str):
        iso = _read_iso(value) if len(value) > 15 else None
        time_ms = iso if isinstance(iso, int) else _text_ms(value, iso, zone, date_order, near_ms)
    elif isinstance(value, int | float) and not isinstance(value, bool):
        time_ms = unix_ms(value)
    else:
        raise unreadable_error(value)
    if not EARLIEST_MS <= time_ms < LATEST_MS:
        raise out_of_range_error(value)
    return time_ms


def unix_ms(number: float) -> int:
    """Between 1981 and 2100 the four units do not overlap, so the size tells the unit."""
    if not 0 <= number < 1e19:
        return 0
    if number < 1e11:
        return round(number * 1000)
    return int(number if number < 1e14 else number // 1000 if number < 1e17 else number // 1_000_000)


def match_stamp(text: str) -> re.Match[str] | None:
    """The parts of a date, with or without a time; None if the text is not one."""
    if len(text) > MAX_CHARACTERS:  # the patterns' cost grows with the square of a run of spaces
        return None
    if _NAME_OR_NUMBER.fullmatch(text):
        return None
    for spelling in map(_compiled, _SPELLINGS):
        match = spelling.fullmatch(text)
        if match and (match.groupdict().get("name") or "jan").lower() in MONTH_NUMBERS:
            return match
    return None


@cache
def _compiled(spelling: str) -> re.Pattern[str]:
    """On first use, as compiling them all would take a tenth of a command's start."""
    return re.compile(spelling, re.IGNORECASE)


def named_offset_h(parts: Mapping[str, str]) -> int:
    """The offset of a named zone, such as CET. If a numeric offset follows the name, only that counts."""
    return 0 if parts["sign"] else _ZONES_H.get((parts["utc"] or "").lower(), 0)


def am_pm_offset_h(parts: Mapping[str, str]) -> int | None:
    """0 for AM and 12 for PM; None on a 24-hour clock."""
    return _AM_PM_H.get((parts.get("half") or parts.get("early_half") or "").lower())


def unreadable_error(value: object) -> InputError:
    return InputError(f"{str(value)[:60]!r} is not a date and time. Write it like {EXAMPLE}, or as a Unix time.")


def out_of_range_error(value: object) -> InputError:
    return InputError(f"the time {str(value)[:60]!r} is not between 1981 and 2100. Check the logger's clock.")


def ambiguous_order_error(text: str, setting: str = "date_order") -> InputError:
    return InputError(f'{text!r} could have the day or the month first. Set {setting} to "dmy" or "mdy" (or "ymd").')


def skipped_hour_error(text: str, zone: tzinfo) -> InputError:
    return InputError(
        f"{text!r} does not exist in {zone}, where the clocks went forward then. If the logger keeps winter time "
        'all year, set time_zone to its fixed offset, such as "UTC+01:00".'
    )


def possible_times_ms(wall: datetime, zone: tzinfo) -> tuple[int, ...]:
    """The instants that a wall clock's time can mean: one, two when clocks go back, none when they go forward."""
    first, second = ((wall.replace(tzinfo=zone, fold=fold) - _EPOCH) // _MILLISECOND for fold in (0, 1))
    if first <= second:
        return (first,) if first == second else (first, second)
    ends_the_old_time = possible_times_ms(wall - _MILLISECOND, zone) if _on_the_hour(wall) else ()
    return (first,) if ends_the_old_time else ()  # 02:00 may stamp the end of the last period before the change


def _on_the_hour(wall: datetime) -> bool:
    return not (wall.minute or wall.second or wall.microsecond)


@lru_cache(maxsize=64)  # a fleet's loggers, and a logger's signals, send the same stamp at about the same time
def _read_iso(text: str) -> int | datetime | None:
    """Unix milliseconds if the stamp has a zone, or else the wall clock's time. None if it is not ISO 8601."""
    try:
        moment = datetime.fromisoformat(text) if text[4] == "-" else None
    except ValueError:
        return None
    if moment is None or moment.tzinfo is None:
        return moment
    since = moment - _EPOCH
    return since.days * DAY_MS + since.seconds * 1000 + since.microseconds // 1000


def _text_ms(text: str, moment: datetime | None, zone: tzinfo, date_order: str | None, near_ms: int | None) -> int:
    if moment is None:
        match = match_stamp(text.strip())
        if not match or not match["hour"]:
            return _number_ms(text)
        moment = _matched_datetime(match, date_order)
    if moment.tzinfo is not None:
        return (moment - _EPOCH) // _MILLISECOND
    if not 1980 <= moment.year <= 2100:
        raise out_of_range_error(text)
    instants = possible_times_ms(moment, zone)
    if not instants:
        raise skipped_hour_error(text, zone)
    return instants[0] if near_ms is None else min(instants, key=lambda each: abs(each - near_ms))


def _number_ms(text: str) -> int:
    try:
        return unix_ms(float(text))
    except ValueError:
        raise unreadable_error(text) from None


def _matched_datetime(match: re.Match[str], date_order: str | None) -> datetime:
    parts = match.groupdict()
    if "first" not in parts:
        candidates = [parts]
    else:
        numbers = match.group("first", "middle", "last")
        orders = [date_order] if date_order else ["dmy"] if match["mark"] == "." else ORDERS
        candidates = [parts | dict(zip(ORDERS[order], numbers, strict=True)) for order in orders]
    moments = {moment for each in candidates if (moment := _build_datetime(each))}
    if len(moments) != 1:
        raise ambiguous_order_error(match.string) if moments else unreadable_error(match.string)
    return moments.pop()


def _build_datetime(parts: dict[str, str]) -> datetime | None:
    def number(name: str) -> int:
        return int(parts.get(name) or 0)

    year = number("year") + (0 if len(parts["year"]) == 4 else 1900 if number("year") > 68 else 2000)
    month = MONTH_NUMBERS[parts["name"].lower()] if "name" in parts else number("month")
    hour = number("hour")
    if (half_h := am_pm_offset_h(parts)) is not None:
        if hour > max(12, 11 + half_h):
            return None
        hour = hour % 12 + half_h
    ends_the_day = (hour, number("minute"), number("second")) == (24, 0, 0)
    offset = timedelta(hours=number("zone_hour"), minutes=number("zone_minute")) * (-1 if parts["sign"] == "-" else 1)
    microsecond = int((parts["fraction"] or "").ljust(6, "0")[:6])
    try:
        zone = timezone(offset + timedelta(hours=named_offset_h(parts))) if parts["utc"] or parts["sign"] else None
        clock = (0 if ends_the_day else hour, number("minute"), number("second"), microsecond)
        return datetime(year, month, number("day"), *clock, tzinfo=zone) + timedelta(days=ends_the_day)
    except (ValueError, OverflowError):
        return None
