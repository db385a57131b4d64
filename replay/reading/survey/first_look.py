"""A first look at a log: its columns, what they look like, and the options with which it can be read."""

from __future__ import annotations

from typing import Any, Unpack

import attrs

from firstk.errors import InputError
from firstk.replay.reading import vocabulary
from firstk.replay.reading.cells.column import Column, Origin
from firstk.replay.reading.log import Log
from firstk.replay.reading.names import words
from firstk.replay.reading.options import LogOptions, Options
from firstk.replay.reading.read import from_tables, open_sources
from firstk.replay.reading.rows import notices
from firstk.replay.reading.survey.guesses import Guesses


@attrs.frozen
class Seen:
    name: str
    holds: str
    looks_like: str | None
    example: str | None


@attrs.frozen(eq=False)
class Survey:
    columns: list[Seen]
    options: Options
    """With which `log` was read: the user's, and if those name no column, the guesses too."""
    suggested: Options
    """Guesses that were not used."""
    log: Log | None
    problem: InputError | None = None
    """Why there is no log, or why the guesses were not used."""


def survey(source: Any, **reading: Unpack[LogOptions]) -> Survey:
    given = Options.of(**reading)
    tables = open_sources(source, given, None)
    if isinstance(tables, Log):
        return Survey([], given, Options(), from_tables(tables, given))
    guesses = Guesses(tables[0])
    looks = {place: role for role, place in guesses.roles.items()}
    columns = [
        Seen(" ".join(name.split()), guesses.holds[place], looks.get(place), next(iter(text.drop_nulls()), None))
        for place, (name, text) in enumerate(zip(tables[0].names, guesses.texts, strict=True))
        if name.strip() or text.count()
    ]
    guessed = _unsaid(_as_options(guesses), given)
    value = {name: each for name, each in guessed.items() if name == "value"}
    problem = None
    for used in (value,) if given.roles else (guessed, value):
        try:
            options = Options.of(**given.to_dict() | used)
            log = from_tables(list(tables), options)
        except InputError as error:
            problem = problem or error
        else:
            unused = {name: each for name, each in guessed.items() if name not in used and name != "nightly_rate"}
            return Survey(columns, options, Options.of(**unused), log, problem)
    return Survey(columns, given, Options(), None, problem)


def _unsaid(guessed: dict[str, Any], given: Options) -> dict[str, Any]:
    """Without what the user has said, or has said another thing of."""
    said, named = set(given.to_dict()), {name for names in given.roles.values() for name in names}
    if given.nights or given.until:
        said |= {"nights", "until"}
    if given.value:
        said.add("nightly_rate")
    return {
        name: each
        for name, each in guessed.items()
        if name not in said and not (isinstance(each, str) and each in named)
    }


def _as_options(guesses: Guesses) -> dict[str, Any]:
    table, roles = guesses.table, guesses.roles
    names = {role: " ".join(table.names[place].split()) for role, place in roles.items() if table.names[place].strip()}
    stays = "check-in" in names and "booking time" in names
    options: dict[str, Any] = {
        "value": names.get("total"),
        "round": names.get("check-in") or names.get("day"),
        "time": [names[role] for role in ("booking time", "time of day") if role in names],
        "id": names.get("id"),
        "date_order": guesses.date_order,
    }
    if stays:
        length = {"nights": names["nights"]} if "nights" in names else {"until": names.get("check-out")}
        options |= {**length, "quantity": names.get("quantity")}
        nightly = "total" in names and bool(words(names["total"]) & vocabulary.NIGHTLY - vocabulary.TOTAL)
        options["nightly_rate"] = nightly and any(length.values())
    if "currency" in roles and "total" in roles and guesses.texts[roles["currency"]].drop_nulls().n_unique() > 1:
        options["value"] = notices.converted_column(table, roles["total"]) or options["value"]
    failing = {role: condition for role in ("status", "cancellation") if (condition := _keeping(guesses, role))}
    if stays and failing:
        options["cancelled"] = [names[role] for role in failing]
    elif failing:
        options["where"] = next(iter(failing.values()))
    return {name: each for name, each in options.items() if each}


def _keeping(guesses: Guesses, role: str) -> str | None:
    """The condition that keeps the rows that stood, if the column of this role marks any that did not."""
    if (place := guesses.roles.get(role)) is None:
        return None
    table = guesses.table
    frame = table.load([place])
    marks, condition = notices.failures(Column(Origin((), ()), table.names[place], frame[str(place)], frame["line"]))
    return condition if marks.any() and not marks.all() else None
