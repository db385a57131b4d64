"""Worlds in which a threshold from past rounds does badly, by capacity, and its exact share in them."""

import numpy as np
from scipy.stats import nbinom, pareto, uniform

from firstk import Discrete, Forecast, Group, Observed, Poisson, evaluate, fit
from firstk.fitting.playing.simulation import draw_rounds
from firstk.fitting.static.cuts import Cut, Cuts
from firstk.fitting.static.values import cut_value

NEAR = uniform(1, 1e-6)
JACKPOT = Discrete([0, 1e12], [1 - 1e-7, 1e-7])
"""No history shows it, and it is nearly all of the prophet's value."""


def near_with_jackpot():
    return Discrete([*np.linspace(1, 1.001, 500), 1e12], [*[(1 - 1e-7) / 500] * 500, 1e-7])


def spread(mean):
    """Counts that vary by half of their mean."""
    return Observed(nbinom(4, 4 / (4 + mean)).ppf(np.linspace(0.01, 0.99, 50)))


WORLDS = {
    "nearly equal": lambda k: [Group(NEAR, 30 * k)],
    "nearly equal, Poisson": lambda k: [Group(NEAR, Poisson(6 * k))],
    "a rare jackpot": lambda k: [Group(NEAR, 30 * k), Group(JACKPOT, 1)],
    "a rare jackpot, Poisson": lambda k: [Group(near_with_jackpot(), Poisson(6 * k))],
    "sure applicants and a jackpot": lambda k: [Group(Discrete([1]), k + 1), Group(JACKPOT, 1)],
    "atoms at the cut": lambda k: [Group(Discrete([1, 1.001, 1.002], [0.8, 0.14, 0.06]), 10 * k)],
    "one heavy tail": lambda k: [Group(NEAR, 5 * k), Group(pareto(1.01, scale=0.01), 1)],
    "few applicants": lambda k: [Group(NEAR, k + 1)],
    "unlike applicants": lambda k: [Group(uniform(1, np.linspace(1e-6, 4e-6, 6 * k)))],
    "regulars and a crowd": lambda k: [Group(uniform(2, 1e-6), k), Group(near_with_jackpot(), Poisson(2 * k))],
    "fixed and Poisson": lambda k: [Group(NEAR, 2 * k), Group(NEAR, Poisson(3 * k))],
    "quiet and busy rounds": lambda k: [Group(near_with_jackpot(), Observed([3 * k, 9 * k]))],
    "uneven counts": lambda k: [Group(NEAR, spread(5 * k))],
    "uneven counts and a jackpot": lambda k: [Group(near_with_jackpot(), spread(5 * k))],
}


def assured_and_true(world, k, rounds, histories, rule="utilization", confidence=0.95):
    """For each history: the assured share, the one for an exact forecast, and the true one."""
    truth, generator, rows = Forecast(world(k)), np.random.default_rng(k * rounds), []
    cuts, prophet = Cuts(truth), evaluate(fit(truth, k), truth).prophet
    while len(rows) < histories:
        policy = fit(Forecast.from_history(draw_rounds(truth, rounds, generator)), k, rule, confidence=confidence)
        if policy.assured is not None:
            value = cut_value(cuts, Cut(policy.threshold, policy.tie_probability), k)
            rows.append((policy.assured, policy.guarantee, value / prophet))
    return np.transpose(rows)
