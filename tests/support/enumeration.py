"""Expected values by going through every draw and every order. It shares no code with the product."""

import functools
import itertools
import math
from collections import Counter


def outcomes(applicants):
    """Every tuple of values with its probability. An applicant is a {value: probability}."""
    for draw in itertools.product(*(each.items() for each in applicants)):
        yield [value for value, _ in draw], math.prod(p for _, p in draw)


def prophet(applicants, k):
    return sum(p * sum(sorted(values)[-k:]) for values, p in outcomes(applicants))


def static(applicants, k, threshold, tie, lower=False):
    """The expected value of a cut over all orders, and the distribution of demand."""
    value, demand = 0.0, Counter()

    def split(each):
        chances = {v: tie if v == threshold else float((v < threshold) if lower else (v > threshold)) for v in each}
        return {
            **{v: p * chances[v] for v, p in each.items()},
            None: sum(p * (1 - chances[v]) for v, p in each.items()),
        }

    for values, p in outcomes([split(each) for each in applicants]):
        passing = [v for v in values if v is not None]
        if p:
            orders = list(itertools.permutations(passing))
            value += p * sum(sum(order[:k]) for order in orders) / len(orders)
            demand[len(passing)] += p
    return value, demand


def optimal_online(applicant, n, k):
    @functools.cache
    def best(n, k):
        if not n or not k:
            return 0.0
        return sum(p * max(v + best(n - 1, k - 1), best(n - 1, k)) for v, p in applicant.items())

    return best(n, k)


def gamma(k):
    return 1 - math.exp(-k) * k**k / math.factorial(k)


def random_applicant(rng, size=3):
    values = rng.choice([0, 1, 2, 3, 5, 9, 40], size, replace=False).tolist()
    return dict(zip(values, rng.dirichlet([0.7] * size).tolist(), strict=True))
