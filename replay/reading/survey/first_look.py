"""A first look at a log: its columns, what they look like, and the options with which it can be read."""

from __future__ import annotations

import contextlib
from typing import Any, Unpack

import attrs

from firstk.errors import InputError
from firstk.replay.reading.figures import Figures
from firstk.replay.reading.log import Log
from firstk.replay.reading.options import RIVALS, LogOptions, Options
from firstk.replay.reading.read import from_tables, open_sources
from firstk.replay.reading.sources.table import Table
from firstk.replay.reading.survey.fields import Field, fields_of
from firstk.replay.reading.survey.findings import Doubt, Findings
from firstk.replay.reading.survey.guesses import guess


@attrs.frozen
class Seen:
    name: str
    holds: str
    looks_like: str | None
    example: str | None


@attrs.frozen
class Alternative:
    """Another reading that fits too."""

    question: str
    options: Options
    figures: Figures
    choice: str
    """How its options differ, in words."""


@attrs.frozen(eq=False)
class Survey:
    columns: list[Seen]
    options: Options
    """With which `log` was read: the user's, and the guesses that were used."""
    log: Log | None
    problem: InputError | None = None
    """Why there is no log, or why the guesses were not used."""
    suggested: Options = attrs.Factory(Options)
    """The options with every guess, if not all were used."""
    reasons: list[str] = attrs.Factory(list)
    warnings: list[str] = attrs.Factory(list)
    """Those of the log too."""
    alternatives: list[Alternative] = attrs.Factory(list)
    one_hotel: tuple[Options, Log] | None = None
    """Where `log` pools several, the reading of the largest alone."""
    length_in_doubt: bool = False


def survey(source: Any, **reading: Unpack[LogOptions]) -> Survey:
    """The guesses complete what is given for stays, unless that names their rounds. Otherwise they are suggestions."""
    given = Options.of(**reading)
    tables = open_sources(source, given, None)
    if isinstance(tables, Log):
        return Survey([], given, from_tables(tables, given), warnings=list(tables.warnings))
    tables, fields, found = _look(tables, given)
    columns = [
        _seen(tables[0], each, found) for each in fields if tables[0].names[each.place].strip() or each.filled.any()
    ]
    guessed, stays = _unsaid(found.options, given), found.nights is not None
    complete = not given.round if stays else not given.roles
    least = {name: each for name, each in guessed.items() if name in ("value", "sheet")}
    if stays and not (given.value or "value" in guessed):
        lacking = "these are stays, but no column holds what they pay. Name one with --value."
        return Survey(columns, given, None, InputError(f"{tables[0].source}: {lacking}"), _suggested(given, guessed))
    problem = None
    for used in (least,) if not complete else (guessed,) if stays else (guessed, least):
        options = Options.of(**given.to_dict() | used)
        try:
            log = from_tables(list(tables), options)
        except InputError as error:
            problem = problem or error
            continue
        warnings = [*log.warnings, *(f"Not every guess was used. {each}" for each in (problem,) if each)]
        if used != guessed:
            if stays and not (options.nights or options.until or options.row_per):
                warnings.append(f"{log.source}: Its rows look like stays, but these options read one night each.")
            return Survey(columns, options, log, problem, _suggested(given, guessed), warnings=warnings)
        warnings += [f"{log.source}: {each}" for each in found.warnings]
        others = [each for doubt in found.doubts if (each := _alternative(doubt, tables, options, given))]
        hotel = _reading(tables, options, {"where": (*options.where, found.hotel)}) if found.hotel else None
        return Survey(
            columns, options, log, problem, Options(), found.reasons, warnings, others, hotel, found.length_in_doubt
        )
    return Survey(columns, given, None, problem, _suggested(given, guessed))


def _look(tables: list[Table], given: Options) -> tuple[list[Table], list[Field], Findings]:
    """Of a workbook, the sheet with the most stays is taken, with all that have the same columns."""
    sheets = tables[0].sheets() if len(tables) == 1 and tables[0].sheets else {}
    looks = []
    for table in [tables[0], *(each for each in sheets.values() if each.source != tables[0].source)]:
        fields = fields_of(table, given.decimal)
        found = guess(table, fields, given)
        size = len(fields[0].text) if found.roles.keys() & {"check-in", "night"} else 0
        looks.append((("time" in found.options and bool(size), size), table, fields, found))
    (_, size), table, fields, found = max(looks, key=lambda look: look[0])
    if size and len(sheets) > 1:
        same = {name: each for name, each in sheets.items() if each.names == table.names}
        found.options["sheet"], tables = tuple(same), list(same.values())
        found.reasons.insert(0, f"The stays are on {len(same)} of the workbook's {len(sheets)} sheets.")
    return tables, fields, found


def _seen(table: Table, field: Field, found: Findings) -> Seen:
    role = next((role for role, each in found.roles.items() if set(field.names) & set(each.names)), None)
    dated = field.is_dated or (role and field.readings and role not in ("id", "value"))
    name = " ".join(table.names[field.place].split())
    return Seen(name, "dates" if dated else field.holds, role, next(iter(field.distinct), None))


def _unsaid(guessed: dict[str, Any], given: Options) -> dict[str, Any]:
    """Without what the user has said, or has said another thing of."""
    said, named = set(given.to_dict()), {name for names in given.roles.values() for name in names}
    said |= {name for rivals in RIVALS if said.intersection(rivals) for name in rivals}
    return {
        name: each
        for name, each in guessed.items()
        if name not in said and not (isinstance(each, tuple) and name != "value_per" and named.intersection(each))
    }


def _suggested(given: Options, guessed: dict[str, Any]) -> Options:
    with contextlib.suppress(InputError):  # the guesses may not go with what was given
        return Options.of(**given.to_dict() | guessed)
    return Options()


def _reading(tables: list[Table], options: Options, changes: dict[str, Any]) -> tuple[Options, Log] | None:
    with contextlib.suppress(InputError):
        other = Options.of(**options.to_dict() | changes)
        return other, from_tables(list(tables), other)
    return None


def _alternative(doubt: Doubt, tables: list[Table], options: Options, given: Options) -> Alternative | None:
    if _unsaid(doubt.changes, given) != doubt.changes or not (read := _reading(tables, options, doubt.changes)):
        return None
    other, figures = read[0], read[1].figures
    before, after = options.to_dict(), other.to_dict()
    added = other.flags([name for name in after if after[name] != before.get(name)])
    dropped = options.flags(before.keys() - after.keys())
    choice = " and ".join(filter(None, [added and f"give {added}", dropped and f"leave out {dropped}"]))
    return None if figures is None else Alternative(doubt.question, other, figures, choice)
