"""The order of rounds whose labels are neither whole dates nor numbers."""

from __future__ import annotations

import re
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from firstk.errors import shown
from firstk.replay.reading.cells import date_names, dates
from firstk.replay.reading.cells.column import Column
from firstk.replay.reading.names import fold, natural_key

_YEAR = r"(?:19|20)\d\d"
_DATE_WITHIN = re.compile(
    rf"(?<!\d)(?:{_YEAR}[./-]\d\d?[./-]\d\d?|\d\d?[./-]\d\d?[./-]{_YEAR}|\d\d?/\d\d?/\d\d|\d\d\.\d\d\.\d\d"
    r"|\d\d-?[^\W\d]{3}-?\d\d"
    rf"|\d\d?\W{{0,2}}[^\W\d]{{3,}}\W{{0,2}}{_YEAR}|[^\W\d]{{3,}}\W{{1,2}}(?:\d\d?\W{{1,2}})?{_YEAR})(?!\d)"
)
_PART_OF_DATE = re.compile(r"(?:(\d\d?)(?:st|nd|rd|th)?\W*)?([^\W\d]{3,})\W*(\d\d?)?(?:st|nd|rd|th)?")


def label_keys(labels: Column, dated: list[int] | None, notes: list[str]) -> list[Any]:
    """What to sort each of these distinct labels by: as much of a date as they all have, and then their text."""
    texts = labels.cells.to_list()
    keys = list(map(natural_key, texts))
    if len(texts) < 2:
        return keys
    found = dated or _parts_of_dates(texts) or _times_of_day(texts) or _weekdays(texts) or _last_years(texts)
    as_text = order = sorted(range(len(texts)), key=keys.__getitem__)
    if found is not None:
        keys = [[when, *key] for when, key in zip(found, keys, strict=True)]
        order = sorted(order, key=keys.__getitem__)
    if order != as_text or (dated is None and _hint_at_dates(texts[:50])):
        how = "as text" if found is None else "by the dates that they suggest"
        first, last = shown(texts[order[0]]), shown(texts[order[-1]])
        notes.append(
            f"The labels in {labels.name!r} are not whole dates, and were sorted {how}, from {first} to {last}. "
            "If that is wrong, write them like 2027-07-01."
        )
    return keys


def dates_within(labels: Column) -> dates.Spelled | None:
    """The date in each label, as in "LH400 30/01/2027", if there are several and each has one."""
    if len(labels.cells) < 2:
        return None
    parts = []
    for text in labels.cells:
        within = (each[0] for each in _DATE_WITHIN.finditer(text) if dates.spelling(each[0]))
        if (part := next(within, None)) is None:
            return None
        parts.append(part)
    return dates.Spelled.of(labels.holding(pl.Series(parts)))


def _parts_of_dates(texts: list[str]) -> list[int] | None:
    """A month with a day, with a short year, or alone."""
    months, numbers, month_first = [], [], True
    for text in texts:
        first, _, rest = fold(text).partition(" ")
        after_weekday = first.strip(".,") in date_names.WEEKDAYS and _PART_OF_DATE.fullmatch(rest)
        found = after_weekday or _PART_OF_DATE.fullmatch(fold(text))
        if not found or found[2] not in date_names.MONTHS or (found[1] and found[3]):
            return None
        months.append(date_names.MONTHS[found[2]])
        numbers.append(int(found[1] or found[3] or 1))
        month_first &= found[3] is not None and not after_weekday
    pairs = list(zip(months, numbers, strict=True))
    # Years lie close together. "Jan-27" is how a spreadsheet shows a month, and "Jan 27" is more often a day.
    span = 15 if all(re.search(r"[-'/]", text) for text in texts) else 1
    if month_first and (max(numbers) > 31 or (min(numbers) >= 10 and max(numbers) - min(numbers) <= span)):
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
    found = [date_names.WEEKDAYS.get(fold(text).strip("."), set()) if len(text) > 2 else set() for text in texts]
    return [min(each) for each in found] if all(found) else None


def _times_of_day(texts: list[str]) -> list[int] | None:
    if not dates.spelling(texts[0]):
        return None
    found = [each.micros for each in map(dates.spelling, texts) if each and not each.days]
    return found if len(found) == len(texts) else None


def _last_years(texts: list[str]) -> list[int] | None:
    """As in "Q4 2026", "Q1 FY27", "week 5/2027" and "R1 2026/27"."""
    years = [re.search(rf"\d\D+({_YEAR})(?:[/-]\d\d)?$|^[QH][1-4]\D+(\d\d)$", text) for text in texts]
    return [int(year[1] or year[2]) for year in years if year] if all(years) else None


def _hint_at_dates(texts: list[str]) -> bool:
    names = {name for text in texts if re.search(r"\d", text) for name in re.findall(r"[^\W\d]{3,}", fold(text))}
    numeric = any(re.search(r"(?<![\d./-])(?:\d\d?/\d\d?|\d\d\.\d\d)\b", text) for text in texts)
    return numeric or len(names & {*date_names.MONTHS, "spring", "summer", "autumn", "fall", "winter"}) > 1
