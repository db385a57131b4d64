"""The results of Arnosti and Ma that need no forecast: guarantees, and Bernoulli optimisation."""

from __future__ import annotations

from firstk.theory.bernoulli import BernoulliOptimum, minimize_bernoulli
from firstk.theory.bounds import UtilizationBound, adversarial_guarantee, bound_from_utilization, worst_case
from firstk.theory.formulas import demand_guarantee, gamma
from firstk.theory.sampling import assured_share, rounds_needed

__all__ = [
    "BernoulliOptimum",
    "UtilizationBound",
    "adversarial_guarantee",
    "assured_share",
    "bound_from_utilization",
    "demand_guarantee",
    "gamma",
    "minimize_bernoulli",
    "rounds_needed",
    "worst_case",
]
