"""`firstk serve`."""

from __future__ import annotations

import functools
import os
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from firstk.allocation.allocator import DEFAULT_POOL
from firstk.calendar import DEFAULT_REFIT_DAYS, Calendar, Refitter
from firstk.cli import options
from firstk.cli.calendars.exports import read_export
from firstk.cli.output import warn
from firstk.errors import InputError

if TYPE_CHECKING:
    from firstk.adapters.http import Export
    from firstk.replay.reading.rates import Rates

_GRACE_SECONDS = 1.0
_NO_STAYS = "No stays were found in it. Each needs an id, the day it was booked, its dates and its value."
_ROLES = {"round": "first night", "until": "day of leaving", "time": "time of booking", "cancelled": "cancellation"}


def serve(
    ledger: options.LedgerOption,
    port: Annotated[int, typer.Option(help="0 takes a free one.")] = 8000,
    host: Annotated[str, typer.Option(help="Any but a loopback address needs a token.")] = "127.0.0.1",
    token_file: Annotated[Path | None, options.text("A file with the token for offers. Or set FIRSTK_TOKEN.")] = None,
    admin_token_file: Annotated[
        Path | None, options.text("A file with the token for changing pools. Or set FIRSTK_ADMIN_TOKEN.")
    ] = None,
    policy: options.PolicyOption = None,
    pool: options.PoolOption = DEFAULT_POOL,
    seed: options.SeedOption = None,
    origin: options.Origin = None,
    timeout: options.Timeout = 5.0,
    refit_every: options.RefitEvery = DEFAULT_REFIT_DAYS,
) -> None:
    """Serve the ledger over HTTP, with a page for people.

    The page is at /, and /openapi.json describes the routes. Calendars are refitted in another process.
    """
    try:
        from firstk.adapters import http
    except ImportError as error:
        raise InputError(f"`firstk serve` needs firstk's `http` extra: {error}") from None

    token, admin_token = (
        options.secret(token_file, "FIRSTK_TOKEN"),
        options.secret(admin_token_file, "FIRSTK_ADMIN_TOKEN"),
    )
    # uvicorn drains, and then raises the signal again for this handler.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    last_resort = threading.Timer(timeout + _GRACE_SECONDS, _leave)
    last_resort.daemon = True
    with (
        options.open_pools(ledger, pool, policy, seed, origin, timeout, create=True) as pools,
        Refitter(pools, ledger, refit_every) as refitter,
    ):
        if pools.ledger.read_only:
            warn("the ledger cannot be written. It can be looked at, and every booking or change will get a 503.")
        http.serve(
            pools,
            host,
            port,
            token=token,
            admin_token=admin_token,
            refitter=refitter,
            timeout=timeout,
            on_ready=lambda url: warn(f"Serving on {url}", ""),
            on_stop=last_resort.start,
            reader=FileReader(),
        )


class FileReader:
    """For the page: it reads files as `calendar sync` and `calendar restrictions` do."""

    def export(self, path: str, calendar: Calendar) -> Export:
        """As the last export or the history was read; or, where that fails, as `firstk inspect` would suggest."""
        from firstk.adapters.http import Export
        from firstk.replay.reading.survey.first_look import survey

        guesses: list[str] = []
        remembered = calendar.reading
        try:
            found = read_export([path], {}, calendar)
        except InputError as error:
            look = survey(path, timezone=calendar.settings.timezone)
            if look.log is None or look.log.figures is None:
                causes = [error] if remembered else [look.problem] if look.problem else look.warnings
                raise InputError(" ".join([f"{path}: {_NO_STAYS}", *map(str, causes)])) from None
            typed = [each.name for each in look.columns if each.example in calendar.settings.types]
            which = {name: remembered[name] for name in remembered.keys() & {"where", "type_map"}}
            found = read_export(
                [path], ({"type": typed[0]} if typed else {}) | look.options.to_dict() | which, calendar
            )
            guesses = ["Its columns were guessed. If these figures are wrong, sync it once from the command line."]
            guesses += [f"It could not be read as the last one was. {error}"] if remembered else []
            guesses += [each for each in look.warnings if each not in found.log.warnings]
            guesses += [f"{each.question} The other reading: {each.figures}" for each in look.alternatives]
        columns = ", ".join(f"{name} as the {_ROLES.get(role, role)}" for role, name in found.log.columns.items())
        summary = [str(found.log.figures), f"It read {columns}."]
        sync = functools.partial(found.sync, calendar, remember=not remembered)
        return Export(sync, summary, [*guesses, *found.log.warnings])

    def rates(self, path: str) -> Rates:
        from firstk.replay.reading.rates import read_rates

        return read_rates(path)


def _leave() -> None:
    """A ledger is whole after an exit at any moment, so nothing is lost by not waiting."""
    try:
        warn("stopped at the timeout with work unfinished. A request that got no answer may be sent again.")
    finally:
        os._exit(0)
