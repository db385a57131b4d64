"""`firstk fit`, and its explanation of a policy in plain words."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import attrs
import typer

from firstk.cli import options
from firstk.cli import reading as logs
from firstk.cli.networks import fit_network_file
from firstk.cli.output import amount, percent, print_json, say, show_findings, table, warn
from firstk.cli.theory import Confidence
from firstk.errors import InputError
from firstk.policy import NO_LIMIT, Policy, floor_percent
from firstk.policy.assurance import DEFAULT_CONFIDENCE

if TYPE_CHECKING:
    from firstk.fitting import Evaluation, TradeOff

_UNASSURING = ("order", "drift", "cut_off")
_CLOCKS = {
    "count": "Its clock counts arrivals.",
    "numeric": 'Its clock is the number that each arrival gives as its "time"; a time of day counts in seconds.',
    "date": "Its clock runs relative to the round's date: name the pool by that date, or give it as --origin.",
    "first_arrival": "Its clock runs from the pool's first arrival.",
}


@options.with_options("reading", logs.reading)
def fit(
    reading: dict[str, Any],
    log: logs.OptionalLogs = None,
    capacity: Annotated[int | None, options.text("The number of units.", "--capacity", "-k")] = None,
    forecast: Annotated[Path | None, options.text("A TOML or JSON forecast file, in place of LOG.")] = None,
    network: Annotated[Path | None, options.text("A JSON or TOML file of pools that are used together.")] = None,
    rule: Annotated[
        str,
        typer.Option(
            help="utilization, demand, stockout, balanced, adversarial, best_static, first_come, adaptive or auto."
        ),
    ] = "utilization",
    output: Annotated[
        Path | None, options.text("Write the policy to this file, or a network's to this folder.", "--output", "-o")
    ] = None,
    window: Annotated[int | None, options.text("Fit on the last so many rounds.", min=1)] = None,
    pool: Annotated[str | None, options.text("Of a ledger, the pool or calendar to read.")] = None,
    lower_is_better: options.LowerIsBetter = False,
    static_only: options.StaticOnly = False,
    trade_off: Annotated[bool, typer.Option("--trade-off", help="Show the outcome along the thresholds.")] = False,
    evaluate: Annotated[bool, typer.Option(help="Work out the expected outcome, which can take far longer.")] = True,
    confidence: Confidence = DEFAULT_CONFIDENCE,
    as_json: options.Json = False,
) -> None:
    """Fit a policy to a log or a forecast, or one for each pool of a network, and explain it."""
    from firstk import fitting
    from firstk.basics.checks import check_capacity
    from firstk.forecast import Forecast

    if bool(log) + (forecast is not None) + (network is not None) != 1:
        raise InputError("give either a LOG or --forecast FILE or --network FILE")
    if network is not None:
        others = {"capacity": capacity is not None, "rule": rule != "utilization", "window": window, **reading}
        others.update(lower_is_better=lower_is_better, static_only=static_only, trade_off=trade_off)
        if given := [name.replace("_", "-") for name, value in others.items() if value]:
            raise InputError(f"--{given[0]} does not go with --network, whose file states all that is needed")
        fit_network_file(network, output, as_json)
        return
    if capacity is None:
        raise InputError("give the number of units with --capacity")
    check_capacity(capacity)
    options.check_outputs([*(log or ()), forecast], output)
    read, findings = None, []
    if not log:
        assert forecast is not None
        stated = Forecast.load(forecast)
    else:
        from firstk.replay import diagnose

        read = logs.load_log(log, reading, pool)
        if read.terms is not None and (read.terms.nights * read.terms.quantity).max() > 1:
            raise InputError(
                f"{read.source}: `fit` prices single units, and this log has stays or parties. Use "
                "`firstk calendar open` or `firstk backtest`."
            )
        if "cancelled" in read.columns:
            warn("`fit` counts cancelled requests like the others. A calendar allows for them: `firstk calendar open`.")
        stated = Forecast.from_history(read.history)
    policy = fitting.fit(
        stated, capacity, rule, lower_is_better=lower_is_better, static_only=static_only, window=window,
        confidence=confidence,
    )  # fmt: skip
    if output is not None:
        policy.save(output)
    stated = fitting.fitted_on(stated, rule, window)
    if stated.history is not None:
        findings = diagnose(stated.history, capacity, lower_is_better)
    expected, warnings = None, []
    try:
        expected = fitting.evaluate(policy, stated) if evaluate else None
    except InputError as error:
        warnings.append(f"The policy could not be evaluated: {error}")
    for warning in warnings:
        warn(warning)
    points = fitting.trade_off(stated, capacity, lower_is_better=lower_is_better) if trade_off else []

    if as_json:
        described = attrs.asdict(policy, filter=lambda field, value: field.name != "schedule")
        print_json({
            **described,
            "assured_text": policy.assured_text,
            "clock": policy.schedule and policy.schedule.clock,
            "expected": expected and expected.to_dict(),
            **({"trade_off": [attrs.asdict(point) for point in points]} if trade_off else {}),
            **({} if read is None else {"arrivals": read.arrivals, "rounds": len(read.labels)}),
            **({} if read is None else {"skipped": read.skipped, "columns": dict(read.columns)}),
            "warnings": [*(() if read is None else read.warnings), *warnings],
            "diagnostics": [attrs.asdict(finding) for finding in findings],
        })  # fmt: skip
        return
    explain(policy, expected, from_history=read is not None)
    if points:
        _show_trade_off(points)
    if findings:
        say()
        show_findings(findings)
        if policy.assured is not None and any(each.flagged and each.name in _UNASSURING for each in findings):
            say("The assured share needs like rounds, a random order and every applicant too: do not count on it here.")
    say()
    say("Nothing was saved. Add -o FILE to keep the policy." if output is None else f"Saved to {output}.")


def explain(policy: Policy, expected: Evaluation | None, from_history: bool) -> None:
    say(f"Rule {policy.rule}, {policy.capacity:,} unit{'s' * (policy.capacity != 1)}. {_who(policy)}")
    say()
    assumed = policy.assurance.assumptions if policy.assurance else ()
    if from_history:
        say(policy.assured_text + " It assumes:" * bool(assumed))
        for assumption in assumed:
            say(assumption, "  - ")
    if policy.guarantee is not None:
        worth = "the best possible expected worth" if policy.lower_is_better else "the prophet's expected value"
        say(
            f"Guarantee: at least {floor_percent(policy.guarantee)} of {worth}, if the forecast is exact "
            f"({policy.proof})." + " It assumes:" * (not assumed)
        )
        for assumption in () if assumed else policy.assumptions:
            say(assumption, "  - ")
    for note in policy.notes:
        say(note)
    if expected is None:
        return
    say()
    used, stockout = percent(expected.utilization), percent(expected.stockout)
    counts = f"{used} of the units go, and the chance of selling out is {stockout}."
    if expected.value is not None and not math.isinf(expected.value):
        say(
            f"Expected in a round: {amount(expected.value)}, which is {percent(expected.share)} of the prophet's "
            f"{amount(expected.prophet)} (LP bound {amount(expected.lp)}). {counts}"
        )
    else:
        say(f"Expected in a round: {counts}")
    if expected.note:
        say(expected.note)


def _who(policy: Policy) -> str:
    if policy.schedule is not None:
        clock = _CLOCKS[policy.schedule.clock]
        return f"It accepts a value at or above a threshold that starts at {policy.threshold:,.12g}. {clock}"
    if policy.threshold == (NO_LIMIT if policy.lower_is_better else 0) and policy.tie_probability == 1:
        return "While units last, it accepts everyone."
    noun, side = ("score", "below") if policy.lower_is_better else ("value", "above")
    threshold = f"{policy.threshold:,.12g}"
    if policy.tie_probability == 1:
        return f"While units last, it accepts every {noun} of {threshold} or {side}."
    tie = f", and a {noun} of exactly {threshold} by a draw with chance {100 * policy.tie_probability:.3g}%"
    return f"While units last, it accepts every {noun} {side} {threshold}{tie if policy.tie_probability else ''}."


def _show_trade_off(points: list[TradeOff]) -> None:
    table(
        ("threshold", "tie chance", "pass", "value", "utilization", "stock-out", "guarantee"),
        (
            (
                "any" if p.threshold == NO_LIMIT else f"{p.threshold:,.10g}",
                percent(p.tie_probability),
                f"{p.demand:,.1f}",
                amount(p.value),
                percent(p.utilization),
                percent(p.stockout),
                floor_percent(p.bound),
            )
            for p in points
        ),
        text_columns=0,
    )
