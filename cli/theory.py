"""`firstk bound` and `firstk paper`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import attrs
import typer

from firstk.cli import options
from firstk.cli.output import percent, print_json, say, table, warn
from firstk.errors import InputError
from firstk.policy.policy import floor_percent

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
    as_json: options.Json = False,
) -> None:
    """Show what static thresholds guarantee, or what yours does, from its utilization alone."""
    from firstk import theory

    if applicants is not None and utilization is None:
        raise InputError("--applicants goes with --utilization")
    gamma = theory.gamma(capacity)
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
            "assumptions": _ASSUMPTIONS,
            **({} if yours is None else attrs.asdict(yours)),
        })  # fmt: skip
        return
    if yours is None:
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
    say(f"Assumptions: {_ASSUMPTIONS}")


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
