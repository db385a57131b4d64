"""`firstk calendar show` and `list`, and the tables that the other commands end with."""

from __future__ import annotations

import csv
import sys
from typing import Annotated

import attrs
import typer

from firstk.basics.documents import as_cell
from firstk.basics.times import DAY_SECONDS
from firstk.calendar import Calendar, CalendarStatus, Night
from firstk.calendar.houses import WHOLE_HOUSE
from firstk.cli.calendars.options import Name, Type, opened
from firstk.cli.options import Json, LedgerOption, open_pools, text
from firstk.cli.output import amount, percent, print_json, say, table, warn
from firstk.errors import InputError

MONTH_NIGHTS = 28


def show(
    name: Name,
    ledger: LedgerOption,
    first: Annotated[str | None, text("The first night. By default, today.", "--from")] = None,
    last: Annotated[str | None, text("The last night.", "--to")] = None,
    type: Type = None,
    at: Annotated[str | None, text("Show the prices that an arrival at this time meets.")] = None,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Write hurdle, delta, ceiling, max_sold and closed for a hotel system.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Show each night's occupancy and price."""
    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")
    with opened(ledger, name, read_only=True) as found:
        if as_csv:
            _write_hurdles(found, first, last, at, type)
        else:
            _show(found.show(first, last, at, type=type), as_json, MONTH_NIGHTS if last is None else None)
        warn_of_excess(found)


def list_calendars(ledger: LedgerOption, as_json: Json = False) -> None:
    """List the calendars, with the age of their prices."""
    with open_pools(ledger, read_only=True) as pools:
        found = [Calendar(pools, name).status() for name in pools.ledger.calendars()]
    for each in found:
        _warn_of_stale_sync(each)
    if as_json:
        print_json({"calendars": [each.to_dict() for each in found]})
    else:
        rows = [(each.name, each.rule, each.timezone, each.capacity, _age(each)) for each in found]
        table(("calendar", "rule", "time zone", "capacity", "refitted"), rows, text_columns=3)


def show_week(calendar: Calendar, as_json: bool) -> None:
    _show(calendar.show(), as_json, 7)
    warn_of_excess(calendar)


def warn_of_excess(calendar: Calendar) -> None:
    if over := calendar.excesses():
        (night, type), units = next(iter(over.items()))
        nights = len({night for night, _ in over})
        warn(
            f"{nights:,} night{'s are' if nights > 1 else ' is'} over capacity, first {night} by {units:,}"
            f"{f' in {type}' if type else ''}. Those rooms sell nothing until they are under again."
        )


def show_nights(status: CalendarStatus, most: int | None) -> None:
    dates = list(dict.fromkeys(each.night for each in status.nights))
    end, house, risky = dates[:most][-1], bool(status.types), status.overbook > 0
    nights = [each for each in status.nights if each.night <= end]
    cancels = risky or any(each.expected_shows not in (None, each.out) for each in nights)
    headers = ["night", *["type"] * house, "", "sold", "capacity", "price"]
    headers += [*["expected shows"] * cancels, *["allowance", "walk risk"] * risky]
    rows = [
        [
            f"{each.night:%a} {each.night}",
            *[each.type or WHOLE_HOUSE] * house,
            _remark(each),
            f"{each.out:,}",
            f"{each.capacity:,}",
            amount(each.price) if each.remaining else "sold out",
            *["-" if each.expected_shows is None else f"{each.expected_shows:,.1f}"] * cancels,
            *[f"{each.allowance:,}", percent(each.walk_risk)] * risky,
        ]
        for each in nights
    ]
    table(headers, rows, text_columns=2 + house)
    if end < dates[-1]:
        dearest = max(status.nights, key=lambda each: each.price or 0.0)
        peak = f", with prices up to {amount(dearest.price)} on {dearest.night}" if dearest.price else ""
        say(f"And so on to {dates[-1]}{peak}. See `firstk calendar show --from NIGHT --to NIGHT`.")


def _write_hurdles(calendar: Calendar, first: str | None, last: str | None, at: str | None, type: str | None) -> None:
    status = calendar.status()
    types = [*status.types, None] if type is None else [type]
    by_type = {each: calendar.hurdles(first, last, at, type=each) for each in types}
    writer, house = csv.writer(sys.stdout, lineterminator="\n"), bool(status.types)
    writer.writerow(["night", *["type"] * house, "hurdle", "delta", "ceiling", "max_sold", "closed"])
    for night in by_type[types[0]]:
        for name, hurdles in by_type.items():
            *line, closed = attrs.astuple(hurdles[night])
            writer.writerow([night, *[as_cell(name or WHOLE_HOUSE)] * house, *line, int(closed)])
    if status.prices_in_future or status.prices_stale:
        warn(status.notes[-1])
    _warn_of_stale_sync(status)


def _warn_of_stale_sync(status: CalendarStatus) -> None:
    if status.sync_stale:
        warn(f"The last sync of {status.name!r} is old or did not finish, so rooms that are gone may show as free.")


def _show(status: CalendarStatus, as_json: bool, most: int | None) -> None:
    for note in status.notes:
        warn(note, "note")
    _warn_of_stale_sync(status)
    if as_json:
        print_json(status.to_dict())
        return
    types = ", ".join(f"{rooms:,} {name}" for name, rooms in status.types.items())
    terms = [
        f"{status.capacity:,} a night" + f" ({types})" * bool(types),
        *(f"upgrades from {' to '.join(chain)}" for chain in status.upgrades),
        status.overbook and f"overbooked by at most {status.overbook:,}",
        status.overbook and status.walk_risk is not None and f"at a walk risk of {percent(status.walk_risk)} at most",
        f"rule {status.rule}" + " (first come so far)" * (status.first_come and status.rule != "first_come"),
        status.accepted_only and "hearing only of what is sold",
        status.timezone,
        status.day_ends != "00:00" and f"the day ends at {status.day_ends}",
    ]
    say(f"Calendar {status.name!r}: {', '.join(str(each) for each in terms if each)}.")
    say(f"Its prices were fitted {_age(status)}, on the {status.requests:,} requests known at {status.as_of[:16]} UTC.")
    show_nights(status, most)


def _remark(night: Night) -> str:
    remarks = (
        night.excess and f"over by {night.excess:,}",
        "closed" if night.closed else "paused" if night.paused else night.floor and f"floor {night.floor:g}",
    )
    return ", ".join(str(each) for each in remarks if each)


def _age(status: CalendarStatus) -> str:
    if status.prices_in_future:
        return "with a date in the future"
    seconds = status.prices_age_seconds
    for unit, length in (("days", DAY_SECONDS), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit} ago"
    return "just now"
