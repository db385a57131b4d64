"""`firstk calendar`."""

from __future__ import annotations

import contextlib
import csv
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import attrs
import typer

from firstk.allocation.pools import Pools
from firstk.basics.times import DAY_SECONDS
from firstk.calendar import Calendar, CalendarStatus
from firstk.calendar.calendar import span
from firstk.cli import options
from firstk.cli import reading as logs
from firstk.cli.helping import commands
from firstk.cli.output import amount, percent, print_json, say, table, warn
from firstk.errors import InputError, shown

if TYPE_CHECKING:
    from firstk.replay import Log

calendar = commands(help="Open, refit, show and steer calendars of nights.")

Name = Annotated[str, typer.Argument(help="The calendar's name, such as a room type.", show_default=False)]
History = Annotated[list[str] | None, options.text("A log of past requests. Give it again for more files.")]
AsOf = Annotated[str | None, options.text("Use only what was known at this time. By default, now.")]
First = Annotated[str, options.text("The first night.", "--from")]
Last = Annotated[str | None, options.text("The last night. By default, the first.", "--to")]

_SHOWN_NIGHTS = 28
_RULE = "adaptive, static, last_year, first_come, or one of the paper's rules, such as utilization."


@calendar.command("open")
@options.with_options("reading", logs.reading)
def open_calendar(
    reading: dict[str, Any],
    name: Name,
    ledger: options.LedgerOption,
    capacity: options.Capacity,
    rule: Annotated[str, typer.Option(help=_RULE)] = "adaptive",
    history: History = None,
    book_ahead: Annotated[
        bool, typer.Option("--book-ahead", help="Enter the history's stays that are still to come as bookings.")
    ] = False,
    exception: Annotated[
        list[str] | None, options.text("Another capacity for some nights: 2027-12-24=0 or 2027-01-05..2027-01-20=80.")
    ] = None,
    sold_only: options.SoldOnly = False,
    overbook: options.Overbook = 0,
    walk_cost: options.WalkCost = None,
    seed: options.SeedOption = None,
    as_of: AsOf = None,
    as_json: options.Json = False,
) -> None:
    """Open a calendar, and fit its first prices.

    --timezone is the calendar's too: its nights begin at midnight there.
    """
    log, exceptions = _history(history, reading), _exceptions(exception or [])
    settings: dict[str, Any] = {
        "rule": rule, "timezone": _zone(log, reading) or "UTC", "exceptions": exceptions,
        "sold_only": sold_only, "overbook": overbook, "walk_cost": walk_cost, "seed": seed, "as_of": as_of,
    }  # fmt: skip
    if book_ahead and log is None:
        raise InputError("--book-ahead takes its bookings from --history")
    stays, ids = None if log is None else log.stays(), log.stay_ids() if log and book_ahead else None
    Calendar.open(Pools(), name, capacity, **settings)  # a trial in memory, before a file is made
    with options.open_pools(ledger, create=True) as pools:
        opened = Calendar.open(pools, name, capacity, history=stays, ids=ids, **settings)
        if stays is not None and not book_ahead and (last := opened.last_refit):
            from firstk.calendar.booked_ahead import standing

            if ahead := int(standing(stays, opened.settings, last.as_of).sum()):
                warn(
                    f"{ahead:,} stays of the history are still to come. They take no units here, so their rooms would "
                    "be sold again. If they are real bookings, open a calendar with --book-ahead instead."
                )
        _show(opened.show(), as_json, 7)


@calendar.command()
def refit(name: Name, ledger: options.LedgerOption, as_of: AsOf = None, as_json: options.Json = False) -> None:
    """Fit new prices on the history and the calendar's own records."""
    with _opened(ledger, name) as found:
        done = found.refit(as_of)
        status = found.show()
    if as_json:
        print_json({**status.to_dict(), "repriced": done.repriced})
    else:
        say(f"Repriced {done.repriced:,} open nights, and prepared the others up to {done.last_night}.")
        _show(status, False, 7)


@calendar.command()
def show(
    name: Name,
    ledger: options.LedgerOption,
    first: Annotated[str | None, options.text("The first night. By default, today.", "--from")] = None,
    last: Annotated[str | None, options.text("The last night.", "--to")] = None,
    at: Annotated[str | None, options.text("Show the prices that an arrival at this time meets.")] = None,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Write hurdle, delta, ceiling and max_sold for a hotel system.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Show each night's occupancy and price."""
    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")
    with _opened(ledger, name, read_only=True) as found:
        if not as_csv:
            _show(found.show(first, last, at), as_json, _SHOWN_NIGHTS if last is None else None)
            return
        writer = csv.writer(sys.stdout, lineterminator="\n")
        rows = [(night, *attrs.astuple(each)) for night, each in found.hurdles(first, last, at).items()]
    writer.writerows([("night", "hurdle", "delta", "ceiling", "max_sold"), *rows])


@calendar.command("list")
def list_calendars(ledger: options.LedgerOption, as_json: options.Json = False) -> None:
    """List the calendars, with the age of their prices."""
    with options.open_pools(ledger, read_only=True) as pools:
        found = [Calendar(pools, name).status() for name in pools.ledger.calendars()]
    if as_json:
        print_json({"calendars": [each.to_dict() for each in found]})
    else:
        rows = [(each.name, each.rule, each.timezone, each.capacity, _age(each)) for each in found]
        table(("calendar", "rule", "time zone", "capacity", "refitted"), rows, text_columns=3)


@calendar.command("set")
@options.with_options("reading", logs.reading)
def configure(
    reading: dict[str, Any],
    name: Name,
    ledger: options.LedgerOption,
    capacity: Annotated[int | None, options.text("The usual number of units a night.", "--capacity", "-k")] = None,
    rule: Annotated[str | None, options.text(_RULE)] = None,
    history: History = None,
    sold_only: Annotated[
        bool | None, options.text("Whether the history holds only what was sold.", "--sold-only/--all-requests")
    ] = None,
    overbook: Annotated[int | None, options.text("The most units a night beyond capacity. 0 ends overbooking.")] = None,
    walk_cost: options.WalkCost = None,
    as_of: AsOf = None,
    as_json: options.Json = False,
) -> None:
    """Change settings or replace the history, and refit."""
    with _opened(ledger, name) as found:
        zone = found.settings.timezone
        log = _history(history, {**reading, "timezone": _zone(None, reading) or zone})
        if (_zone(log, reading) or zone) != zone:
            raise InputError(f"calendar {shown(name)} keeps its time zone, {zone}. For another, open a new calendar.")
        found.configure(
            capacity=capacity, rule=rule, sold_only=sold_only, overbook=overbook, walk_cost=walk_cost,
            history=None if log is None else log.stays(), as_of=as_of,
        )  # fmt: skip
        _show(found.show(), as_json, 7)


@calendar.command()
def resize(
    name: Name, ledger: options.LedgerOption, capacity: options.Capacity, first: First, last: Last = None
) -> None:
    """Give some nights a capacity of their own."""
    with _steered(ledger, name, first, last) as found:
        found.resize(capacity, first, last)


@calendar.command()
def floor(
    name: Name,
    ledger: options.LedgerOption,
    price: options.Floor,
    first: First,
    last: Last = None,
) -> None:
    """Set a price floor for some nights, which outlasts refits."""
    with _steered(ledger, name, first, last) as found:
        found.set_floor(price, first, last)


@calendar.command()
def pause(name: Name, ledger: options.LedgerOption, first: First, last: Last = None) -> None:
    """Stop sales of some nights."""
    with _steered(ledger, name, first, last) as found:
        found.pause(first, last)


@calendar.command()
def resume(name: Name, ledger: options.LedgerOption, first: First, last: Last = None) -> None:
    """Let sales of some nights go on."""
    with _steered(ledger, name, first, last) as found:
        found.resume(first, last)


@contextlib.contextmanager
def _opened(ledger: str, name: str, read_only: bool = False) -> Iterator[Calendar]:
    with options.open_pools(ledger, read_only=read_only) as pools:
        yield Calendar(pools, name)


@contextlib.contextmanager
def _steered(ledger: str, name: str, first: str, last: str | None) -> Iterator[Calendar]:
    with _opened(ledger, name) as found:
        yield found
        _show_nights(found.show(first, last or first), _SHOWN_NIGHTS)


def _history(sources: list[str] | None, reading: dict[str, Any]) -> Log | None:
    if sources:
        return logs.load_log(sources, reading)
    if named := [name for name in ("value", "round", "time", "nights", "until", "cancelled") if reading.get(name)]:
        raise InputError(f"--{named[0]} names a column of the history: give its file with --history")
    return None


def _zone(log: Log | None, reading: dict[str, Any]) -> str | None:
    from firstk.replay.reading.options import Options

    return Options.of(**reading).timezone if log is None else log.timezone


def _exceptions(texts: list[str]) -> dict[Any, int]:
    found = {}
    for text in texts:
        nights, _, units = text.partition("=")
        first, _, last = nights.partition("..")
        if not (units.strip().isdecimal() and len(units) < 16):
            raise InputError(f"--exception takes NIGHT=UNITS or FIRST..LAST=UNITS; got {shown(text)}")
        found.update(dict.fromkeys(span(first, last or first), int(units)))
    return found


def _show(status: CalendarStatus, as_json: bool, most: int | None) -> None:
    for note in status.notes:
        warn(note, "note")
    if as_json:
        print_json(status.to_dict())
        return
    overbooking = f", overbooked by at most {status.overbook:,}" if status.overbook else ""
    say(f"Calendar {status.name!r}: {status.capacity:,} a night{overbooking}, rule {status.rule}, {status.timezone}.")
    say(f"Its prices were fitted {_age(status)}, on the {status.requests:,} requests known at {status.as_of[:16]} UTC.")
    _show_nights(status, most)


def _show_nights(status: CalendarStatus, most: int | None) -> None:
    nights, risky = status.nights[:most], status.overbook > 0
    cancels = risky or any(each.expected_shows not in (None, each.out) for each in nights)
    headers = [
        "night",
        "",
        "sold",
        "capacity",
        "price",
        *["expected shows"] * cancels,
        *["allowance", "walk risk"] * risky,
    ]
    rows = [
        [
            f"{each.night:%a} {each.night}",
            "closed" if each.closed else "paused" if each.paused else f"floor {each.floor:g}" if each.floor else "",
            f"{each.out:,}",
            f"{each.capacity:,}",
            amount(each.price) if each.remaining else "sold out",
            *["-" if each.expected_shows is None else f"{each.expected_shows:,.1f}"] * cancels,
            *[f"{each.allowance:,}", percent(each.walk_risk)] * risky,
        ]
        for each in nights
    ]
    table(headers, rows, text_columns=2)
    if len(nights) < len(status.nights):
        dearest = max(status.nights, key=lambda each: each.price or 0.0)
        peak = f", with prices up to {amount(dearest.price)} on {dearest.night}" if dearest.price else ""
        say(f"And so on to {status.nights[-1].night}{peak}. See `firstk calendar show --from NIGHT --to NIGHT`.")


def _age(status: CalendarStatus) -> str:
    if status.prices_in_future:
        return "with a date in the future"
    seconds = status.prices_age_seconds
    for unit, length in (("days", DAY_SECONDS), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit} ago"
    return "just now"
