"""`fit_network`: from a network to one ordinary policy for each of its pools."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.errors import InputError, shown
from firstk.fitting.network.file_names import file_names
from firstk.fitting.network.layout import Layout
from firstk.fitting.network.relaxation import relax
from firstk.fitting.network.selling import Paths, improve
from firstk.fitting.playing.simulation import Estimate
from firstk.forecast import Network
from firstk.policy import Policy, Schedule

_MOST_STEPS = 250
_DIGITS = 5


@attrs.frozen
class NetworkPlan:
    """A policy for each pool. No way of selling can expect to earn more than `bound`.

    `value` is what these policies are expected to earn, with a 95% interval from simulated paths.
    Where `exact`, they are optimal and it equals the bound.
    """

    policies: Mapping[str, Policy] = attrs.field(repr=False)
    bound: float
    value: Estimate
    exact: bool

    def save(self, folder: str | os.PathLike[str]) -> dict[str, Path]:
        """Write the policies into a folder, which is made if need be. Returns each pool's file."""
        try:
            Path(folder).mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
        paths = {pool: Path(folder, name) for pool, name in file_names(self.policies).items()}
        for pool, path in paths.items():
            self.policies[pool].save(path)
        return paths


def fit_network(network: Network) -> NetworkPlan:
    """Prices by period and units left, for pools that are used together. The same network gives the same plan.

    >>> late = {"uses": {"seat": 1}, "value": 100, "probabilities": [0, 0.5]}
    >>> plan = fit_network(Network({"seat": 1}, 2, [late, {**late, "value": 60, "probabilities": [0.5, 0]}]))
    >>> plan.policies["seat"].threshold, plan.bound
    (50.0, 55.0)
    """
    if not isinstance(network, Network):
        raise InputError(f"fit_network takes a Network; got {shown(network)}")
    layout = Layout(network)
    worth, bound = relax(layout) if layout.values.any() else (np.zeros((layout.periods, layout.states)), 0.0)
    exact, steps = not (bound and layout.coupled), np.arange(layout.periods)
    mean, margin = bound, 0.0
    if not exact:
        steps, worth = _fewer_steps(layout, improve(layout, worth))
        revenue = Paths(layout, seed=1).revenue(worth.repeat(np.diff(steps, append=layout.periods), axis=0))
        mean, margin = float(revenue.mean()), 1.96 * float(revenue.std(ddof=1)) / math.sqrt(len(revenue))
    policies = {}
    for pool, (name, capacity) in enumerate(network.pools.items()):
        prices = np.diff(worth[:, layout.empty[pool] : layout.full[pool] + 1]).clip(0) * layout.scale
        requests = np.append(0.0, layout.chances[:, layout.pool == pool].sum(axis=1).cumsum())
        policies[name] = _policy(name, capacity, steps, requests[steps], prices if exact else _short(layout, prices))
    value = Estimate(*(layout.scale * each for each in (mean, mean - margin, mean + margin)))
    return NetworkPlan(policies, layout.scale * bound, value, exact)


def _fewer_steps(layout: Layout, worth: Floats) -> tuple[Ints, Floats]:
    """The first period and the mean worth of runs of periods. Runs are short where the worth falls fast."""
    if layout.periods <= _MOST_STEPS:
        return np.arange(layout.periods), worth
    to_come = worth[:, layout.full].sum(axis=1)
    runs = np.ceil(to_come / (to_come[0] or 1.0) * (_MOST_STEPS - 1))
    steps = np.flatnonzero(np.diff(runs, prepend=-1.0))
    return steps, np.add.reduceat(worth, steps) / np.diff(steps, append=layout.periods)[:, None]


def _short(layout: Layout, prices: Floats) -> Floats:
    """Without the digits that mean nothing even beside the cheapest product."""
    decimals = _DIGITS - 1 - math.floor(math.log10(max(layout.values[layout.values > 0].min(), 1e-9) * layout.scale))
    return prices.round(decimals) if decimals < 20 else prices


def _policy(name: str, capacity: int, steps: Ints, expected: Floats, prices: Floats) -> Policy:
    schedule = Schedule.from_dict({
        "clock": "numeric",
        "times": steps.tolist(),
        "expected": expected.round(3).tolist(),
        "units": range(1, prices.shape[1] + 1),
        "paces": [1.0],
        "prices": prices[:, None].tolist(),
    })  # fmt: skip
    notes = (
        f'Fitted for the pool "{name}" of a network. An arrival gives its period, counted from 0, as its time.',
        "No worst-case guarantee is claimed for a network's policies.",
    )
    return Policy(capacity, float(prices[0, -1]), 1.0, rule="network", notes=notes, schedule=schedule)
