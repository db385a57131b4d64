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
from firstk.cli.output import amount, print_json, progress_bar, say, table
from firstk.cli.replaying import show_backtest, show_replay

if TYPE_CHECKING:
    import polars as pl

    from firstk.replay import Log, Replay

_UNITS, _PAST_ROUNDS, _LIVE_ROUNDS, _SHOWN = 20, 28, 7, 6
_FIRST_NIGHT, _PAST_NIGHTS = date(2027, 3, 1), 120
_SCORED_DAYS, _DAYS_IN_USE, _REFIT_DAYS = 112, 28, 70
_CALENDAR, _OVERBOOK, _WALK_COST, _WALK_RISK = "main", 3, 400.0, 0.05
_ROUNDS, _ARRIVALS, _POLICY = "generated-rounds.csv", "generated-arrivals.jsonl", "policy.json"
_BOOKINGS, _STAYS, _LEDGER = "generated-bookings.csv", "generated-stays.csv", "generated-ledger.db"
_RESERVATIONS, _RATES, _REPORT = "generated-reservations.csv", "generated-rates.csv", "report.html"


def demo(
    out: Annotated[Path | None, options.text("Keep the logs, a policy, a ledger and a report in this folder.")] = None,
    as_json: options.Json = False,
) -> None:
    """Fit, decide a stream and replay it, and then run a hotel's calendar, all on generated data."""
    from firstk.cli import generated
    from firstk.replay import backtest, read_log, write_csv, write_report

    rounds, today = generated.rounds(_PAST_ROUNDS + _LIVE_ROUNDS), datetime.now(UTC).date()
    past, live = (rounds.filter((rounds["round"] > _PAST_ROUNDS) == later) for later in (False, True))
    forecast = firstk.Forecast.from_history(read_log(past, round="round", value="value").history)
    policy, stays = firstk.fit(forecast, _UNITS), generated.stays(today)
    log = read_log(
        stays, round="check_in", until="check_out", time="booked_on", value="total", id="id",
        cancelled="cancelled_on", group="segment", type="room",
    )  # fmt: skip
    with progress_bar("Backtesting") as progress:
        scored = backtest(
            attrs.evolve(log, source=_STAYS), generated.ROOMS, upgrades=[[*generated.ROOMS]],
            first=today - timedelta(_SCORED_DAYS), last=today - timedelta(1), refit_every=_REFIT_DAYS,
            progress=progress,
        )  # fmt: skip
    with tempfile.TemporaryDirectory() as scratch:
        decisions, decided, sound = _decided(live, policy, Path(scratch, "pools.db"))
        status = _calendar_in_use(log, generated.ROOMS, today, Path(scratch, _LEDGER))
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            for suffix in ("", "-wal", "-shm"):
                (out / (_LEDGER + suffix)).unlink(missing_ok=True)
            shutil.copy(Path(scratch, _LEDGER), out)
            write_csv(past, out / _ROUNDS)
            live.filter(round=_PAST_ROUNDS + 1).select("id", "value").write_ndjson(out / _ARRIVALS)
            write_csv(stays, out / _STAYS)
            write_csv(generated.reservations(stays), out / _RESERVATIONS)
            write_csv(generated.rates(today), out / _RATES)
            write_csv(generated.one_night_bookings(_FIRST_NIGHT, _PAST_NIGHTS), out / _BOOKINGS)
            policy.save(out / _POLICY)
            write_report(scored, out / _REPORT)
    if as_json:
        results = {"replay": decided.to_dict(), "backtest": scored.to_dict(), "calendar": status.to_dict()}
        print_json({"generated": True, "audited": sound, **results})
        return

    say("All bookings here are GENERATED, and so are the applicants.")
    _heading(f"1. Fit one threshold on a history: {len(past):,} applicants in {_PAST_ROUNDS} rounds")
    explain(policy, firstk.evaluate(policy, forecast), from_history=True)
    _heading(f"2. Answer the stream of the next {_LIVE_ROUNDS} rounds. From the decision log:")
    first = max(0, next(place for place, each in enumerate(decisions) if each.accepted) - 2)
    table(
        ("applicant", "answer", "reason", "value", "units left"),
        [(each.id, each.state, each.reason, amount(each.value), each.remaining) for each in decisions[first:][:_SHOWN]],
        text_columns=3,
    )
    say(
        f"{decided.accepted} of {decided.arrivals} applicants were accepted. "
        f"{sound} of {_LIVE_ROUNDS} pools pass the audit."
    )
    _heading("3. Replay that log against the prophet")
    show_replay(decided)
    _heading(f"4. Built on that, a hotel. What would its last {_SCORED_DAYS} nights have earned?")
    rooms = ", ".join(f"{count} {name}" for name, count in generated.ROOMS.items())
    say(f"Its rooms are {rooms}. Its log holds all {len(stays):,} requests, those that it turned away too.")
    show_backtest(scored)
    _heading("5. Its calendar on a SQLite ledger, which has decided the requests for the coming nights")
    rows = [
        (f"{each.night:%a} {each.night}", each.type, each.out, each.capacity, amount(each.price))
        for each in status.nights
        if each.type is not None
    ]
    table(("night", "type", "sold", "of", "next room"), rows, text_columns=2)
    say(
        f"It may overbook a night by {_OVERBOOK}, while the risk of a walk stays below {_WALK_RISK:.0%}. "
        f"Its prices were just refitted, on {status.requests:,} requests."
    )
    say()
    if out is None:
        say("Add --out FOLDER for an HTML report, the logs and the ledger.")
    else:
        say(f"Open {out / _REPORT} in a browser, or try: firstk calendar show {_CALENDAR} --ledger {out / _LEDGER}")


def _calendar_in_use(log: Log, rooms: dict[str, int], today: date, path: Path) -> CalendarStatus:
    from firstk.replay.backtesting.calendar_run import CalendarRun, Setup

    since = day_number(today) - _DAYS_IN_USE
    own = (log.nights >= since)[log.history.round_of]
    setup = Setup(
        rooms, _REFIT_DAYS, overbook=_OVERBOOK, walk_cost=_WALK_COST, walk_risk=_WALK_RISK, upgrades=[[*rooms]],
        seed="demo", name=_CALENDAR,
    )  # fmt: skip
    with firstk.Pools(path) as pools:
        CalendarRun(log, own, ~own, setup).play(["adaptive"], ledger=pools.ledger)
        calendar = Calendar(pools, _CALENDAR)
        calendar.refit()
        return calendar.show(today, today + timedelta(2))


def _decided(applicants: pl.DataFrame, policy: firstk.Policy, path: Path) -> tuple[list[firstk.Decision], Replay, int]:
    """With a pool for each round: the decisions, their replay, and how many of the pools pass the audit."""
    from firstk.replay import replay

    decisions = []
    with firstk.Pools(path) as pools:
        for (number,), rows in applicants.group_by("round", maintain_order=True):
            allocator = pools.open(f"round-{number}", policy, seed="demo")
            decisions += [allocator.offer(id, value) for id, value in rows.select("id", "value").rows()]
            allocator.close_pool()
        return decisions, replay(pools.ledger), sum(verdict.ok for verdict in firstk.audit(pools.ledger))


def _heading(text: str) -> None:
    say()
    say(text)
    say("-" * len(text))
