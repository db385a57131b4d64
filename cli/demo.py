"""`firstk demo`: the whole loop on generated bookings."""

from __future__ import annotations

import shutil
import tempfile
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import attrs

import firstk
from firstk.basics.times import day_number
from firstk.calendar import Calendar, CalendarStatus
from firstk.cli import options
from firstk.cli.fitting import explain
from firstk.cli.output import amount, percent, print_json, progress_bar, say, table
from firstk.cli.replaying import show_backtest, show_replay

if TYPE_CHECKING:
    import polars as pl

    from firstk.replay import Log, Replay

_ROOMS, _WINDOW, _PAST_NIGHTS, _LIVE_NIGHTS = 20, 28, 120, 7
_FIRST_NIGHT = date(2027, 3, 1)
_SCORED_DAYS, _DAYS_IN_USE, _REFIT_DAYS = 112, 28, 70
_CALENDAR, _OVERBOOK, _WALK_COST = "double", 3, 400.0
_BOOKINGS, _STAYS, _LEDGER = "generated-bookings.csv", "generated-stays.csv", "generated-ledger.db"
_POLICY, _REPORT = "policy.json", "report.html"


def demo(
    out: Annotated[Path | None, options.text("Keep the logs, a policy, a ledger and a report in this folder.")] = None,
    as_json: options.Json = False,
) -> None:
    """Backtest, run a calendar, fit, decide and audit, on generated hotel bookings."""
    from firstk.cli import generated
    from firstk.replay import backtest, read_log, write_csv, write_report

    today = datetime.now(UTC).date()
    stays, bookings = generated.stays(today), generated.one_night_bookings(_FIRST_NIGHT, _PAST_NIGHTS + _LIVE_NIGHTS)
    log = read_log(
        stays, round="check_in", until="check_out", time="booked_on", value="total", id="id",
        cancelled="cancelled_on", group="segment",
    )  # fmt: skip
    with progress_bar("Backtesting") as progress:
        scored = backtest(
            attrs.evolve(log, source=_STAYS), _ROOMS, first=today - timedelta(_SCORED_DAYS), last=today - timedelta(1),
            refit_every=_REFIT_DAYS, progress=progress,
        )  # fmt: skip
    first_live = _FIRST_NIGHT + timedelta(_PAST_NIGHTS)
    past, live = (bookings.filter((bookings["night"] >= first_live) == later) for later in (False, True))
    history = read_log(past, round="night", time="booked", value="rate").history
    forecast = firstk.Forecast.from_history(history.window(_PAST_NIGHTS - _WINDOW, _PAST_NIGHTS))
    policy = firstk.fit(forecast, _ROOMS)
    with tempfile.TemporaryDirectory() as scratch:
        status = _calendar_in_use(log, today, Path(scratch, _LEDGER))
        decided, sound = _decided(live, policy, Path(scratch, "pools.db"))
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            for suffix in ("", "-wal", "-shm"):
                (out / (_LEDGER + suffix)).unlink(missing_ok=True)
            shutil.copy(Path(scratch, _LEDGER), out)
            write_csv(stays, out / _STAYS)
            write_csv(past, out / _BOOKINGS)
            policy.save(out / _POLICY)
            write_report(scored, out / _REPORT)
    if as_json:
        results = {"replay": decided.to_dict(), "backtest": scored.to_dict(), "calendar": status.to_dict()}
        print_json({"generated": True, "audited": sound, **results})
        return

    say(f"All bookings here are GENERATED, for a hotel with {_ROOMS} rooms.")
    _heading(
        f"1. What would its last {_SCORED_DAYS} nights have earned? A backtest on {len(stays):,} requests for stays"
    )
    show_backtest(scored)
    _heading("2. A calendar on a SQLite ledger, which has decided the requests for the coming nights")
    rows = [
        (f"{each.night:%a} {each.night}", each.arrivals, each.out, amount(each.price), percent(each.walk_risk))
        for each in status.nights
    ]
    table(("night", "requests", "sold", "next room", "risk of a walk"), rows)
    say(f"It may overbook a night by {_OVERBOOK}. Its prices were just refitted, on {status.requests:,} requests.")
    _heading(f"3. The paper's rule for single nights: one threshold, fitted on the last {_WINDOW}")
    explain(policy, firstk.evaluate(policy, forecast))
    _heading(f"4. Decide the next {_LIVE_NIGHTS} nights with it, and replay the ledger against the prophet")
    say(
        f"{decided.accepted} of {decided.arrivals} requests were accepted. "
        f"{sound} of {_LIVE_NIGHTS} pools pass the audit."
    )
    show_replay(decided)
    say()
    if out is None:
        say("Add --out FOLDER for an HTML report, the logs and the ledger.")
    else:
        say(f"Open {out / _REPORT} in a browser, or try: firstk calendar show {_CALENDAR} --ledger {out / _LEDGER}")


def _calendar_in_use(log: Log, today: date, path: Path) -> CalendarStatus:
    from firstk.replay.backtesting.calendar_run import CalendarRun, Setup

    since = day_number(today) - _DAYS_IN_USE
    own = (log.nights >= since)[log.history.round_of]
    setup = Setup(_ROOMS, _REFIT_DAYS, overbook=_OVERBOOK, walk_cost=_WALK_COST, seed="demo", name=_CALENDAR)
    with firstk.Pools(path) as pools:
        CalendarRun(log, own, ~own, setup).play(["adaptive"], ledger=pools.ledger)
        calendar = Calendar(pools, _CALENDAR)
        calendar.refit()
        return calendar.show(today, today + timedelta(_LIVE_NIGHTS - 1))


def _decided(bookings: pl.DataFrame, policy: firstk.Policy, path: Path) -> tuple[Replay, int]:
    """The replay of a pool for each night, and how many of them pass the audit."""
    from firstk.replay import replay

    with firstk.Pools(path) as pools:
        for (night,), rows in bookings.group_by("night", maintain_order=True):
            allocator = pools.open(str(night), policy, seed="demo")
            allocator.offer_many(rows.select("id", "rate", "booked").rows())
            allocator.close_pool()
        return replay(pools.ledger), sum(verdict.ok for verdict in firstk.audit(pools.ledger))


def _heading(text: str) -> None:
    say()
    say(text)
    say("-" * len(text))
