"""`firstk demo`: the whole loop on generated bookings."""

from __future__ import annotations

import tempfile
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import attrs

import firstk
from firstk.cli import options
from firstk.cli.fitting import explain
from firstk.cli.output import print_json, progress_bar, say, show_findings
from firstk.cli.replaying import show_backtest, show_replay

if TYPE_CHECKING:
    import polars as pl

_ROOMS, _WINDOW, _PAST_NIGHTS, _LIVE_NIGHTS = 20, 28, 120, 7
_FIRST_NIGHT = date(2027, 3, 1)
_FILES = ("generated-bookings.csv", "policy.json", "report.html")


def demo(
    out: Annotated[Path | None, options.text("Keep the generated log, the policy and a report in this folder.")] = None,
    as_json: options.Json = False,
) -> None:
    """Fit, decide, audit, replay and backtest, on generated hotel bookings."""
    from firstk.replay import backtest, read_log, replay, write_csv, write_report

    bookings, first_live = _generated_bookings(), _FIRST_NIGHT + timedelta(_PAST_NIGHTS)
    past, live = (bookings.filter((bookings["night"] >= first_live) == later) for later in (False, True))
    log = read_log(past, round="night", time="booked", value="rate")
    forecast = firstk.Forecast.from_history(log.history.window(_PAST_NIGHTS - _WINDOW, _PAST_NIGHTS))
    policy = firstk.fit(forecast, _ROOMS)
    with tempfile.TemporaryDirectory() as scratch, firstk.Pools(Path(scratch, "ledger.db")) as pools:
        for (night,), rows in live.group_by("night", maintain_order=True):
            allocator = pools.open(str(night), policy, seed="demo")
            allocator.offer_many(rows.select("id", "rate", "booked").rows())
            allocator.close_pool()
        verdicts, decided = firstk.audit(pools.ledger), replay(pools.ledger)
    with progress_bar("Backtesting") as progress:
        scored = backtest(attrs.evolve(log, source=_FILES[0]), _ROOMS, _WINDOW, progress=progress)
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
        write_csv(past, out / _FILES[0])
        policy.save(out / _FILES[1])
        write_report(scored, out / _FILES[2])
    sound = sum(verdict.ok for verdict in verdicts)
    if as_json:
        print_json({"generated": True, "audited": sound, "replay": decided.to_dict(), "backtest": scored.to_dict()})
        return

    say(f"All bookings here are GENERATED: {len(bookings):,} requests for a hotel with {_ROOMS} rooms.")
    _heading(f"1. Fit a threshold on the last {_WINDOW} nights")
    explain(policy, firstk.evaluate(policy, forecast))
    _heading(f"2. Decide the next {_LIVE_NIGHTS} nights on a SQLite ledger, and replay it against the prophet")
    say(
        f"{decided.accepted} of {decided.arrivals} requests were accepted. "
        f"{sound} of {len(verdicts)} pools pass the audit."
    )
    show_replay(decided)
    _heading("3. Backtest every rule on the past nights")
    show_backtest(scored)
    say()
    show_findings(scored.diagnostics)
    say()
    say("Add --out FOLDER for an HTML report." if out is None else f"Open {out / _FILES[2]} in a browser.")


def _heading(text: str) -> None:
    say()
    say(text)
    say("-" * len(text))


def _generated_bookings() -> pl.DataFrame:
    """Nights differ in demand and price, and late bookings pay more, as in real hotels."""
    import numpy as np
    import polars as pl

    generator = np.random.default_rng(7)
    rows: list[tuple[str, date, date, float]] = []
    for place in range(_PAST_NIGHTS + _LIVE_NIGHTS):
        night, season = _FIRST_NIGHT + timedelta(place), np.sin(place / 25)
        busy = np.exp(0.15 * season + generator.normal(0, 0.2))
        days_ahead = np.sort(generator.gamma(1.2, 30, generator.poisson(60 * busy)).astype(int))[::-1]
        rates = generator.lognormal(4.7 + 0.15 * season - days_ahead / 500, 0.3).round()
        for days, rate in zip(days_ahead.tolist(), rates.tolist(), strict=True):
            rows.append((f"g{len(rows) + 1}", night, night - timedelta(days), rate))
    return pl.DataFrame(rows, schema=["id", "night", "booked", "rate"], orient="row")
