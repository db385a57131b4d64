"""Which column is the value, and what it is for: it is for whatever it grows with."""

from __future__ import annotations

import numpy as np

from firstk.basics.arrays import Bools, Floats
from firstk.replay.reading.names import listed
from firstk.replay.reading.survey import hints
from firstk.replay.reading.survey.fields import Field, mostly, share
from firstk.replay.reading.survey.findings import SURE, Doubt, Findings, growth
from firstk.replay.reading.survey.shape import sizes, variety


def find_value(found: Findings, cancelled: Bools) -> None:
    """A total before a price. Where no name tells, the largest amounts that kept rows have and that look like money."""

    def merit(each: Field) -> tuple[float, float]:
        named = max(4 * each.says(hints.TOTAL), 3 * each.says(hints.AMOUNT))
        aside = each.says(hints.ASIDE, hints.PEOPLE, hints.LEAD) + each.says(hints.ID, hints.KIND) + each.is_dated
        small = each.is_count and (not named or found.nights is not None)
        merit = named - 4 * aside - 3 * small + 3 * mostly(each.numbers > 0, ~cancelled, 0.7)
        if named:
            return merit, 0
        grows = found.nights is not None and growth(each.numbers, found.nights).evidence > SURE
        varied = len(each.distinct) > min(10, len(each.text) / 4)
        coded = each.median > 1e7 or bool(each.readings) or each.says(hints.YEAR, hints.ROOM)
        return merit - 1.5 + grows + 0.75 * (not each.is_whole) + 0.5 * varied - coded, each.median

    ranked, given = sorted(found.free("numbers"), key=merit, reverse=True), "value" in found.roles
    if found.nights is not None:  # better no value than a room's number
        ranked = [each for each in ranked if merit(each)[0] > 0 or each.says(hints.TOTAL, hints.AMOUNT)]
    id = found.roles.get("id")
    if not (ranked or given) and id is not None and id.holds == "numbers" and not id.says(hints.ID):
        ranked = [found.roles.pop("id")]
        del found.options["id"]
    if (value := found.assign("value", ranked, "value")) is None or given or found.nights is None:
        return
    if not value.says(hints.TOTAL, hints.AMOUNT):
        others = [each.name for each in ranked[1:] if not each.is_count and each.median > 0 and not each.readings]
        more = f" If it is {listed(others, 4)}, name that with --value." * bool(others)
        found.warnings.append(f"No header names the value of a stay, and {value.name!r} was taken for it.{more}")
    _find_original(found, value, ranked[1:], cancelled)


def _find_original(found: Findings, value: Field, others: list[Field], cancelled: Bools) -> None:
    """Where cancelled rows were zeroed, a column that is the same on the other rows has what they were worth."""
    zeroed = cancelled & ~(value.numbers > 0)
    for each in others if mostly(zeroed, cancelled, 0.5) else ():
        if mostly(each.numbers > 0, zeroed) and mostly(each.numbers == value.numbers, ~cancelled, 0.98):
            found.roles["value"], found.options["value"] = each, each.names
            found.warnings.append(
                f"Cancelled rows are worth 0 in {value.name!r}. {each.name!r} kept their value, and is read instead."
            )
            return


def find_scope(found: Findings) -> None:
    """The number of rooms, and whether the value is for one night or all, and for one room or all."""
    assert found.nights is not None
    value, nights, id = found.roles["value"], found.nights, found.roles.get("id")
    by_night, party = found.options.get("row_per") == "night", np.ones(len(nights))
    if id is not None and found.options.get("row_per") in ("room", "night"):
        party = np.maximum(1, sizes(id) / (nights.clip(1) if by_night else 1)).round()
    values = np.ones(len(nights)) if id is None else variety(id.codes, value.numbers)  # how many a booking has
    rooms = _find_rooms(found, value, nights, party)
    for_nights = growth(value.numbers, nights, party, *[rooms.numbers] if rooms else []).evidence

    per = []
    if by_night and for_nights > SURE and mostly(values == 1, nights > 1, 0.5):
        per.append("stay")
    elif not by_night and _is_nightly(found, value, for_nights):
        per.append("night")
    if rooms is not None:
        for_rooms = growth(value.numbers, rooms.numbers, nights, party).evidence
        is_rate = _sounds_nightly(value) and per == ([] if by_night else ["night"])
        per += ["room"] * (for_rooms < (SURE if is_rate else -SURE))
    elif growth(value.numbers, party, nights).evidence > SURE:
        per += ["party"] * mostly(values <= (nights if by_night else 1), party > 1, 0.95)

    found.options |= _scope(per, rooms is not None)
    for unit, rows in (("stay", "nights"), ("party", "rooms")):
        if unit in per:
            found.reasons.append(f"{value.name!r} is for the whole {unit}, and stands again on each of its {rows}.")
    if abs(for_nights) < SURE and not by_night and (nights > 1).any():
        other, what = (per[1:], "for the whole stay") if "night" in per else (["night", *per], "a nightly rate")
        question = f"If {value.name!r} is {what}, which the rows leave open"
        found.doubts.append(Doubt(question, _scope(other, rooms is not None)))


def _scope(per: list[str], has_rooms: bool) -> dict[str, object]:
    """As options."""
    plain = per == (["night", "room"] if has_rooms else ["night"])
    return {"nightly_rate": plain or None, "value_per": None if plain else tuple(per)}


def _sounds_nightly(value: Field) -> bool:
    return value.says(hints.NIGHTLY) and not value.says(hints.TOTAL)


def _is_nightly(found: Findings, value: Field, evidence: float) -> bool:
    hint = 1 if value.says(hints.TOTAL) else -1 if _sounds_nightly(value) else 0
    if abs(evidence) < SURE:
        return evidence + SURE * hint < 0
    if evidence < 0:
        found.reasons.append(f"{value.name!r} does not grow with the nights, so it is a nightly rate.")
    elif hint < 0 or value.says(hints.NIGHTLY):
        found.reasons.append(f"{value.name!r} grows with the nights, so it is for the whole stay.")
    if evidence < 0 < hint:
        question = f"If {value.name!r} is for the whole stay, as its name says"
        found.doubts.append(Doubt(question, {"nightly_rate": None, "value_per": None}))
    return evidence < 0


def _find_rooms(found: Findings, value: Field, nights: Floats, party: Floats) -> Field | None:
    """Small whole numbers with which the value grows in proportion, or that are named so and mostly 1."""

    def fits_rooms(each: Field) -> bool:
        if each.says(hints.NIGHTS, hints.LEAD, hints.KIND, r"\bid\b") or mostly(each.numbers == party, party > 1):
            return False
        counts_nights = mostly(each.numbers % nights == 0, nights > 1, 0.9) and not each.says(hints.ROOM)
        return each.is_count and mostly(each.numbers >= 1, value.numbers > 0, 0.9) and not counts_nights

    counts = list(filter(fits_rooms, found.free("numbers")))
    single = {each: share(each.numbers == 1, each.numbers) for each in counts}
    fits = {each: growth(value.numbers, each.numbers, nights, party) for each in counts}
    growing = [
        each
        for each in sorted(counts, key=lambda each: abs(fits[each].power - 1) - single[each] / 4)
        if fits[each].evidence > SURE and abs(fits[each].power - 1) < (0.3 if single[each] > 0.4 else 0.15)
    ]
    named = [each for each in counts if each.says(hints.ROOM, hints.QUANTITY) and not each.says(hints.PEOPLE)]
    likely = [each for each in named if each in growing or single[each] >= 0.5]
    unnamed = [each for each in growing if not each.says(hints.PEOPLE)]
    rooms = found.assign("rooms", [*likely, *unnamed], "quantity")
    if rooms in unnamed and rooms not in named:
        found.reasons.append(f"The value grows with {rooms.name!r}, so that is a number of rooms.")
    # A rate for one room does not grow with their number, so only a header could tell.
    possible = (each for each in counts if not found.knows_headers and 0.35 < single[each] < 1)
    if rooms is None and (some := [each.name for each in dict.fromkeys([*growing, *possible])]):
        found.warnings.append(
            f"Each row counts as one room. If {listed(some, 4)} counts rooms, add --quantity with it."
        )
    return rooms
