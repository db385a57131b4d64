"""`firstk bound` and `firstk paper`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import attrs
import typer

from firstk.cli import options
from firstk.cli.output import percent, print_json, say, table, warn
from firstk.errors import InputError
from firstk.policy import floor_percent
from firstk.policy.assurance import DEFAULT_CONFIDENCE, assured_sentence, check_confidence

Confidence = Annotated[float, typer.Option(help="The share of histories in which the assured share holds.")]

_ASSUMPTIONS = (
    "Values are independent, the number of applicants is fixed or Poisson, they come in random order, "
    "and no unit comes back."
)
_ADVICE = {
    "keep": "Keep the threshold: it is about where its guarantee is highest.",
    "lower": "Lower the threshold, to pass more applicants: units go unsold.",
    "raise": "Raise the threshold, to pass fewer applicants: units sell out before the best can come.",
}


def bound(
    capacity: options.Capacity,
    utilization: Annotated[
        float | None, options.text("The mean share of units that a threshold in use hands out.")
    ] = None,
    applicants: Annotated[int | None, options.text("The number of applicants in a round, if it is known.")] = None,
    rounds: Annotated[int | None, options.text("Show the share that a fit on so many past rounds assures.")] = None,
    share: Annotated[float | None, options.text("Show how many past rounds assure this share, such as 0.8.")] = None,
    confidence: Confidence = DEFAULT_CONFIDENCE,
    as_json: options.Json = False,
) -> None:
    """Show what static thresholds guarantee, what past rounds assure, or what a threshold's utilization proves."""
    from firstk import theory

    from_rounds = rounds is not None or share is not None
    if applicants is not None and utilization is None and not from_rounds:
        raise InputError("--applicants goes with --utilization, --rounds or --share")
    if utilization is not None and from_rounds:
        raise InputError("give either --utilization, for a threshold in use, or --rounds or --share, for a new fit")
    gamma, confidence = theory.gamma(capacity), check_confidence(confidence)
    assured, sentences = _assured(capacity, rounds, share, confidence, applicants) if from_rounds else ({}, [])
    assumptions = assured.get("assumptions", _ASSUMPTIONS)
    rules = {
        "utilization": (gamma, "no static threshold guarantees more"),
        "balanced": (gamma, "more on most forecasts"),
        "demand": (theory.demand_guarantee(capacity), f"{floor_percent(gamma)} if values are IID"),
        "adversarial": (theory.adversarial_guarantee(capacity), "in any arrival order"),
    }
    yours = None if utilization is None else theory.bound_from_utilization(capacity, utilization, applicants)
    if as_json:
        print_json({
            "capacity": capacity,
            "gamma": gamma,
            "guarantee": gamma,
            "rules": {rule: share for rule, (share, _) in rules.items()},
            "conjectured": {"stockout": gamma},
            "assumptions": assumptions,
            **assured,
            **({} if yours is None else attrs.asdict(yours)),
        })  # fmt: skip
        return
    if from_rounds:
        for sentence in sentences:
            say(sentence)
    elif yours is None:
        say(f"With capacity {capacity:,}, the share of the prophet's expected value that each rule keeps at worst:")
        rows = [(rule, floor_percent(share), remark) for rule, (share, remark) in rules.items()]
        table(
            ("rule", "guarantee", ""),
            [*rows, ("stockout", "-", f"{floor_percent(gamma)} is a conjecture")],
            3,
        )
    else:
        say(
            f"A static threshold that hands out {percent(utilization)} of {capacity:,} units on average keeps at least "
            f"{floor_percent(yours.guarantee)} of the prophet's expected value."
        )
        say(
            f"{_ADVICE[yours.advice]} At a utilization of {percent(yours.best_utilization)} "
            f"the guarantee is {floor_percent(yours.best)}."
        )
    say(f"Assumptions: {assumptions}")


def _assured(
    capacity: int, rounds: int | None, share: float | None, confidence: float, applicants: int | None
) -> tuple[dict[str, Any], list[str]]:
    """Of the default rule: the fields of the JSON, and the same in words."""
    from firstk.theory import assured_share, gamma, rounds_needed
    from firstk.theory.sampling import MOST_ROUNDS

    count = "Poisson" if applicants is None else f"always {applicants:,}"
    assumptions = "Past and coming rounds are alike and independent. " + _ASSUMPTIONS.replace("fixed or Poisson", count)
    fields: dict[str, Any] = {"confidence": confidence, "assumptions": assumptions}
    exact = floor_percent(1.0 if applicants is not None and applicants <= capacity else gamma(capacity), 1)
    sentences = []
    if rounds is not None:
        fields |= {"rounds": rounds, "assured": (assured := assured_share(capacity, rounds, confidence, applicants))}
        sentences.append(f"{assured_sentence(assured, rounds, confidence)}; {exact} if the forecast were exact.")
    if share is not None:
        fields |= {"share": share, "rounds_needed": (needed := rounds_needed(capacity, share, confidence, applicants))}
        if needed is not None:
            sentences.append(
                f"To assure {share * 100:g}% with {confidence * 100:g}% confidence, "
                f"fit on {needed:,} round{'s' * (needed != 1)} or more."
            )
        else:
            limit = f" up to {MOST_ROUNDS:,}" * (share < gamma(capacity))
            sentences.append(
                f"No number of rounds{limit} will do for {share * 100:g}%: an exact forecast guarantees {exact}."
            )
    return fields, sentences


def paper(
    out: Annotated[Path | None, options.text("Draw Figures 1 to 3 into this folder.")] = None,
    as_json: options.Json = False,
) -> None:
    """Recompute the results of Arnosti and Ma. Exits 1 on a mismatch."""
    from firstk.fitting.paper.results import recompute

    if out is not None:
        from firstk.fitting.paper.figures import draw_figures

        warn(f"Wrote {', '.join(map(str, draw_figures(out)))}.", "")
    checks = recompute()
    mismatches = sum(not check.agrees for check in checks)
    if as_json:
        print_json({"ok": not mismatches, "checks": [attrs.asdict(check) for check in checks]})
    else:
        rows = ((each.result, each.claim, each.found, "ok" if each.agrees else "MISMATCH") for each in checks)
        table(("result", "the paper", "recomputed", ""), rows, 4)
        say(f"{len(checks) - mismatches} of {len(checks)} agree.")
    raise typer.Exit(1 if mismatches else 0)
