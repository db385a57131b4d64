"""A hotel's own rates, from any file that a log could be."""

from __future__ import annotations

from typing import Any, NamedTuple, Unpack

import numpy as np

from firstk.basics.times import day_of
from firstk.calendar.views.restrictions import Rate
from firstk.errors import InputError
from firstk.replay.reading.log import Log
from firstk.replay.reading.names import listed
from firstk.replay.reading.options import LogOptions, Options
from firstk.replay.reading.read import from_tables, open_sources
from firstk.replay.reading.sources.table import Table
from firstk.replay.reading.survey import hints
from firstk.replay.reading.survey.fields import Field, fields_of

_PLAN = r"plan|rate.?(?:code|name|type|id)|tarif|ratenname"


class Rates(NamedTuple):
    rates: list[Rate]
    """In the file's order."""
    warnings: tuple[str, ...]


def read_rates(source: Any, **reading: Unpack[LogOptions]) -> Rates:
    """`round` names the column of dates, `value` that of rates, and `group` that of plans, where a guess is wrong."""
    given = Options.of(**reading)
    tables = open_sources(source, given, None)
    if isinstance(tables, Log):
        raise InputError(f"{tables.source}: this is a ledger, and no file of rates")
    if not tables[0].sample.height:
        raise InputError(f"{tables[0].source}: there are no rates below its header")
    options = Options.of(**_columns(tables[0], given) | given.to_dict() | {"row_per": "stay"})
    log = from_tables(tables, options, has_totals=False)  # a suite may well cost as much as the two rooms above it
    stays, order = log.sold(), np.arange(log.arrivals) if log.places is None else log.places.argsort()
    columns = (each[order].tolist() for each in (stays.start, stays.value, stays.type, stays.group))
    rates = [
        Rate(day_of(night), rate, stays.type_names[type], stays.group_names[plan])
        for night, rate, type, plan in zip(*columns, strict=True)
    ]
    return Rates(rates, log.warnings)


def _columns(table: Table, given: Options) -> dict[str, Any]:
    """By their names; or else by their cells, where one alone fits or dates recur."""
    said = {name.casefold() for names in given.roles.values() for name in names}
    free, found = [each for each in fields_of(table, given.decimal) if each.names], dict[str, Field]()
    free = [each for each in free if each.name.casefold() not in said]

    def choose(option: str, *tiers: list[Field]) -> None:
        fitting = next(filter(None, ([each for each in tier if each in free] for tier in tiers)), [])
        if not getattr(given, option) and option not in found and fitting:
            free.remove(fitting[0])
            found[option] = fitting[0]

    dated = sorted((each for each in free if each.is_dated), key=lambda each: -len(each.distinct))
    choose("round", [each for each in dated if not each.says(hints.CHANGED)], [each for each in free if each.readings])
    numbers = [each for each in free if each.holds == "numbers" and not each.says(hints.ID, hints.KIND, "plan")]
    priced = [each for each in numbers if each.says(hints.AMOUNT, hints.TOTAL) and not each.says(hints.ASIDE)]
    amounts = [each for each in numbers if not each.is_count]
    plain = [each for each in priced if each.name.casefold() == "rate"]
    choose("value", *(tier for tier in (plain, priced, amounts, numbers) if len(tier) == 1))
    for option, flag, what in (("round", "--date", "the dates"), ("value", "--rate", "the rate")):
        if option not in found and not getattr(given, option):
            raise InputError(
                f"{table.source}: no column is plainly {what}; found {listed(table.names)}. Rates need a row for each "
                f"date, room type and plan. Choose the column with {flag}."
            )
    choose("group", [each for each in free if each.says(_PLAN) and (each.holds == "text" or each.says(hints.ID))])
    kinds = [each for each in free if each.says(hints.KIND)]
    choose("type", kinds, [each for each in free if each.holds == "text" and each.says(hints.ROOM)])
    for option in ("type", "group"):
        keys = np.array([each.codes for name, each in found.items() if name != "value"])
        rows = np.unique(keys, axis=1).shape[1] if "round" in found and not said else np.inf
        texts = (each for each in free if each.holds == "text")
        choose(
            option,
            [
                each
                for each in texts
                if rows < len(each.text) and np.unique([*keys, each.codes], axis=1).shape[1] > 1.2 * rows
            ],
        )
    return {option: each.names for option, each in found.items()}
