"""Which rows were cancelled: by a date or a reason that kept rows lack, by a flag, or by the words of a status."""

from __future__ import annotations

import re
import shlex

import numpy as np

from firstk.basics.arrays import Bools
from firstk.replay.reading import vocabulary
from firstk.replay.reading.cells import statuses
from firstk.replay.reading.cells.text import commonest
from firstk.replay.reading.names import fold, listed, words
from firstk.replay.reading.rows import conditions
from firstk.replay.reading.survey import hints
from firstk.replay.reading.survey.fields import Field, mostly, share
from firstk.replay.reading.survey.findings import Doubt, Findings
from firstk.replay.reading.survey.stay_dates import about_cancelling

_MOST_STATES = 30


def find_cancellations(found: Findings) -> Bools:
    """The rows that are marked. Every column that marks some which no other does goes into the options."""
    possible = [each for each in found.free() if not each.says(hints.NO_MARK)]
    marks = {each: mark for each in possible if not each.readings and (mark := _mark(each)) is not None}
    if any(map(_is_status, marks)):  # then a word like cancelled in a tag or a note does not count
        marks = {each: mark for each, mark in marks.items() if _is_status(each) or about_cancelling(each)}
    marked, options, used = np.zeros(len(found.fields[0].text), bool), list[str](), list[Field]()
    for each, (rows, option) in sorted(marks.items(), key=lambda item: (-item[1][0].sum(), not _is_status(item[0]))):
        if (rows & ~marked).any():
            marked, options, used = marked | rows, [*options, option], [*used, each]
    status = found.assign("status", used)
    if (date := _date_of_cancelling(found, possible, marked, status)) is not None:
        dated = np.isfinite(date.days) if date.readings else date.filled
        found.assign("cancellation", [date])
        if _kept_rows_lack(date, dated, marked, status):
            if (dated & ~marked).any() and not about_cancelling(date):
                found.reasons.append(
                    f"Only some rows have {date.name!r}, before their stay, so it marks a cancellation."
                )
                found.doubts.append(Doubt(f"If {date.name!r} is another date", {"cancelled": tuple(options) or None}))
            others = [conditions.written(date.name, "!=", []), *options] * bool((marked & ~dated).any())
            marked, options = marked | dated, others
        options.append(date.name)
    if options:
        found.options["cancelled"] = tuple(options)
    elif not found.given.cancelled:
        _name_candidates(found, possible)
    return marked


def _is_status(field: Field) -> bool:
    return bool(words(field.name) & vocabulary.STATUS)


def _mark(field: Field) -> tuple[Bools, str] | None:
    """The rows that a flag, a reason or a status marks, and how --cancelled says so. A fee is an amount."""
    if field.holds == "nothing" or (field.holds == "numbers" and field.says(hints.MONEY) and not field.says("reason")):
        return None
    yes, no = (each.to_numpy() for each in statuses.flags(field.text))
    named, sparse = about_cancelling(field), field.filled.mean() < 0.9
    if named and (yes | no)[field.filled].all() and not (sparse and field.says(hints.REASON)):
        return yes, field.name
    failed = statuses.names_failure(field.text).to_numpy()
    few = field.holds == "text" and len(field.distinct) <= _MOST_STATES and not field.says(hints.AMOUNT, "plan")
    worded = few and any(map(_says_cancelled, field.distinct))
    if named and (field.holds == "text" or field.says(hints.REASON)) and not _is_status(field):
        blank = [] if sparse and field.holds == "numbers" else field.text.filter(no).unique().sort().to_list()
        if (rows := field.filled & ~(no & bool(blank))).mean() < 0.9:
            return rows, conditions.written(field.name, "!=", ["", *blank] if blank else [])
    if worded and field.filled.mean() < 0.5 and not _is_status(field):
        return field.filled, conditions.written(field.name, "!=", [])
    return (failed, field.name) if worded or (_is_status(field) and failed.any()) else None


def _says_cancelled(cell: str) -> bool:
    """And not that it could be, as the name of a rate does."""
    return len(cell.split()) <= 5 and statuses.is_cancellation(cell) and not re.search(hints.TERMS, fold(cell))


def _date_of_cancelling(found: Findings, possible: list[Field], marked: Bools, status: Field | None) -> Field | None:
    """One that is named so, or else lies between the booking and its stay on the rows that were cancelled."""
    start = found.roles.get("check-in") or found.roles["night"]
    booked = found.roles["booking time"].days if "booking time" in found.roles else start.days - 1000

    def fits(each: Field) -> bool:
        dated = np.isfinite(each.days)
        rows = dated if (lacked := _kept_rows_lack(each, dated, marked, status)) else dated & marked
        if not (lacked or mostly(dated, marked, 0.5)):
            return False
        if about_cancelling(each):
            return True
        other = each.says(hints.OTHER_DATE, hints.ARRIVAL, hints.DEPARTURE) or (each.says(hints.CHANGED) and not status)
        timely = (booked <= each.days) & (each.days <= start.days + 1)
        return mostly(timely, rows) and mostly(each.days > booked, rows, 0.2) and not other

    possible = [each for each in possible if not each.says(hints.MONEY, hints.REASON)]
    if fitting := [each for each in possible if each.readings and fits(each)]:
        return min(fitting, key=lambda each: (not about_cancelling(each), share(each.filled, ~marked)))
    # One that is still empty is named too, for the next export's sake.
    return next((each for each in possible if each.holds == "nothing" and about_cancelling(each)), None)


def _kept_rows_lack(date: Field, dated: Bools, marked: Bools, status: Field | None) -> bool:
    """If not, it is the date of any last change, and only a status tells what that was."""
    if status is None:
        return share(dated, ~marked) < (0.9 if about_cancelling(date) else 0.7)
    usual = np.bincount(status.codes[~marked], minlength=1).argmax()
    return share(dated, status.codes == usual) < (0.4 if about_cancelling(date) else 0.02)


def _name_candidates(found: Findings, possible: list[Field]) -> None:
    """Where the headers are in no known words, any flag, status or column with gaps could be the one."""
    unknown = not found.knows_headers
    few = [each for each in possible if 1 < len(np.unique(each.codes)) <= 12 and not each.readings]
    if some := [each for each in few if _is_status(each) or (unknown and not each.says(hints.MONEY, hints.PEOPLE))]:
        first = min(some, key=lambda each: (not _is_status(each), each.filled.all(), len(each.distinct)))
        rare = ("=", commonest(first.text)[-1:]) if first.filled.mean() > 0.9 else ("!=", [])
        found.warnings.append(
            "No column plainly marks cancellations, so all stays count as kept. "
            f"If {listed([each.name for each in some], 6)} does, say how, "
            f"as in --cancelled {shlex.quote(conditions.written(first.name, *rare))}."
        )
