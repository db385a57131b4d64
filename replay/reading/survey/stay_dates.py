"""Which dates are a booking's own: it is made, then its guests arrive, and some nights later they leave."""

from __future__ import annotations

import itertools
import math

import numpy as np
import polars as pl

from firstk.basics.arrays import Floats
from firstk.basics.checks import MAX_POOLS
from firstk.replay.reading.cells import statuses
from firstk.replay.reading.cells.date_names import MONTHS
from firstk.replay.reading.names import fold, listed
from firstk.replay.reading.options import DATE_ORDERS
from firstk.replay.reading.survey import hints
from firstk.replay.reading.survey.fields import Field, median, mostly, share
from firstk.replay.reading.survey.findings import SURE, Doubt, Findings, growth

_MOST_DATES, _LONGEST_LEAD_DAYS = 10, 730


def full_dates(found: Findings) -> list[Field]:
    """The columns that date most rows, within a few years of one another. This settles the order of day and month."""
    found.fields += _dates_in_parts(found.fields)
    possible = [
        each
        for each in found.free()
        if each.readings and (each.is_dated or not each.says(hints.MONEY, hints.ID)) and not about_cancelling(each)
    ]
    most = max((each.filled.mean() for each in possible), default=0)
    full = [each for each in possible if each.filled.mean() >= most * (0.5 if each.says(hints.BOOKED) else 0.85)]
    full = [each for each in full if any(np.isfinite(days).any() for days in each.readings.values())]
    dated = sorted(full, key=lambda each: not each.is_dated)[:_MOST_DATES]
    _settle_order(found, dated)
    middles = {each: median(each.days) for each in dated}

    def near(one: Field) -> list[Field]:
        return [each for each in dated if abs(middles[each] - middles[one]) < _LONGEST_LEAD_DAYS]

    return max(map(near, dated), key=lambda some: (len(some), median(some[0].days) if some else 0), default=[])


def about_cancelling(field: Field) -> bool:
    return statuses.is_about_cancelling(field.name)


def _dates_in_parts(fields: list[Field]) -> list[Field]:
    """A year, a month and a day that stand close together."""
    for place, year in enumerate(fields):
        if year.is_whole and 1990 < year.median < 2100 and (year.says(hints.YEAR) or len(year.distinct) < 10):
            near = sorted(fields[max(0, place - 3) : place + 5], key=lambda each: abs(each.place - year.place - 0.5))
            small = [
                each for each in near if each.is_whole and mostly((each.numbers - 16) ** 2 <= 225, each.numbers, 1)
            ]
            named = (each for each in near if each.holds == "text" and fold(each.distinct[0]) in MONTHS)
            numbered = (each for each in small if each.says(hints.MONTH) and np.nanmax(each.numbers) <= 12)
            month = next(itertools.chain(named, numbered), None)
            day = next((each for each in small if each is not month and each.says(hints.DAY)), None)
            if month and day:
                text = pl.select(pl.concat_str([year.text, month.text, day.text], separator=" ")).to_series()
                return [Field(year.place, year.names + month.names + day.names, text.alias("date"))]
    return []


def _settle_order(found: Findings, dated: list[Field]) -> None:
    """The order that reads most dates; and where several read all, the one that makes the likeliest stays."""

    def merit(order: str) -> tuple[int, float]:
        for each in found.fields:
            each.order = order
        ends = _stay_ends(found, dated)
        return sum(int(np.isfinite(each.days).sum()) for each in dated), (ends[0] if ends else 0) - 2 * (order == "ymd")

    differs = any(not np.array_equal(each.readings["dmy"], each.readings["mdy"], equal_nan=True) for each in dated)
    if (given := found.given.date_order) or not differs:
        merit(given or DATE_ORDERS[0])
        return
    merits = {order: merit(order) for order in DATE_ORDERS}
    best, second, _ = sorted(merits, key=merits.__getitem__, reverse=True)
    if merit(best)[1] > 0:
        found.options["date_order"] = best
        if merits[second] > (merits[best][0], merits[best][1] - 1):
            found.doubts.append(Doubt(f"If dates are written in the order {second}", {"date_order": second}))


def _stay_ends(found: Findings, dated: list[Field]) -> tuple[float, Field, Field] | None:
    """The pair that is likeliest to be check-in and check-out, with the evidence for it."""
    numeric = [each for each in found.free("numbers") if each not in dated]
    counts = [each for each in numeric if each.is_count and not each.says(hints.LEAD)]
    amounts = [each for each in numeric if not each.is_count and each.median > 0][:12]
    pairs = []
    for first, last in itertools.permutations(dated, 2):
        gap = last.days - first.days
        holds_night = "night" not in found.roles or mostly(found.roles["night"].days <= last.days, gap)
        if not (holds_night and mostly((gap >= 0) & (gap <= MAX_POOLS), gap)) or not mostly(gap > 0, gap, 0.6):
            continue
        merit = _hinted(first, hints.ARRIVAL, hints.DEPARTURE) + _hinted(last, hints.DEPARTURE, hints.ARRIVAL)
        earlier = (each for each in dated if each not in (first, last) and _is_before(each, first))
        merit += 3 * max((share(each.days < first.days, gap) for each in earlier), default=0)
        merit += 3 * any(growth(each.numbers, gap).evidence > SURE for each in amounts)
        merit += 2 * any(mostly(each.numbers == gap, gap, 0.6) for each in counts)
        pairs.append((merit - 4 * share(gap <= 0, gap) - 0.7 * math.log(max(1, median(gap))), first, last))
    return max((each for each in pairs if each[0] > 1), key=lambda each: each[0], default=None)


def _hinted(field: Field, own: str, opposite: str) -> float:
    if field.says(own):
        return 2
    return -3 * field.says(opposite, hints.BOOKED, hints.CHANGED, hints.OTHER_DATE)


def _is_before(booked: Field, arrival: Field) -> bool:
    """Unless its name says so, neither a copy of the arrival nor the one day of the export is a date of booking."""
    lead = arrival.days - booked.days
    named = booked.says(hints.BOOKED) and not booked.says(hints.CHANGED)
    own = (len(booked.distinct) > 1 or len(lead) < 10) and not mostly(lead == 0, lead, 0.98)
    return mostly((lead >= 0) & (lead < 2 * _LONGEST_LEAD_DAYS), lead, 0.6 if named else 0.8) and (named or own)


def find_dates(found: Findings, dated: list[Field], night: Field | None) -> None:
    """Give the roles of dates, and the options that follow. `found.nights` is set if rows have a length."""
    found.assign("night", filter(None, [night]))
    dated = [each for each in dated if each is not night]
    if ends := _stay_ends(found, dated):
        found.roles |= {"check-in": ends[1], "check-out": ends[2]}
        found.nights = ends[2].days - ends[1].days
    elif night is None:
        found.assign("check-in", _arrivals([each for each in dated if each.is_dated or len(dated) > 1]))
        if len(dated) == 1 and any(each.is_whole and each.says(hints.LEAD, "nights") for each in found.fields):
            found.assign("check-in", (each for each in dated if each.is_dated and not each.says(hints.BOOKED)))
    start = found.roles.get("check-in", night)
    rest = [each for each in dated if each in found.free()]
    _find_booking_time(found, [each for each in rest if (_is_before(each, start) if start else each.is_dated)])
    if start is not None:
        found.options["round"] = (night or start).names
        _find_length(found)
        if found.nights is None and night is None and (start.has_clock or start.holds == "numbers"):
            found.options["round_by"] = "day"
        if (booked := found.roles.get("booking time")) and (
            late := share(booked.days > start.days + 1, start.days)
        ) > 0.05:
            found.warnings.append(
                f"{booked.name!r} lies after the arrival on {late:.0%} of the rows, as the date of an import would. "
                "Those rows teach nothing true of how early guests book."
            )
        if "booking time" not in found.roles and not (found.given.time or found.given.lead_time):
            _find_lead(found)
    elif (booked := found.roles.get("booking time")) is not None:
        days = (each for each in rest if each is not booked and mostly(each.days == booked.days, each.days))
        found.assign("day", days, "round")


def _arrivals(dated: list[Field]) -> list[Field]:
    """By their names, or else the last date, if it lies days after the first."""
    named = [each for each in dated if each.says(hints.ARRIVAL) and not each.says(hints.DEPARTURE)]
    if named or len(dated) < 2:
        return named
    booked, *later = sorted(dated, key=lambda each: float(np.nanmean(each.days)))
    later = [each for each in later if _is_before(booked, each) and median(each.days - booked.days) > 2]
    return [each for each in later[::-1] if not each.says(hints.BOOKED, hints.CHANGED, hints.OTHER_DATE)]


def _find_booking_time(found: Findings, dated: list[Field]) -> None:
    """The earliest. Of columns that hold the same day, the one that has the time of day too."""

    def doubtful(each: Field) -> tuple[bool, bool, float]:
        return each.says(hints.CHANGED, hints.OTHER_DATE), not each.says(hints.BOOKED), float(np.nanmean(each.days))

    if not (dated := sorted((each for each in dated if np.isfinite(each.days).any()), key=doubtful)):
        return
    same = [each for each in dated if mostly(each.days == dated[0].days, dated[0].days, 0.98)]
    booked = min(same, key=lambda each: (each.says(hints.CHANGED), not each.has_clock))
    found.assign("booking time", [booked], "time")
    clocks = [each for each in found.free("times of day") if not booked.has_clock and booked.holds == "dates"]
    alone = sum(each.is_dated for each in found.fields) == 1
    beside = (each for each in clocks if alone or each.place == booked.place + 1 or each.says(hints.BOOKED))
    if clock := found.assign("time of day", beside):
        found.options["time"] += clock.names


def _find_length(found: Findings) -> None:
    counts = [each for each in found.free("numbers") if each.is_count and not each.says(hints.LEAD)]
    if (nights := found.nights) is not None:
        # A count is often zeroed on cancelling, or left as it was when a guest leaves early, so the dates decide.
        fitting = (each for each in counts if each.says(hints.NIGHTS) or not each.says(hints.ROOM, hints.QUANTITY))
        found.assign("nights", (each for each in fitting if mostly(each.numbers == nights, nights, 0.6)))
        found.options["until"] = found.roles["check-out"].names
        return
    if "night" in found.roles:
        return
    lengths = (hints.NIGHTS, hints.LENGTH) if "booking time" in found.roles else (hints.NIGHTS,)
    named = [each for each in counts if each.says(*lengths) and not each.says(hints.ROOM, hints.AMOUNT)]
    named.sort(key=lambda each: not each.says(hints.NIGHTS))
    if len(weekly := [each for each in named if each.says("week")]) == 2 and not found.given.nights:
        found.roles |= {"nights": weekly[0], "more nights": weekly[1]}
        found.options["nights"], found.nights = weekly[0].names + weekly[1].names, weekly[0].numbers + weekly[1].numbers
        return
    amounts = [each.numbers for each in found.fields if each.holds == "numbers" and not each.is_count]
    unnamed = [each for each in counts if not each.says(hints.PEOPLE, hints.ROOM, hints.QUANTITY, hints.KIND, hints.ID)]
    growing = [each for each in unnamed if any(_in_proportion(values, each.numbers) for values in amounts)]
    growing.sort(key=lambda each: -float(np.nanmean(each.numbers)))
    if (length := found.assign("nights", [*named, *growing * ("booking time" in found.roles)], "nights")) is not None:
        found.nights = length.numbers
    if not (named or found.given.nights or found.given.until):
        possible = [each.name for each in unnamed if each is not length and mostly(each.numbers > 0, each.numbers)]
        others, found.length_in_doubt = listed(possible, 6), length is None and bool(possible)
        taken = (
            f"{length.name!r} was taken for it, since the value grows with it" if length else "each row is one night"
        )
        found.warnings.append(
            f"No header names the length of a stay, and {taken}. "
            f"If {others or 'another column'} gives it, name that with --nights or --until."
        )


def _in_proportion(values: Floats, counts: Floats) -> bool:
    found = growth(values, counts)
    return mostly(counts > 0, counts) and found.evidence > SURE and found.power < 1.4


def _find_lead(found: Findings) -> None:
    leads = (each for each in found.free("numbers") if each.is_whole and each.says(hints.LEAD))
    if found.assign("lead time", leads, "lead_time") is None and (found.nights is not None or "night" in found.roles):
        found.warnings.append(
            "These are stays, but the column with the date of booking is missing, and no stay can be replayed or "
            "learned from without it. Export it too, and name it with --time, or the days ahead with --lead-time."
        )
