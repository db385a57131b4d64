"""Rules with one price a night, from the night's demand curve."""

from __future__ import annotations

import functools

import numpy as np
import scipy

from firstk.basics.arrays import Floats
from firstk.calendar.pricing.curves import FINE, Curves, value_places
from firstk.calendar.pricing.market import Market
from firstk.calendar.pricing.worth import Supply, Worth
from firstk.fitting.rules import fit
from firstk.fitting.static.statistics import STATISTICS
from firstk.forecast import Discrete, Forecast, Group

_SPREAD_STEP = 0.1
_SETTLING_ROUNDS = 2
_HISTORY_ROUNDS = 15
_CROWD = 30


def static_cuts(rule: str, market: Market, supply: Supply, prices: Floats, dear_doubt: Floats) -> tuple[Floats, Floats]:
    """By type and night, the threshold and the tie probability.

    What a stay is worth to one night depends on the thresholds of its others, at which `prices` are a first guess.
    """
    for _ in range(_SETTLING_ROUNDS if market.linked else 1):
        thresholds, ties = _cuts(rule, market, market.curves(prices, sharp=True), supply, dear_doubt)
        prices = market.towards(prices, thresholds.reshape(prices.shape))
    return thresholds.reshape(prices.shape), ties.reshape(prices.shape)


def _cuts(rule: str, market: Market, curves: Curves, supply: Supply, dear_doubt: Floats) -> tuple[Floats, Floats]:
    """For each pool. A rule that is not the paper's takes the threshold that earns most."""
    rooms = supply.capacity
    claims = Worth(curves, Supply(rooms, rooms, supply.upgrades), rooms).shared()
    curve, capacities, values = claims.reshape(-1, FINE), rooms.ravel(), np.tile(curves.values, (len(rooms), 1))
    usual, length, dear_doubt = (np.tile(each, len(rooms)) for each in (market.usual, market.length, dear_doubt))
    squares, doubt = curves.squares[0].reshape(-1, FINE), (curves.doubt + curves.type_doubt).reshape(-1, 1)
    night, mass = np.arange(len(curve)), np.diff(curve, prepend=0.0)
    # A threshold cannot follow the rates, so an error in their level is one in the demand that passes.
    slip = np.exp(np.sqrt(dear_doubt))[:, None]
    more, fewer = (
        np.take_along_axis(curve, value_places(values / usual[:, None] * each, FINE).round().astype(np.int64), 1)
        for each in (1 / slip, slip)
    )
    variance = squares + doubt * curve**2 + ((more - fewer) / 2) ** 2
    if rule in STATISTICS:
        near = night, np.minimum((curve < capacities[:, None]).sum(axis=1), (mass > 0).cumsum(axis=1).argmax(axis=1))
        beyond_chance = np.sqrt(np.maximum(variance[near] - curve[near], 0)) / np.maximum(curve[near], 1)
        classes = np.round(beyond_chance.clip(max=1) / _SPREAD_STEP).tolist()
        wanted = np.array([
            _demand_for(rule, int(capacity), spread * _SPREAD_STEP) if 0 < capacity < 2 * total else np.inf
            for capacity, spread, total in zip(capacities.tolist(), classes, curve[:, -1].tolist(), strict=True)
        ])  # fmt: skip
    else:
        shape, room = (curve**2 + 1e-9) / (variance + 1e-9), capacities[:, None] / (curve + 1e-9)
        served = scipy.special.gammainc(shape + 1, shape * room) + room * scipy.special.gammaincc(shape, shape * room)
        # A guest who finds one night full is lost to all nights of the stay.
        served = 1 - (1 - served) * length[:, None] * _may_fill(supply, claims)
        wanted = curve[night, (served * (mass * values).cumsum(axis=1)).argmax(axis=1)]
    cut = night, np.minimum((curve < wanted[:, None]).sum(axis=1), FINE - 1)
    everyone = wanted >= curve[:, -1]
    ties = (1 - (curve[cut] - np.where(everyone, curve[cut], wanted)) / np.maximum(mass[cut], 1e-300)).clip(0, 1)
    return np.where(everyone, 0.0, values[cut]), ties


def _may_fill(supply: Supply, claims: Floats) -> Floats | float:
    """By pool and bin, how far the history supports that those who pass could fill the night."""
    if supply.evidence is None:
        return 1.0
    shares, rooms = claims / (claims[..., -1:] + 1e-9), supply.capacity[..., None]
    chances = [supply.evidence.chance(kind, slice(None), rooms[kind], each) for kind, each in enumerate(shares)]
    return np.vstack(chances).clip(max=1)


@functools.lru_cache(maxsize=1024)
def _demand_for(rule: str, capacity: int, spread: float) -> float:
    """The expected demand that meets a rule's target, where volume is a gamma variable with the relative `spread`.

    Who passes is a thinning of a large crowd, so this does not depend on values, and one fit serves many nights.
    """
    shape = 1 / max(spread, 1e-3) ** 2
    counts = (
        scipy.special.gammaincinv(shape, (np.arange(_HISTORY_ROUNDS) + 0.5) / _HISTORY_ROUNDS)
        / shape
        * _CROWD
        * capacity
    )
    crowd = Forecast([Group(Discrete([1.0]), np.round(counts))])
    return fit(crowd, capacity, rule).tie_probability * crowd.expected_count
