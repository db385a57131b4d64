"""Which column names a booking, and whether a row is a stay, one of its rooms or one of its nights."""

from __future__ import annotations

import itertools

import numpy as np
import polars as pl

from firstk.basics.arrays import Floats, Ints
from firstk.replay.reading.survey import hints
from firstk.replay.reading.survey.fields import Field, median, mostly
from firstk.replay.reading.survey.findings import Doubt, Findings


def booking_ids(fields: list[Field], dated: list[Field]) -> list[Field]:
    """The columns that could name bookings, the likeliest first. Rows with one id were booked on one day."""
    booked = min(dated, key=lambda each: median(each.days), default=None)

    def fits(each: Field) -> bool:
        if not (again := sizes(each) > 1).any():
            return True
        least = 0.5 if each.says(hints.ID) and each.says(hints.BOOKED) else 0.9
        return booked is not None and mostly(variety(each.codes, booked.days) == 1, again, least)

    def merit(each: Field) -> tuple[float, bool]:
        named = each.says(hints.ID) + each.says(hints.BOOKED)
        other = each.says(hints.PEOPLE, hints.ROOM, hints.HOTEL, hints.KIND, "phone|channel|card|post|zip")
        return named - 1.5 * _counts_rows(each) - (2, 2, 0.5)[named] * other, bool((sizes(each) > 1).any())

    found = [each for each in fields if each not in dated and _looks_like_ids(each) and fits(each)]
    return sorted((each for each in found if merit(each)[0] > -1 or _counts_rows(each)), key=merit, reverse=True)


def _looks_like_ids(field: Field) -> bool:
    if field.filled.mean() < 0.8 or field.holds not in ("text", "numbers") or field.says(hints.NIGHTS):
        return False
    if field.says(hints.ID) and not field.says(r"\bof\b|\bdes?\b \w+s$", hints.MONEY):
        return field.holds == "text" or field.is_whole
    if field.holds == "text":
        return bool(field.distinct.str.contains(r"^\S*\d\S*$").sum() > 0.8 * len(field.distinct))
    if not field.is_whole or field.says(hints.MONEY) or mostly(field.numbers % 10 == 0, field.numbers, 0.6):
        return False
    steps, low, high = np.diff(field.numbers), np.nanmin(field.numbers), np.nanmax(field.numbers)
    ordered = len(steps) > 1 and (mostly(steps >= 0, steps, 0.95) or mostly(steps <= 0, steps, 0.95))
    dense, of_a_length = (
        10 < high - low < 2 * len(field.distinct),
        low >= 1000 and len(f"{low:.0f}") == len(f"{high:.0f}"),
    )
    return bool(field.place == 0 or ordered or dense or of_a_length or low > 1e5)


def _counts_rows(field: Field) -> bool:
    """Such a number is another one in the next export."""
    steps = np.diff(field.numbers)
    return field.is_whole and field.numbers[0] <= 1 and mostly(steps == 1, steps, 0.98)


def night_column(dated: list[Field], ids: list[Field]) -> Field | None:
    """The date that runs through the nights of each stay: between its two ends, or from row to row of an id."""
    for first, night, last in itertools.permutations(dated, 3):
        gap = last.days - first.days
        if mostly((first.days <= night.days) & (night.days <= last.days), gap, 0.95):
            stays = np.unique(np.nan_to_num(first.days * 1e5 + last.days), return_inverse=True)[1]
            if mostly(variety(stays, night.days) >= gap, gap > 1, 0.7):
                return night
    for id in ids:
        again = sizes(id) > 1
        varying = [each for each in dated if mostly(variety(id.codes, each.days) > 1, again, 0.5)]
        for night in sorted(varying, key=lambda each: median(each.days))[:1]:
            order = np.lexsort((night.days, id.codes))
            steps = np.where(np.diff(id.codes[order]) == 0, np.diff(night.days[order]), 0)
            alone = all(mostly(each.days - night.days == 1, night.days) for each in varying if each is not night)
            if alone and mostly(steps == 1, steps > 0, 0.6) and not night.says(hints.CHANGED):
                return night
    return None


def find_shape(found: Findings, ids: list[Field]) -> None:
    """For rows that are stays or parts of them, once their dates are known."""
    ids = [each for each in ids if each in found.free() or each is found.roles.get("id")]
    night, nights = found.roles.get("night"), found.nights
    id = found.assign("id", (each for each in ids if night is None or (sizes(each) > 1).any()), "id")
    rows = np.ones(1) if id is None else sizes(id)
    if night is not None or (nights is not None and (rows > 1).any() and mostly(rows % nights == 0, nights > 1, 0.9)):
        found.options["row_per"] = "night"
        found.reasons.append("A row is one night of a stay, since a booking has a row for each of its nights.")
        if night is None:
            found.doubts.append(Doubt("If the rows of a booking are its rooms", {"row_per": "room"}))
        elif nights is None and id is not None:
            found.nights = spans = variety(id.codes, night.days).astype(np.float64)
            found.assign("nights", (each for each in found.free("numbers") if mostly(each.numbers == spans, spans)))
    elif id is not None and (number := _one_room_number(found, id)) is not None:
        found.options["row_per"] = "stay"
        found.reasons.append(f"The rows of an id share one room in {number.name!r}, as guests do, so the first stands.")
        found.doubts.append(Doubt("If the rows of a booking are its rooms", {"row_per": "room"}))
    elif id is not None and (rows > 1).any():
        found.options["row_per"] = "room"
        found.reasons.append(f"A row is one room of a party, since rows share an id in {id.name!r} and its booking.")
        if pl.DataFrame([each.text for each in found.fields]).is_duplicated().sum() == (rows > 1).sum():
            question = "If the rows that repeat others in every cell are copies, and no further rooms"
            found.doubts.append(Doubt(question, {"row_per": "stay"}))


def _one_room_number(found: Findings, id: Field) -> Field | None:
    for each in found.free("numbers", "text"):
        if each.says(hints.ROOM) and not each.says(hints.KIND, hints.MONEY, hints.BOOKED, hints.NIGHTS):
            numbered = len(each.distinct) > 10 and each.distinct.str.contains(r"^\S*\d\S*$").all()
            single = mostly(variety(id.codes, each.codes) == 1, (sizes(id) > 1) & each.filled, 0.9)
            if numbered and single and not mostly(each.numbers == sizes(id), sizes(id) > 1):
                return each
    return None


def sizes(field: Field) -> Ints:
    """For each row, how many have its cell. An empty one stands alone."""
    return np.where(field.filled, np.bincount(field.codes)[field.codes], 1)


def variety(groups: Ints, numbers: Floats | Ints) -> Ints:
    """For each row, how many different numbers its group has."""
    frame = pl.DataFrame({"group": groups, "number": numbers})
    return frame.select(pl.col("number").n_unique().over("group")).to_series().to_numpy().astype(np.int64)
