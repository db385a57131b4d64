"""Which column is which: those that the user names, and those whose name and cells leave no doubt."""

from __future__ import annotations

from firstk.errors import InputError
from firstk.replay.reading import vocabulary
from firstk.replay.reading.names import fold, listed, matches, quoted, suggestion
from firstk.replay.reading.options import PERIODS, Options, flag
from firstk.replay.reading.rows import conditions
from firstk.replay.reading.sources.table import Table, looks_like_data
from firstk.replay.reading.sources.value_column import guess_value

Places = dict[str, list[int]]
"""The places in a table of each role's columns."""


def period(table: Table, options: Options) -> str | None:
    """`--round week` is `--round-by week`, unless a column has that name."""
    return options.round_by or next((name for name in options.round if _is_period(table, name)), None)


def _is_period(table: Table, name: str) -> bool:
    return name in PERIODS and not matches(table.names, name)


def choose(table: Table, options: Options) -> Places:
    asked = options.roles | {"round": tuple(name for name in options.round if not _is_period(table, name))}
    asked["where"] = tuple(conditions.parse(text, table.names).column for text in options.where)
    asked["cancelled"] = tuple(conditions.parse(text, table.names, bare=True).column for text in options.cancelled)
    places = {role: [named(table, role, name) for name in names] for role, names in asked.items() if names}

    def taken() -> set[int]:
        return {place for role, each in places.items() if role != "where" for place in each}

    # Whoever names a column gets one round in the file's order, unless they name those columns too.
    guessed = (
        ["time", "id"]
        if period(table, options) and not options.lead_time
        else ["id"]
        if taken()
        else ["id", "round", "time"]
    )
    for role in guessed:
        if role not in places and len(found := _plainly_named(table, role, taken())) == 1:
            places[role] = found
    if "value" not in places:
        if not table.sample.height and not guess_value(table, taken()):
            raise InputError(f"{table.source}: the log has no arrivals")
        if len(found := guess_value(table, taken())) != 1:
            doubt = f"it could be {listed([table.names[place] for place in found])}" if found else _found(table)
            raise InputError(
                f"{table.source}: no column is plainly the value; {doubt}. Choose one with --value.{_headless(table)}"
            )
        places["value"] = found
    return places


def named(table: Table, role: str, name: str) -> int:
    found = matches(table.names, name)
    if not found:
        hint = suggestion(name, table.names) or _headless(table)
        raise InputError(
            f"{table.source}: no column {quoted(name)}; {_found(table)}. Choose one with {flag(role)}.{hint}"
        )
    if len(found) > 1:
        raise InputError(
            f"{table.source}: {len(found)} columns are named {quoted(name)}. Rename one, for {flag(role)}."
        )
    return found[0]


def _plainly_named(table: Table, role: str, taken: set[int]) -> list[int]:
    free = {place: fold(name) for place, name in enumerate(table.names) if place not in taken}
    tiers = [[place for place, name in free.items() if name == each] for each in vocabulary.PLAIN_ROLES[role]]
    if role == "id":
        tiers.append([place for place, name in free.items() if name.endswith(vocabulary.ID_ENDINGS)])
    return next(filter(None, tiers), [])


def _found(table: Table) -> str:
    return f"found {listed(table.names)}"


def _headless(table: Table) -> str:
    if table.names[:1] == ["1"] or not any(map(looks_like_data, table.names)):
        return ""
    return " If the file has no header, add --no-header and name columns by their numbers, from 1."
