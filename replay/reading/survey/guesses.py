"""The options that a table seems to need. Its cells decide, and its headers only hint."""

from __future__ import annotations

import numpy as np

from firstk.replay.reading.cells.column import Column, Origin
from firstk.replay.reading.names import matches
from firstk.replay.reading.options import Options
from firstk.replay.reading.rows import notices
from firstk.replay.reading.sources.table import Table
from firstk.replay.reading.survey import hints
from firstk.replay.reading.survey.amounts import find_scope, find_value
from firstk.replay.reading.survey.cancellations import find_cancellations
from firstk.replay.reading.survey.fields import Field
from firstk.replay.reading.survey.findings import Findings
from firstk.replay.reading.survey.shape import booking_ids, find_shape, night_column, sizes
from firstk.replay.reading.survey.splits import find_splits
from firstk.replay.reading.survey.stay_dates import find_dates, full_dates

_GIVEN_ROLES = {"value": "value", "id": "id", "nights": "nights", "quantity": "rooms", "type": "room type"}


def guess(table: Table, fields: list[Field], given: Options) -> Findings:
    """The steps build on one another. A column that was `given` for one of their roles has it from the start."""
    found = Findings([each for each in fields if each.names], given)
    if not found.fields or not len(fields[0].text):
        return found
    for option, role in _GIVEN_ROLES.items():
        places = [place for name in getattr(given, option)[:1] for place in matches(table.names, name)]
        found.assign(role, (each for each in found.fields if each.place in places), option)
    currencies = notices.currency_columns(table)
    found.assign("currency", (each for each in found.free() if each.place in currencies))
    dated = full_dates(found)
    ids = [found.roles["id"]] if "id" in found.roles else booking_ids(found.free(), dated)
    find_dates(found, dated, night_column(dated, ids))
    if found.nights is not None or "night" in found.roles or _has_both_dates(found):
        with np.errstate(invalid="ignore", divide="ignore"):  # a stay of no nights makes NaN, which counts for nothing
            _as_stays(found, ids)
    else:
        _as_arrivals(found, table, ids)
    if found.roles.keys() >= {"currency", "value"} and len(found.roles["currency"].distinct) > 1 and not given.value:
        found.options["value"] = notices.converted_column(table, found.roles["value"].place) or found.options["value"]
    found.options = {name: each for name, each in found.options.items() if each}
    return found


def _has_both_dates(found: Findings) -> bool:
    return "check-in" in found.roles and ("time" in found.options or "lead_time" in found.options)


def _as_stays(found: Findings, ids: list[Field]) -> None:
    has_length = found.nights is not None or "night" in found.roles
    find_shape(found, ids if has_length else [each for each in ids if (sizes(each) == 1).all()])
    find_value(found, find_cancellations(found))
    if "value" not in found.roles:
        return
    if found.nights is None:
        counts = (each for each in found.free("numbers") if each.is_count and each.says(hints.QUANTITY, r"rooms\b"))
        found.assign("rooms", counts, "quantity")
        return
    find_scope(found)
    rates, per = found.roles["value"].numbers, found.options["value_per"] or ()
    if not (found.options["nightly_rate"] or "night" in per or found.options.get("row_per") == "night"):
        rates = rates / found.nights.clip(1)
    find_splits(found, rates)


def _as_arrivals(found: Findings, table: Table, ids: list[Field]) -> None:
    """One unit each. Rows that did not stand are left out."""
    named = (each for each in ids if each.holds == "text" or each.says(hints.ID) or each.place == 0)
    found.assign("id", (each for each in named if each in found.free() and (sizes(each) == 1).all()), "id")
    for place in notices.status_columns(table):
        frame = table.load([place])
        marks, kept = notices.failures(Column(Origin((), ()), table.names[place], frame[str(place)], frame["line"]))
        if marks.any() and not marks.all():
            found.assign("status", (each for each in found.fields if each.place == place))
            found.options["where"] = kept
            break
    find_value(found, np.zeros(len(found.fields[0].text), bool))
