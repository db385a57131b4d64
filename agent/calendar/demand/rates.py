"""The rates of requests: as evidence of a level, and moved to another level."""

from __future__ import annotations

import math

import attrs
import numpy as np

from firstk.basics.arrays import Floats
from firstk.calendar.demand.stays import Stays

_CLIP_DEVIATIONS = 2.5
_MOST_TIMES_HIGH, _WITNESSES = 10, 3
_FARE_SHARE, _LADDER_SHARE = 0.01, 0.8


def rates_of(stays: Stays) -> Floats:
    """For a unit and a night."""
    return stays.value / (stays.nights * stays.quantity)


def capped(stays: Stays) -> Stays:
    """One absurd value, such as an id in the wrong field, must not be expected again every week."""
    rates = rates_of(stays)
    places = [len(rates) * 19 // 20, len(rates) - _WITNESSES]
    high, seen_often = np.partition(rates, places)[places]
    most = min(_MOST_TIMES_HIGH * high, seen_often) * stays.nights * stays.quantity
    return attrs.evolve(stays, value=np.where(stays.value > most * (1 + 1e-9), most, stays.value))


def log_rates(stays: Stays) -> Floats:
    """Kept near those of the same fortnight, so that a token rate or a slip of the pen moves nothing far."""
    logs, weights = np.log(rates_of(stays) + 1e-300), stays.weight
    fortnights = stays.start // 14 - stays.start.min() // 14
    for _ in range(2):
        centres = (np.bincount(fortnights, logs * weights) / (np.bincount(fortnights, weights) + 1e-300))[fortnights]
        reach = _CLIP_DEVIATIONS * math.sqrt(np.average((logs - centres) ** 2, weights=weights)) + 0.1
        logs = logs.clip(centres - reach, centres + reach)
    return logs


def fares_of(stays: Stays) -> Floats:
    """The few rates that nearly all requests have, if there are such."""
    rates, places = np.unique(rates_of(stays), return_inverse=True)
    shares = np.bincount(places, stays.weight) / stays.weight.sum()
    common = (shares >= _FARE_SHARE) & (np.bincount(places) > 3)
    return np.asarray(rates[common & (shares[common].sum() >= _LADDER_SHARE)])


def moved(stays: Stays, logs: Floats, fares: Floats) -> Floats:
    """Values at another level. They stay on the `fares`, since a price just above a fare would shut all of it out."""
    own = rates_of(stays)
    rates = own * np.exp(logs)
    if len(fares):
        nearest = fares[np.searchsorted((fares[1:] + fares[:-1]) / 2, rates)]
        rates = np.where(np.isin(own, fares), nearest, rates)
    return np.asarray(rates * stays.nights * stays.quantity, np.float64)
