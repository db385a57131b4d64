"""`fit`, and the rules that it knows by name."""

from __future__ import annotations

from collections.abc import Callable

import attrs

from firstk.checks import check_capacity
from firstk.errors import InputError, shown
from firstk.fitting.adaptive import fit_adaptive
from firstk.fitting.auto import choose, trial_of
from firstk.fitting.best_static import best_static
from firstk.fitting.cuts import Cut, Cuts, snapped
from firstk.fitting.guarantee import certified
from firstk.fitting.statistics import STATISTICS, Gap, Statistic
from firstk.fitting.trials import Fitter
from firstk.forecast import Forecast
from firstk.policy import Policy

_TOLERANCE = 1e-13
_ROOM_FOR_ALL = "There are never more applicants than units, so everyone passes."
_OUT_OF_REACH = "The rule's target cannot be reached even by passing everyone, so everyone passes."


def fit(
    forecast: Forecast,
    capacity: int,
    rule: str | Statistic = "utilization",
    *,
    lower_is_better: bool = False,
    static_only: bool = False,
    window: int | None = None,
) -> Policy:
    """The policy that `rule` gives on a forecast. docs/rules.md says which rule to choose.

    `static_only` keeps `auto` to static rules, and `window` is the number of rounds that it fits on.

    >>> from firstk import Discrete, Group
    >>> policy = fit(Forecast([Group(Discrete([80, 120], [0.7, 0.3]), count=50)]), 10, "demand")
    >>> policy.threshold, round(policy.tie_probability, 4)
    (120.0, 0.6667)
    """
    if not isinstance(forecast, Forecast):
        raise InputError(f"fit takes a Forecast; got {shown(forecast)}")
    capacity = check_capacity(capacity)
    if isinstance(rule, Statistic):
        gap = rule.gap(capacity, forecast.largest_count)
        return _by_statistic(Cuts(forecast, lower_is_better), capacity, rule.name, gap, named=False)
    allowed = rules_for(lower_is_better, static_only)
    if rule == "auto":
        return _fit_auto(forecast, capacity, allowed, lower_is_better, window)
    return FITTERS[check_rule(rule, allowed)](Cuts(forecast, lower_is_better), capacity)


def rules_for(lower_is_better: bool, static_only: bool) -> list[str]:
    """The rules that apply. Those that maximise a sum of values need one that has a meaning."""
    return list(STATISTICS if lower_is_better else STATIC_RULES if static_only else FITTERS)


def check_rule(rule: object, allowed: list[str]) -> str:
    if not isinstance(rule, str) or rule not in FITTERS:
        raise InputError(f"there is no rule {shown(rule)}. Choose one of {', '.join(RULES)}.")
    if rule not in allowed:
        why = "is not static" if "best_static" in allowed else "maximises a sum of values, which scores lack"
        raise InputError(f"the rule {rule} {why}. Choose one of {', '.join(allowed)}, auto.")
    return rule


def _static(cuts: Cuts, capacity: int, rule: str, find: Callable[[], Cut | None], named: bool) -> Policy:
    room_for_all = cuts.forecast.largest_count <= capacity
    cut = None if room_for_all else find()
    notes = [] if cut is not None else [_ROOM_FOR_ALL if room_for_all else _OUT_OF_REACH]
    policy = Policy(
        capacity, *(cut or cuts.everyone), rule=rule, lower_is_better=cuts.lower_is_better, notes=notes
    )
    # A threshold has 16 digits, which can be too few to meet a target among very many applicants.
    on_target = named and cut is not None and abs(STATISTICS[rule](capacity)(cuts.demand(cut))) < 1e-9
    return certified(policy, cuts, on_target)


def _by_statistic(cuts: Cuts, capacity: int, rule: str, gap: Gap, named: bool = True) -> Policy:
    def find() -> Cut | None:
        return cuts.solve(lambda cut: snapped(gap(cuts.demand(cut)), _TOLERANCE), capacity)

    return _static(cuts, capacity, rule, find, named)


def _named_statistic(rule: str) -> Fitter:
    return lambda cuts, capacity: _by_statistic(cuts, capacity, rule, STATISTICS[rule](capacity))


def _fit_best_static(cuts: Cuts, capacity: int) -> Policy:
    return _static(cuts, capacity, "best_static", lambda: best_static(cuts, capacity), named=False)


def _fit_auto(
    forecast: Forecast, capacity: int, rules: list[str], lower_is_better: bool, window: int | None
) -> Policy:
    if forecast.history is None:
        raise InputError(
            "the rule auto chooses by a backtest, so it needs a forecast from a log or from_history"
        )
    scores, recent = trial_of(
        forecast.history, capacity, {r: FITTERS[r] for r in rules}, lower_is_better, window
    )
    choice = choose(scores)
    policy = FITTERS[choice.rule](Cuts(Forecast.from_history(recent), lower_is_better), capacity)
    reason = f"auto chose {choice.rule}, fitted on the last {len(recent)} rounds. {choice.reason}"
    return attrs.evolve(policy, notes=(reason, *policy.notes))


FITTERS: dict[str, Fitter] = {
    **{rule: _named_statistic(rule) for rule in STATISTICS},
    "best_static": _fit_best_static,
    "adaptive": fit_adaptive,
}
STATIC_RULES = (*STATISTICS, "best_static")
RULES = (*FITTERS, "auto")
