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
        aside = each.says(hints.ASIDE, hints.PEOPLE, hints.LEAD) + each.says(
            hints.ID, hints.KIND, hints.DATE, hints.YEAR
        )
        small = each.is_count and (not named or found.nights is not None)
        merit = named - 4 * aside - 3 * small + 3 * mostly(each.numbers > 0, ~cancelled, 0.7)
        if named:
            return merit, 0
        grows = found.nights is not None and growth(each.numbers, found.nights).evidence > SURE
        varied = len(each.distinct) > min(10, len(each.text) / 4)
        return merit + grows + 0.75 * (not each.is_whole) + 0.5 * varied - (
            each.median > 1e7 or bool(each.readings)
        ), each.median

    ranked, given = sorted(found.free("numbers"), key=merit, reverse=True), "value" in found.roles
    if not ranked and not given and "id" in found.roles and found.roles["id"].holds == "numbers":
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
    value, nights, by_night = found.roles["value"], found.nights, found.options.get("row_per") == "night"
    party = np.ones(len(nights))
    if (id := found.roles.get("id")) is not None and "row_per" in found.options:
        party = np.maximum(1, sizes(id) / (nights.clip(1) if by_night else 1)).round()
    rooms = _find_rooms(found, value, nights, party)
    factors = [party] if rooms is None else [party, rooms.numbers]
    per, evidence = [], growth(value.numbers, nights, *factors).evidence
    if by_night:
        per += ["stay"] * (
            evidence > SURE and id is not None and mostly(variety(id.codes, value.numbers) == 1, nights > 1, 0.5)
        )
    else:
        per += ["night"] * _is_nightly(found, value, evidence)
    if rooms is not None:
        evidence = growth(value.numbers, rooms.numbers, nights, party).evidence
        per += ["room"] * (
            evidence < -SURE
            or (evidence < SURE and _sounds_nightly(value) and per != ["stay"] and (by_night or per == ["night"]))
        )
    elif id is not None and growth(value.numbers, party, nights).evidence > SURE:
        per += ["party"] * mostly(variety(id.codes, value.numbers) <= (nights if by_night else 1), party > 1, 0.95)
    found.options |= _scope(per, rooms is not None)
    for unit, reason in (("stay", "nights"), ("party", "rooms")):
        if unit in per:
            found.reasons.append(f"{value.name!r} is for the whole {unit}, and stands again on each of its {reason}.")
    if abs(evidence := growth(value.numbers, nights, *factors).evidence) < SURE and not by_night and (nights > 1).any():
        other = [each for each in per if each != "night"] if "night" in per else ["night", *per]
        question = f"If {value.name!r} is {'for the whole stay' if 'night' in per else 'a nightly rate'}"
        found.doubts.append(Doubt(f"{question}, which the rows leave open", _scope(other, rooms is not None)))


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
    counts = [
        each
        for each in found.free("numbers")
        if each.is_count and mostly(each.numbers >= 1, value.numbers > 0, 0.9) and not each.says(hints.KIND, r"\bid\b")
        if not mostly(each.numbers % nights == 0, nights > 1, 0.9)
        or (each.says(hints.ROOM) and not each.says(hints.NIGHTS))
        if not mostly(each.numbers == party, party > 1) and not each.says(hints.NIGHTS, hints.LEAD)
    ]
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
    if (rooms := found.assign("rooms", [*likely, *unnamed], "quantity")) is not None:
        if rooms in unnamed and rooms not in named:
            found.reasons.append(f"The value grows with {rooms.name!r}, so that is a number of rooms.")
    elif some := [
        each.name for each in counts if each in growing or (0.6 < single[each] < 1 and not each.says(hints.PEOPLE))
    ]:
        found.warnings.append(
            f"Each row counts as one room. If {listed(some, 4)} counts rooms, name it with --quantity."
        )
    return rooms
