"""The strongest bound that is proved for a cut, with the assumptions that it needs."""

from __future__ import annotations

import attrs

from firstk.fitting.static.cuts import Cut, Cuts
from firstk.policy import Policy
from firstk.theory.formulas import demand_guarantee, gamma

_FORECAST = "Values are independent draws from the forecast's distributions."
_ESTIMATED = "Future rounds are like the past ones that the forecast was estimated from."
_KNOWN_COUNT = "The number of applicants is as the forecast states."
_OBSERVED_COUNT = "The number of applicants varies as the observed counts do, and tells nothing of their values."
RANDOM_ORDER = "Applicants arrive in a uniformly random order."
NO_RETURNS = "No unit comes back, and the capacity does not change."
SCORES = "An applicant's worth is never negative, and falls as the score rises."


def instance_bound(cuts: Cuts, cut: Cut, capacity: int) -> float:
    """Lemma 1: min(E UT(D), E AR(D)), which its proof lets one sharpen in three cases.

    With one distribution, E AR becomes E min(D, k) / E D. With observed counts it must become the
    least chance that any group's applicant has. If everyone passes, no unit is held back in vain.
    """
    demand, forecast = cuts.demand(cut), cuts.forecast
    if demand.mean == 0:
        return 0.0
    everyone, used = cut == cuts.everyone, demand.utilization(capacity)
    if everyone and forecast.largest_count <= capacity:
        return 1.0
    if forecast.is_iid:
        chance = used * capacity / demand.mean
    else:
        chance = min(float(each.min()) for each in demand.chances(capacity, fixed_too=everyone))
    return min(1.0, chance if everyone else min(used, chance))


def certified(policy: Policy, cuts: Cuts, on_target: bool) -> Policy:
    """The policy with its guarantee. `on_target` says that it is a named rule that met its condition."""
    forecast, k, cut = cuts.forecast, policy.capacity, Cut(policy.threshold, policy.tie_probability)
    bound, notes = instance_bound(cuts, cut, k), list(policy.notes)
    proof = "Lemma 1 of Arnosti and Ma, on this forecast"
    any_order = cut == cuts.everyone and forecast.largest_count <= k
    if any_order:
        proof = "there is a unit for every applicant"
    elif forecast.counts_vary:
        proof = "the argument of Lemma 1 of Arnosti and Ma, on this forecast's observed counts"
        if bound < gamma(k) - 1e-9:
            notes.append(
                f"The number of applicants varies between rounds, so the paper's {gamma(k):.1%} is not guaranteed."
            )
    elif on_target and policy.rule == "adversarial":
        any_order, proof = True, "Chawla, Devanur and Lykouris, on this forecast"
        bound = cuts.demand(cut).utilization(k)
    elif on_target and policy.rule == "utilization":
        bound, proof = gamma(k), "Theorem 2 of Arnosti and Ma"
    elif on_target and policy.rule == "demand" and bound <= demand_guarantee(k) + 1e-12:
        bound, proof = demand_guarantee(k), "Theorem 3 of Arnosti and Ma"
    if on_target and policy.rule == "stockout" and not forecast.counts_vary:
        notes.append(
            f"That this rule always keeps {gamma(k):.1%} is a conjecture, not a theorem. "
            "The guarantee given is the one proved for this forecast."
        )
    if policy.rule == "adversarial" and forecast.counts_vary and not any_order:
        notes.append("With counts that vary, this rule's guarantee for any arrival order is not proved.")
    assumptions = [
        _FORECAST,
        _ESTIMATED if forecast.history is not None else "",
        _OBSERVED_COUNT if forecast.counts_vary else _KNOWN_COUNT,
        "" if any_order else RANDOM_ORDER,
        SCORES if policy.lower_is_better else "",
        NO_RETURNS,
    ]
    return attrs.evolve(policy, guarantee=bound, proof=proof, assumptions=list(filter(None, assumptions)), notes=notes)
