"""Dates and times in the usual spellings. The whole column settles whether the day or the month comes first."""

from __future__ import annotations

import functools
import re
import unicodedata
import zoneinfo
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import NamedTuple

import polars as pl

from firstk.replay.reading.cells.column import Column
from firstk.replay.reading.cells.date_names import MONTHS, WEEKDAYS, ZONE_HOURS
from firstk.replay.reading.names import fold
from firstk.replay.reading.options import DATE_ORDERS

_FILLER = re.compile(
    r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|st|nd|rd|th|of|de|at|t|er|feira|um|uhr"
)
_ZONE = rf"(?:{'|'.join(ZONE_HOURS)})\b"
_TIME = re.compile(
    r"(?P<h>\d{1,2}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d)(?:[.,](?P<f>\d+))?)?\s*(?:(?P<half>[ap])\.? ?m\b\.?)?\s*"
    rf"(?P<zone>{_ZONE})?\s*(?:(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?(?: [a-z]{{3,5}}$)?)?"
    r"(?:\s*[\[(][\w/ +-]+[\])])?"
)
# Other ways to write a time, and what makes each one that _TIME reads.
_TIME_FORMS = tuple(
    (re.compile(form), usual)
    for form, usual in (
        (r"^(\d{8})[t _-](\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
        (r"^(\d{8})[t _-](\d\d)(\d\d)\b", r"\1 \2:\3"),
        (r"([a-z]/?(?:\d\d){1,2}):(?=\d\d:\d\d:)", r"\1 "),  # SAS and web servers: 15JAN2027:09:30:00
        (r"^([^:]{4,}\d,?)[ t-](\d\d?)\.(\d\d)\.(\d\d)\b", r"\1 \2:\3:\4"),  # Oracle: 15-JAN-27 09.30.00
        (r"^([^:]{4,}\d,?) (\d\d?)\.(\d\d)(?![\d.])", r"\1 \2:\3"),
        (r"(^| )(\d\d?)h(\d\d)\b", r"\1\2:\3"),
        (r"(^| )(\d\d?)(?= ?[ap]\.? ?m\b)", r"\1\2:00"),
    )
)
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_PLACE = re.compile(r"(?<=[\dMm]) ([A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+){1,2})$")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ISO_FORMATS = (
    "%Y-%m-%d",
    "%Y-%m-%d %H:%M:%S%.f",
    "%Y-%m-%dT%H:%M:%S%.f",
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M",
)


class Spelling(NamedTuple):
    """One cell. `days` has its date for each order that can read it; it is empty for a time of day alone."""

    days: dict[str, date]
    micros: int
    offset_seconds: int | None
    zone: tzinfo | None = None
    """One like Europe/Berlin, whose offset depends on the date."""

    def offset(self, order: str) -> int | None:
        if self.zone is None or self.offset_seconds is not None or not self.days:
            return self.offset_seconds
        wall = datetime(1970, 1, 1) + timedelta(microseconds=micros(self, order))
        return (self.zone.utcoffset(wall) or timedelta()) // timedelta(seconds=1)


def spelling(text: str) -> Spelling | None:
    if _ISO_DATE.fullmatch(text):  # the usual label of a round, many times faster
        day = _date(text[:4], text[5:7], text[8:])
        return None if day is None else Spelling(dict.fromkeys(DATE_ORDERS, day), 0, None)
    if place := _PLACE.search(text):
        return _in_zone(spelling(text[: place.start()]), place[1])
    text = unicodedata.normalize("NFKC", text).strip().lower()
    if not re.search(r"(?:^|[ t])\d\d?:\d\d", text):
        for form, usual in _TIME_FORMS:
            text = form.sub(usual, text)
    micros, offset = 0, None
    if time := _TIME.search(text):
        hour = int(time["h"])
        if hour > (12 if time["half"] else 24):
            return None
        hour = hour % 12 + 12 * (time["half"] == "p") if time["half"] else hour
        seconds = hour * 3600 + int(time["m"]) * 60 + int(time["s"] or 0)
        micros = seconds * 10**6 + int((time["f"] or "").ljust(6, "0")[:6])
        if time["sign"]:
            offset = int(time["sign"] + "1") * (int(time["zh"]) * 3600 + int(time["zm"] or 0) * 60)
        elif (hours := ZONE_HOURS.get(time["zone"])) is not None:
            offset = hours * 3600
        text = f"{text[: time.start()]} {text[time.end() :]}".strip()
        if not text:
            return Spelling({}, micros, offset)
    days = _days(text)
    return Spelling(days, micros, offset) if days else None


def _in_zone(cell: Spelling | None, name: str) -> Spelling | None:
    try:
        return cell and cell._replace(zone=zoneinfo.ZoneInfo(name))
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def is_date(text: str) -> bool:
    return (found := spelling(text)) is not None and bool(found.days)


@functools.lru_cache(maxsize=4096)
def _days(text: str) -> dict[str, date]:
    """A weekday in another language than English must fit the date, since it could as well be a code."""
    found = _plain_days(text)
    lead = re.match(r"([^\W\d]+)(.+)", text)
    if found or not lead or fold(lead[1]) not in WEEKDAYS:
        return found
    return {order: day for order, day in _plain_days(lead[2]).items() if day.weekday() in WEEKDAYS[fold(lead[1])]}


def _plain_days(text: str) -> dict[str, date]:
    if week := re.fullmatch(r"(\d{4})-?w(\d\d)", text):
        try:
            return dict.fromkeys(DATE_ORDERS, date.fromisocalendar(int(week[1]), int(week[2]), 1))
        except ValueError:
            return {}
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text):
        text = "-".join(compact.groups())
    plain = re.sub("[年月日년월일]", " ", text)
    numbers = re.findall(r"[0-9]+", plain)
    names = [name for name in re.findall(r"[^\W\d]+", fold(plain)) if not _FILLER.fullmatch(name)]
    if len(names) > 1 or (names and names[0] not in MONTHS) or any(len(n) in (3, 5) or len(n) > 5 for n in numbers):
        return {}
    readings: dict[str, tuple[str, str, str]]
    if names:
        month = str(MONTHS[names[0]])
        if len(numbers) == 1 and len(numbers[0]) == 4:
            numbers.append("1")
        if len(numbers) != 2:
            return {}
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        readings = dict.fromkeys(DATE_ORDERS, (year, month, day))
    elif re.fullmatch(r"\d{4}[-/]\d\d|\d\d?/\d{4}|\d\d[.-](?:19|20)\d\d", text):
        year, month = sorted(numbers, key=len, reverse=True)
        readings = dict.fromkeys(DATE_ORDERS, (year, month, "1"))
    elif len(numbers) != 3:
        return {}
    elif len(numbers[0]) == 4:
        readings = dict.fromkeys(DATE_ORDERS, (numbers[0], numbers[1], numbers[2]))
    else:
        a, b, c = numbers
        readings = {"dmy": (c, b, a), "mdy": (c, a, b), **({"ymd": (a, b, c)} if len(c) <= 2 else {})}
    found = {order: _date(*reading) for order, reading in readings.items()}
    return {order: day for order, day in found.items() if day is not None}


def _date(year: str, month: str, day: str) -> date | None:
    number = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
    try:
        return date(number, int(month), int(day)) if len(year) in (2, 4) and 1000 < number < 9999 else None
    except ValueError:
        return None


class Spelled(NamedTuple):
    """A column with the spelling of each distinct cell; None where a cell is no date."""

    column: Column
    spellings: dict[str, Spelling | None]

    @classmethod
    def of(cls, column: Column) -> Spelled:
        return cls(column, {text: spelling(text) for text in column.cells.drop_nulls().unique(maintain_order=True)})

    def error(self, text: str, problem: str) -> Exception:
        return self.column.error(int((self.column.cells == text).arg_true()[0]), problem)


def date_order(columns: list[Spelled], given: str | None) -> str:
    """The one order that reads every cell of these columns, or the user's."""
    possible = [given] if given else list(DATE_ORDERS)
    cells = [
        (each, text, found.days) for each in columns for text, found in each.spellings.items() if found and found.days
    ]
    for each, text, days in cells:
        if not any(order in days for order in possible):
            cause = f"--date-order {given}" if given else f"the order ({possible[0]}) that the dates before it need"
            raise each.error(text, f"is no date in {cause}. Write them all one way.")
        possible = [order for order in possible if order in days]
    # A short year first is too rare to make every short date doubtful, and points mean day first.
    possible = [order for order in possible if order != "ymd"] or possible
    for each, text, days in cells:
        if len({days[order] for order in possible}) > 1 and not re.match(r"\D*\d\d?\.\s?\d\d?\.", text):
            raise each.error(text, "can be read two ways. Say which with --date-order dmy or --date-order mdy.")
    return possible[0]


def micros(cell: Spelling, order: str) -> int:
    """Since 1970 as written; or since midnight, for a time of day."""
    return cell.micros + ((cell.days[order] - _EPOCH.date()) // timedelta(microseconds=1) if cell.days else 0)


def wall_clock(spelled: Spelled, order: str) -> tuple[pl.Series, pl.Series]:
    """Each cell's microseconds since 1970 as written, and the seconds of its zone's offset or null."""
    found = {text: each for text, each in spelled.spellings.items() if each is not None}
    moments = [micros(each, order) for each in found.values()]
    offsets = [each.offset(order) for each in found.values()]
    cells, texts = spelled.column.cells, pl.Series(list(found), dtype=pl.String)
    wall, zones = (
        cells.replace_strict(texts, pl.Series(numbers, dtype=pl.Int64), default=None) for numbers in (moments, offsets)
    )
    return wall, zones


def iso_wall_clock(column: Column) -> tuple[pl.Series, pl.Series] | None:
    """As `wall_clock`, many times faster, for a column that is all in one ISO 8601 form."""
    cells = column.cells
    first = cells.head(1000).drop_nulls().head(1)
    if not len(first) or not re.match(r"\d{4}-\d\d-\d\d", first[0]):
        return None
    offsets = pl.repeat(None, len(cells), dtype=pl.Int64, eager=True)
    if zone := re.search(r"(?<=\d)(?:Z|[+-]\d\d:\d\d)$", first[0][10:]):
        tails = cells.str.tail(len(zone[0]))
        zones = Spelled.of(column.holding("00:00" + tails))
        if not all(each and each.offset_seconds is not None for each in zones.spellings.values()):
            return None
        offsets, cells = wall_clock(zones, "ymd")[1], cells.str.head(-len(zone[0]))
        first = first.str.head(-len(zone[0]))
    for form in _ISO_FORMATS:
        if first.str.to_datetime(form, strict=False).is_not_null().all():
            form = form if "." in first[0] else form.removesuffix("%.f")  # a fixed width is parsed faster
            parsed = cells.str.to_datetime(form, time_unit="us", strict=False, cache=len(first[0]) <= 10)
            return (parsed.to_physical(), offsets) if parsed.null_count() == cells.null_count() else None
    return None
