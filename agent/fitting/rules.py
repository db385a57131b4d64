"""`fit`, and the rules that it knows by name."""

from __future__ import annotations

from collections.abc import Callable

import attrs

from firstk.basics.checks import check_capacity, check_whole
from firstk.errors import InputError, shown
from firstk.fitting.adaptive import fit_adaptive
from firstk.fitting.assuring import with_assurance
from firstk.fitting.auto import LARGEST_WINDOW, choose, trial_of
from firstk.fitting.playing.trials import Fitter
from firstk.fitting.static.best_static import best_static
from firstk.fitting.static.cuts import Cut, Cuts, snapped
from firstk.fitting.static.guarantee import certified
from firstk.fitting.static.passing import passing_of
from firstk.fitting.static.statistics import STATISTICS, Gap, Statistic
from firstk.forecast import Forecast
from firstk.policy import Policy
from firstk.policy.assurance import DEFAULT_CONFIDENCE, check_confidence

_TOLERANCE = 1e-13
_ROOM_FOR_ALL = "There are never more applicants than units, so everyone passes."
_TOO_FINE = "Values lie too close together for a threshold of 16 digits to meet the rule's target exactly."
_OUT_OF_REACH = "The rule's target cannot be reached even by passing everyone, so everyone passes."


def fit(
    forecast: Forecast,
    capacity: int,
    rule: str | Statistic = "utilization",
    *,
    lower_is_better: bool = False,
    static_only: bool = False,
    window: int | None = None,
    confidence: float = DEFAULT_CONFIDENCE,
) -> Policy:
    """The policy that `rule` gives on a forecast. docs/rules.md says which rule to choose.

    `static_only` keeps `auto` to static rules. `window` keeps the fit to the last so many rounds of a
    forecast from history; `auto` then compares rules with that window, on the earlier rounds too.
    From a history, the policy's `assured` share holds with `confidence`.

    >>> from firstk import Discrete, Group
    >>> policy = fit(Forecast([Group(Discrete([80, 120], [0.7, 0.3]), count=50)]), 10, "demand")
    >>> policy.threshold, round(policy.tie_probability, 4)
    (120.0, 0.6667)
    """
    if not isinstance(forecast, Forecast):
        raise InputError(f"fit takes a Forecast; got {shown(forecast)}")
    capacity, confidence = check_capacity(capacity), check_confidence(confidence)
    history, forecast = forecast.history, fitted_on(forecast, rule, window)
    cuts, allowed = Cuts(forecast, lower_is_better), rules_for(lower_is_better, static_only)
    if isinstance(rule, Statistic):
        policy = _by_statistic(cuts, capacity, rule.name, rule.gap(capacity, forecast.largest_count), named=False)
    elif rule == "auto":
        assert history is not None
        choice = choose(trial_of(history, capacity, {each: FITTERS[each] for each in allowed}, lower_is_better, window))
        policy = FITTERS[choice.rule](cuts, capacity)
        reason = f"auto chose {choice.rule}, fitted on the last {len(forecast.history or ())} rounds. {choice.reason}"
        policy = attrs.evolve(policy, notes=(reason, *policy.notes))
    else:
        policy = FITTERS[check_rule(rule, allowed)](cuts, capacity)
    if policy.schedule is not None:
        return policy
    if history is None:
        return attrs.evolve(policy, passing=passing_of(policy, cuts))
    return with_assurance(policy, cuts, confidence, by_ranks=rule not in ("auto", "best_static"))


def fitted_on(forecast: Forecast, rule: str | Statistic, window: int | None) -> Forecast:
    """The forecast that `fit` ends up using: that of the last rounds, where there is a window."""
    if window is None and rule != "auto":
        return forecast
    if (history := forecast.history) is None:
        what = "the rule auto chooses by a backtest, so it" if rule == "auto" else "a window"
        raise InputError(f"{what} needs a forecast from a log or from_history")
    size = LARGEST_WINDOW if window is None else check_whole(window, "window")
    return Forecast.from_history(history.window(max(0, len(history) - size), len(history)))


def rules_for(lower_is_better: bool, static_only: bool) -> list[str]:
    """The rules that apply. Those that maximise a sum of values need one that has a meaning."""
    return list([*STATISTICS, "first_come"] if lower_is_better else STATIC_RULES if static_only else FITTERS)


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
    policy = Policy(capacity, *(cut or cuts.everyone), rule=rule, lower_is_better=cuts.lower_is_better, notes=notes)
    on_target = named and cut is not None and abs(STATISTICS[rule](capacity)(cuts.demand(cut))) < 1e-9
    if named and cut is not None and not on_target:
        policy = attrs.evolve(policy, notes=[_TOO_FINE])
    return certified(policy, cuts, on_target)


def _by_statistic(cuts: Cuts, capacity: int, rule: str, gap: Gap, named: bool = True) -> Policy:
    def find() -> Cut | None:
        return cuts.solve(lambda cut: snapped(gap(cuts.demand(cut)), _TOLERANCE), capacity)

    return _static(cuts, capacity, rule, find, named)


def _named_statistic(rule: str) -> Fitter:
    return lambda cuts, capacity: _by_statistic(cuts, capacity, rule, STATISTICS[rule](capacity))


def _fit_best_static(cuts: Cuts, capacity: int) -> Policy:
    return _static(cuts, capacity, "best_static", lambda: best_static(cuts, capacity), named=False)


def _fit_first_come(cuts: Cuts, capacity: int) -> Policy:
    return _static(cuts, capacity, "first_come", lambda: cuts.everyone, named=False)


FITTERS: dict[str, Fitter] = {
    **{rule: _named_statistic(rule) for rule in STATISTICS},
    "best_static": _fit_best_static,
    "first_come": _fit_first_come,
    "adaptive": fit_adaptive,
}
STATIC_RULES = tuple(rule for rule in FITTERS if rule != "adaptive")
RULES = (*FITTERS, "auto")
