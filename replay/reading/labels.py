"""The order of rounds whose labels are neither whole dates nor numbers."""

from __future__ import annotations

import re
from datetime import date
from typing import Any

import attrs
import numpy as np
import polars as pl

from firstk.errors import shown
from firstk.replay.reading import calendar, dates
from firstk.replay.reading.columns import fold
from firstk.replay.reading.table import Column

_YEAR = r"(?:19|20)\d\d"
_DATE_WITHIN = re.compile(
    rf"(?<!\d)(?:{_YEAR}[./-]\d\d?[./-]\d\d?|\d\d?[./-]\d\d?[./-]{_YEAR}|\d\d?/\d\d?/\d\d"
    rf"|\d\d?\W{{0,2}}[^\W\d]{{3,}}\W{{0,2}}{_YEAR}|[^\W\d]{{3,}}\W{{1,2}}(?:\d\d?\W{{1,2}})?{_YEAR})(?!\d)"
)
_PART_OF_DATE = re.compile(r"(?:(\d\d?)(?:st|nd|rd|th)?\W*)?([^\W\d]{3,})\W*(\d\d?)?(?:st|nd|rd|th)?")


def natural_key(label: str) -> list[str | int]:
    """Puts "week 2" before "week 10"."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]{1,30})", label))]


def label_keys(labels: Column, date_order: str | None, notes: list[str]) -> list[Any]:
    """What to sort each of these distinct labels by: as much of a date as they all have, and then their text."""
    texts = labels.cells.to_list()
    keys = list(map(natural_key, texts))
    if len(texts) < 2:
        return keys
    found = _dates_within(labels, date_order) or _parts_of_dates(texts) or _weekdays(texts) or _last_years(texts)
    as_text = order = sorted(range(len(texts)), key=keys.__getitem__)
    if found is not None:
        keys = [[when, *key] for when, key in zip(found, keys, strict=True)]
        order = sorted(order, key=keys.__getitem__)
    if order != as_text or (found is None and any(map(_hints_at_a_date, texts[:50]))):
        how = "as text" if found is None else "by the dates that they suggest"
        first, last = shown(texts[order[0]]), shown(texts[order[-1]])
        notes.append(
            f"The labels in {labels.name!r} are not whole dates, and were sorted {how}, from {first} to {last}. "
            "If that is wrong, write them like 2027-07-01."
        )
    return keys


def _dates_within(labels: Column, date_order: str | None) -> list[int] | None:
    """As in "LH400 30/01/2027"."""
    parts = []
    for text in labels.cells:
        within = (each[0] for each in _DATE_WITHIN.finditer(text) if dates.spelling(each[0]))
        if (part := next(within, None)) is None:
            return None
        parts.append(part)
    spelled = dates.Spelled.of(attrs.evolve(labels, cells=pl.Series(parts)))
    return dates.wall_clock(spelled, dates.date_order([spelled], date_order))[0].to_list()


def _parts_of_dates(texts: list[str]) -> list[int] | None:
    """A month with a day, with a short year, or alone."""
    months, numbers, month_first = [], [], True
    for text in texts:
        found = _PART_OF_DATE.fullmatch(fold(text))
        if not found or found[2] not in calendar.MONTHS or (found[1] and found[3]):
            return None
        months.append(calendar.MONTHS[found[2]])
        numbers.append(int(found[1] or found[3] or 1))
        month_first &= found[3] is not None
    pairs = list(zip(months, numbers, strict=True))
    # Months of a few years have more names than their numbers span, and days of a few months have fewer.
    if month_first and (len(set(months)) > max(numbers) - min(numbers) or max(numbers) > 31):
        return [12 * year + month for month, year in pairs]
    try:
        days = [31 * (month - 1) + date(2000, month, day).day for month, day in pairs]
    except ValueError:
        return None
    # With no year, the rounds are taken to begin after the longest pause, if that is a long one.
    ordered = np.unique(days)
    pauses = np.diff(ordered, prepend=ordered[-1] - 372)
    start = int(ordered[pauses.argmax() if pauses.max() > 124 else 0])
    return [(day - start) % 372 for day in days]


def _weekdays(texts: list[str]) -> list[int] | None:
    found = [calendar.WEEKDAYS.get(fold(text).strip("."), set()) if len(text) > 2 else set() for text in texts]
    return [min(each) for each in found] if all(found) else None


def _last_years(texts: list[str]) -> list[int] | None:
    """As in "Q4 2026" and "week 5/2027"."""
    years = [re.search(rf"\d\D+({_YEAR})$", text) for text in texts]
    return [int(year[1]) for year in years if year] if all(years) else None


def _hints_at_a_date(text: str) -> bool:
    names = re.findall(r"[^\W\d]{3,}", fold(text))
    return re.search(r"(?<![\d./-])\d\d?[./]\d\d?\b", text) is not None or any(
        name in calendar.MONTHS and re.search(r"\d", text) for name in names
    )
