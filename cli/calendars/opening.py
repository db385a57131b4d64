"""`firstk calendar open`, `set` and `refit`: the commands that end in new prices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from firstk.allocation.pools import Pools
from firstk.calendar import DEFAULT_REFIT_DAYS, Calendar
from firstk.calendar.sync.outcomes import last_sync
from firstk.cli import options as shared
from firstk.cli import reading as logs
from firstk.cli.calendars import options
from firstk.cli.calendars.exports import in_zone, saved
from firstk.cli.calendars.showing import show_week
from firstk.cli.options import text
from firstk.cli.output import print_json, say, warn
from firstk.errors import InputError

if TYPE_CHECKING:
    from firstk.calendar.demand.stays import Stays
    from firstk.replay import Log

History = Annotated[list[str] | None, text("A log of past requests. Give it again for more files.")]
AsOf = Annotated[str | None, text("Use only what was known at this time. By default, now.")]

_RULE = "adaptive, static, last_year, first_come, or one of the paper's rules, such as utilization."
_DAY_ENDS = "The time of the night audit, such as 05:00. Until then, last night is still on sale."
_EVERY = "The days until the next refit, which overbooking counts on. 0 means that none will come."
_EXCEPTION = "Another capacity for some nights: 2027-12-24=0, 2027-01-05..2027-01-20=80 or suite:2027-03-01=2."


@shared.with_options("reading", logs.reading)
def open_calendar(
    reading: dict[str, Any],
    name: options.Name,
    ledger: shared.LedgerOption,
    capacity: options.Rooms,
    upgrades: options.Upgrades = None,
    rule: Annotated[str, typer.Option(help=_RULE)] = "adaptive",
    history: History = None,
    book_ahead: Annotated[
        bool, typer.Option("--book-ahead", help="Record the history's stays that are still to come as bookings.")
    ] = False,
    exception: Annotated[list[str] | None, text(_EXCEPTION)] = None,
    day_ends: Annotated[str, typer.Option(help=_DAY_ENDS)] = "00:00",
    sold_only: shared.SoldOnly = False,
    accepted_only: options.AcceptedOnly = False,
    overbook: shared.Overbook = 0,
    walk_cost: shared.WalkCost = None,
    walk_risk: options.WalkRisk = None,
    refit_every: Annotated[float, typer.Option(help=_EVERY)] = DEFAULT_REFIT_DAYS,
    seed: shared.SeedOption = None,
    as_of: AsOf = None,
    as_json: shared.Json = False,
) -> None:
    """Open a calendar, and fit its first prices.

    --timezone is the calendar's too: its nights begin at midnight there.
    """
    from firstk.calendar.houses import typed

    rooms = options.rooms(capacity)
    settings: dict[str, Any] = {
        "upgrades": options.chains(upgrades), "rule": rule, "exceptions": options.exceptions(exception),
        "day_ends": day_ends, "sold_only": sold_only, "accepted_only": accepted_only, "overbook": overbook,
        "walk_cost": walk_cost, "walk_risk": walk_risk, "refit_every": refit_every, "seed": seed, "as_of": as_of,
    }  # fmt: skip
    # A stay with no amount teaches nothing, but takes its room.
    log = logs.load_log(history, {**reading, "every_stay": book_ahead}) if history else _no_history(reading)
    if book_ahead and log is None:
        raise InputError("--book-ahead takes its bookings from --history")
    settings["timezone"] = (log.timezone if log else saved(reading).get("timezone")) or "UTC"
    trial = Calendar.open(Pools(), name, rooms, **settings)  # in memory, before a file is made
    stays = None if log is None else typed(log.stays(), trial.settings.type_names)
    ids = log.stay_ids() if log and (book_ahead or "id" in log.columns) else None
    with shared.open_pools(ledger, create=True) as pools:
        opened = Calendar.open(pools, name, rooms, history=stays, ids=ids, book_ahead=book_ahead, **settings)
        if log is not None and not opened.reading:
            opened.remember_reading(saved(reading))
        if stays is not None and not book_ahead:
            _warn_of_stays_ahead(stays, opened)
        show_week(opened, as_json)


@shared.with_options("reading", logs.reading)
def configure(
    reading: dict[str, Any],
    name: options.Name,
    ledger: shared.LedgerOption,
    capacity: options.OptionalRooms = None,
    force: shared.Force = False,
    rule: Annotated[str | None, text(_RULE)] = None,
    history: History = None,
    day_ends: Annotated[str | None, text(_DAY_ENDS)] = None,
    sold_only: Annotated[
        bool | None, text("Whether the history holds only what was sold.", "--sold-only/--all-requests")
    ] = None,
    accepted_only: Annotated[bool | None, text(options.ACCEPTED_ONLY, "--accepted-only/--hears-refusals")] = None,
    overbook: Annotated[int | None, text("The most units a night beyond capacity. 0 ends overbooking.")] = None,
    walk_cost: shared.WalkCost = None,
    walk_risk: options.WalkRisk = None,
    refit_every: Annotated[float | None, text(_EVERY)] = None,
    as_of: AsOf = None,
    as_json: shared.Json = False,
) -> None:
    """Change settings or replace the history, and refit."""
    with options.opened(ledger, name) as found:
        reading = in_zone(reading, found)
        log = logs.load_log(history, reading) if history else _no_history(reading)
        found.configure(
            capacity=None if capacity is None else options.rooms(capacity), force=force, day_ends=day_ends, rule=rule,
            sold_only=sold_only, accepted_only=accepted_only, overbook=overbook, walk_cost=walk_cost,
            walk_risk=walk_risk, refit_every=refit_every, history=None if log is None else log.stays(),
            ids=log.stay_ids() if log and "id" in log.columns else None, as_of=as_of,
        )  # fmt: skip
        if log is not None and last_sync(found.pools.ledger, name) is None:
            found.remember_reading(saved(reading))
        show_week(found, as_json)


def refit(
    name: options.Name,
    ledger: shared.LedgerOption,
    as_of: AsOf = None,
    refit_every: Annotated[float | None, text(f"{_EVERY} By default, as last time.")] = None,
    as_json: shared.Json = False,
) -> None:
    """Fit new prices on the history and the calendar's own records."""
    with options.opened(ledger, name) as found:
        done = found.refit(as_of, every_days=refit_every)
        if as_json:
            print_json({**found.show().to_dict(), "repriced": done.repriced})
        else:
            say(f"Repriced {done.repriced:,} open nights, and prepared the others up to {done.last_night}.")
            show_week(found, False)


def _warn_of_stays_ahead(history: Stays, calendar: Calendar) -> None:
    from firstk.calendar.booked_ahead import standing

    last = calendar.last_refit
    if last and (ahead := int(standing(history, calendar.settings, last.as_of).sum())):
        warn(
            f"{ahead:,} stays of the history are still to come. They take no units here, so their rooms would be sold "
            "again. If they are real bookings, enter them with `firstk calendar sync`, or open a calendar with "
            "--book-ahead."
        )


def _no_history(reading: dict[str, Any]) -> Log | None:
    columns = ("value", "round", "time", "nights", "until", "cancelled", "type")
    if named := [name for name in columns if reading.get(name)]:
        raise InputError(f"--{named[0]} names a column of the history: give its file with --history")
    return None
