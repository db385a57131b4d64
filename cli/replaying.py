"""`firstk replay` and `firstk backtest`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from firstk.calendar import DEFAULT_REFIT_DAYS
from firstk.cli import options
from firstk.cli import reading as logs
from firstk.cli.calendars import options as houses
from firstk.cli.output import amount, percent, print_json, progress_bar, say, show_findings, table, warn
from firstk.errors import InputError
from firstk.policy import Policy

if TYPE_CHECKING:
    from firstk.replay import Backtest, Replay
    from firstk.replay.report.summary import Summary

_LISTED_ROUNDS = 12

ReplaySeed = Annotated[str | None, options.text("The seed of the tie draws. Fixed unless given.", "--seed")]
PerRound = Annotated[Path | None, options.text("Write a CSV with a row for each round.", "--per-round")]
PerArrival = Annotated[Path | None, options.text("Write a CSV with a row for each arrival.", "--per-arrival")]


@options.with_options("reading", logs.reading)
def replay(
    reading: dict[str, Any],
    log: logs.Logs,
    policy: Annotated[Path | None, options.text("The policy file. Without it, a ledger's own decisions count.")] = None,
    seed: ReplaySeed = None,
    pool: Annotated[
        str | None, options.text("The pool's name in the tie draws; of a ledger, the pool or calendar to read.")
    ] = None,
    origin: options.Origin = None,
    shuffle: Annotated[int, options.text("Also play this many random orders.", min=0)] = 0,
    lower_is_better: Annotated[
        bool, typer.Option("--lower-is-better", help="Check that the policy takes scores so.")
    ] = False,
    report: options.Report = None,
    per_round: PerRound = None,
    per_arrival: PerArrival = None,
    as_json: options.Json = False,
) -> None:
    """Play a policy over a log, against the prophet and first come, first served."""
    from firstk.replay import replay as play

    options.check_outputs([*log, policy], report, per_round, per_arrival)
    loaded = None if policy is None else Policy.load(policy)
    if lower_is_better and loaded is not None and not loaded.lower_is_better:
        raise InputError(f"{policy}: this policy takes higher values as better. Fit one with --lower-is-better.")
    read = logs.load_log(log, reading, pool)
    result = play(read, loaded, seed=seed, pool=pool, origin=origin, shuffle=shuffle)
    for warning in result.log.warnings[len(read.warnings) :]:
        warn(warning)
    _write(result, result, report, per_round, per_arrival)
    if as_json:
        print_json(result.to_dict())
    else:
        show_replay(result)
        _show_findings(result)


@options.with_options("reading", logs.reading)
def backtest(
    reading: dict[str, Any],
    log: logs.Logs,
    capacity: houses.Rooms,
    first: Annotated[
        str | None, options.text("Score what starts from this date. The rest is history.", "--from")
    ] = None,
    last: Annotated[str | None, options.text("Score nothing that starts after this date.", "--to")] = None,
    window: Annotated[
        int | None, options.text("Fit on this many rounds before each. Without --from, so many go unscored.")
    ] = None,
    rule: Annotated[list[str] | None, options.text("Only this rule, beside the baselines. May be repeated.")] = None,
    refit_every: options.RefitEvery = DEFAULT_REFIT_DAYS,
    look_ahead: Annotated[
        bool, typer.Option("--look-ahead", help="Fit on whole rounds, even where they overlap the scored one in time.")
    ] = False,
    upgrades: houses.Upgrades = None,
    sold_only: options.SoldOnly = False,
    accepted_only: houses.AcceptedOnly = False,
    overbook: options.Overbook = 0,
    walk_cost: options.WalkCost = None,
    walk_risk: houses.WalkRisk = None,
    static_only: options.StaticOnly = False,
    lower_is_better: options.LowerIsBetter = False,
    seed: ReplaySeed = None,
    calendar: Annotated[str, typer.Option(help="The calendar's name in the tie draws.")] = "backtest",
    pool: Annotated[str | None, options.text("Of a ledger, the pool or calendar to read.")] = None,
    report: options.Report = None,
    per_round: PerRound = None,
    per_arrival: Annotated[
        Path | None, options.text("Write a CSV of the decisions of the one --rule, or else the recommended rule's.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show what each rule would have earned, and recommend one."""
    from firstk.replay import backtest as score

    options.check_outputs(log, report, per_round, per_arrival)
    rooms, read = houses.rooms(capacity), logs.load_log(log, reading, pool)
    with progress_bar("Backtesting") as progress:
        result = score(
            read, rooms, window, rules=rule or None, static_only=static_only, lower_is_better=lower_is_better,
            seed=seed, progress=progress, first=first, last=last, look_ahead=look_ahead, refit_every=refit_every,
            sold_only=sold_only, overbook=overbook, walk_cost=walk_cost, calendar=calendar,
            upgrades=houses.chains(upgrades), accepted_only=accepted_only, walk_risk=walk_risk,
        )  # fmt: skip
    for warning in result.warnings[len(read.warnings) :]:
        warn(warning)
    listed = rule[0] if rule and len(set(rule)) == 1 else result.recommended
    _write(result, result.replays[listed], report, per_round, per_arrival)
    if as_json:
        print_json(result.to_dict())
    else:
        show_backtest(result)
        _show_findings(result)


def _write(
    result: Replay | Backtest,
    played: Replay,
    report: Path | None,
    per_round: Path | None,
    per_arrival: Path | None,
) -> None:
    from firstk.replay import write_csv, write_report

    if per_round is not None:
        write_csv(result.per_round(), per_round)
    if per_arrival is not None:
        write_csv(played.per_arrival(), per_arrival)
    if report is not None:
        write_report(result, report)
    for path in filter(None, (per_round, per_arrival, report)):
        warn(f"Wrote {path}.", "")


def _show_findings(result: Replay | Backtest) -> None:
    if result.diagnostics:
        say()
        show_findings(result.diagnostics)


def _show_money(result: Replay | Backtest) -> Summary:
    from firstk.replay.report.summary import Summary

    summary = Summary(result)
    if summary.what_if is not None:
        say(str(summary.what_if))
    say(summary.headline if summary.estimate is None else f"{summary.headline} {summary.estimate.reason}")
    for sentence in summary.sentences:
        say(sentence)
    say()
    return summary


def show_replay(result: Replay) -> None:
    unit = _show_money(result).unit
    scores, name = result.policy.lower_is_better, "as decided" if result.as_recorded else "policy"

    def shown(value: float) -> str:
        return f"{value:,.0f}" if scores else amount(value)

    def row(label: str, arrivals: int, value: float, prophet: float, first_come: float) -> tuple[str, ...]:
        share = percent(value / prophet if prophet else 1)
        return label, f"{arrivals:,}", shown(value), shown(prophet), shown(first_come), share

    rounds = result.per_round().select("round", "arrivals", "value", "prophet", "first_come")
    rows = [row(*each) for each in rounds.tail(_LISTED_ROUNDS).rows()] if len(rounds) > 1 else []
    if len(rounds) > _LISTED_ROUNDS:
        rows.insert(0, (f"({len(rounds) - _LISTED_ROUNDS:,} more: --per-round FILE)", *[""] * 5))
    total = row("total", result.arrivals, result.value, result.prophet, result.first_come)
    table((unit, "arrivals", name, "prophet", "first come", "share"), [*rows, total])
    who = "The decisions" if result.as_recorded else "The policy"
    first_come = percent(result.share_of(result.first_come))
    if scores:
        say(
            f"{who} accepted {shown(result.value)} of the {shown(result.prophet)} best applicants; "
            f"first come got {first_come} of them."
        )
    else:
        whole = "the prophet's value" if result.prophet_kind == "exact" else "the LP bound on the prophet's value"
        say(f"{who} kept {percent(result.share)} of {whole}; first come, first served kept {first_come}.")
    gap = result.gap
    say(
        f"The rest: {shown(gap.unsold)} in units left unsold, "
        f"{shown(gap.sold_out)} in better applicants who came after selling out, "
        f"{shown(gap.below_threshold)} in better applicants who missed the threshold"
        + (f", {shown(walks)} in walks." if (walks := getattr(gap, "walks", 0)) else ".")
    )
    if (mixed := result.shuffled) is not None:
        say(
            f"In {mixed.orders:,} random orders the share is {percent(mixed.share)} ({percent(mixed.low)} to "
            f"{percent(mixed.high)}), so the real order {'cost' if mixed.order_cost > 0 else 'gained'} "
            f"{abs(100 * mixed.order_cost):.1f} points."
        )


def _show_rules(result: Backtest) -> None:
    ranked = sorted(result.rules.items(), key=lambda item: -item[1].share)
    table(
        ("rule", "value", "beyond first come", "share", "95% interval"),
        (
            (
                rule,
                amount(each.value),
                amount(result.replays[rule].gain.amount),
                percent(each.share),
                f"{percent(each.low)} to {percent(each.high)}",
            )
            for rule, each in ranked
        ),
    )
    if upgrades := [(rule, each.upgrades) for rule, each in ranked if each.upgrades and each.upgrades.stays]:
        table(
            ("rule", "upgrades", "room nights", "they earned"),
            ((rule, f"{each.stays:,}", f"{each.room_nights:,}", amount(each.value)) for rule, each in upgrades),
        )
    if walks := [(rule, each) for rule, each in ranked if each.walked is not None]:
        table(
            ("rule", "walked", "predicted", "nights with a walk"),
            ((rule, f"{own.walked:,}", f"{own.predicted_walks:,.1f}", percent(own.walk_share)) for rule, own in walks),
        )


def show_backtest(result: Backtest) -> None:
    summary = _show_money(result)
    played, unscored = summary.shown, len(result.log.labels) - result.rounds
    bound = "" if played.prophet_kind == "exact" else "at most its LP bound of "
    say(
        f"{result.rounds:,} {'first ' * result.log.has_stays}{summary.unit}s scored from {played.log.labels[0]} "
        f"({unscored:,} unscored), {summary.method}. The prophet gets {bound}{amount(result.prophet)}."
    )
    if result.estimate is not None:
        say("The table replays the sales alone, where every refusal is a loss. It shows the risk, and no gain.")
    _show_rules(result)
    reason = result.reason if result.estimate is None else "See the verdict at the top."
    say(f"Recommended: {result.recommended}. {reason}")
    if (cost := result.equal_treatment_cost) is not None:
        say(
            f"Holding everyone in a {summary.unit} to one threshold costs {max(0, 100 * cost):.1f} points here "
            f"({result.best_static} against adaptive)."
        )
