"""Rules with one price a night, from the night's demand curve."""

from __future__ import annotations

import functools

import numpy as np
import scipy

from firstk.basics.arrays import Floats
from firstk.calendar.pricing.curves import FINE, Curves, value_places
from firstk.fitting.rules import fit
from firstk.fitting.static.statistics import STATISTICS
from firstk.forecast import Discrete, Forecast, Group

_SPREAD_STEP = 0.1
_ROUNDS = 15
_CROWD = 30


def static_cuts(
    rule: str, curves: Curves, claims: Floats, capacities: Floats, usual: Floats, dear_doubt: Floats
) -> tuple[Floats, Floats]:
    """Each pool's threshold and tie probability. A rule that is not the paper's takes the one that earns most.

    `claims` are the curves with upgrades allowed for. They and the `capacities` are by type and night.
    """
    curve, types = claims.reshape(-1, FINE), len(claims)
    values, usual, dear_doubt = np.tile(curves.values, (types, 1)), np.tile(usual, types), np.tile(dear_doubt, types)
    squares, doubt = curves.squares[0].reshape(-1, FINE), (curves.doubt + curves.type_doubt).reshape(-1, 1)
    capacities = capacities.ravel()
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
        wanted = curve[night, (served * (mass * values).cumsum(axis=1)).argmax(axis=1)]
    cut = night, np.minimum((curve < wanted[:, None]).sum(axis=1), FINE - 1)
    everyone = wanted >= curve[:, -1]
    ties = (1 - (curve[cut] - np.where(everyone, curve[cut], wanted)) / np.maximum(mass[cut], 1e-300)).clip(0, 1)
    return np.where(everyone, 0.0, values[cut]), ties


@functools.lru_cache(maxsize=1024)
def _demand_for(rule: str, capacity: int, spread: float) -> float:
    """The expected demand that meets a rule's target, where volume is a gamma variable with the relative `spread`.

    Who passes is a thinning of a large crowd, so this does not depend on values, and one fit serves many nights.
    """
    shape = 1 / max(spread, 1e-3) ** 2
    counts = scipy.special.gammaincinv(shape, (np.arange(_ROUNDS) + 0.5) / _ROUNDS) / shape * _CROWD * capacity
    crowd = Forecast([Group(Discrete([1.0]), np.round(counts))])
    return fit(crowd, capacity, rule).tie_probability * crowd.expected_count
