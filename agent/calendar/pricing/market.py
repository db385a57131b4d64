"""The requests to come, night by night. A stay's value is shared among its nights by what they are worth."""

from __future__ import annotations

import numpy as np

from firstk.basics.arrays import Floats
from firstk.calendar.demand.cancellations import Cancellations
from firstk.calendar.demand.nightly import NightlyForecast
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing.books import Uses
from firstk.calendar.pricing.contract import Outlook
from firstk.calendar.pricing.worth import BINS, Curves, Supply, unit_worth, value_bins

_STILL_TO_COME = np.array([0.8, 0.58, 0.38, 0.22, 0.1, 0.03])
_ROUNDS = 3
_SHARING = 0.5
"""1 shares a stay's surplus out, which is right if its nights fill together; 0 gives each all of it, if they do not."""
_LEAST_SHARE = 0.05


class Market:
    def __init__(self, outlook: Outlook, forecast: NightlyForecast, cancellations: Cancellations) -> None:
        self.coming = coming = forecast.coming
        self._doubt = forecast.busy_doubt.clip(max=1)
        self._uses = uses = Uses.of(coming, outlook.nights)
        self.linked = len(uses.stay) > len(coming)
        """Whether stays tie one night's price to another's."""
        asked = coming.weight * coming.quantity
        self.demand = uses.by_night(asked)
        """The units that are expected to be asked for."""
        rates = coming.value / coming.quantity / coming.nights
        self.usual = np.maximum(uses.by_night(asked * rates) / (self.demand + 1e-300), 1e-200)
        """Each night's mean rate."""
        self._length = np.maximum(uses.by_night(asked * coming.nights) / (self.demand + 1e-300), 1)
        self._values = rates * np.bincount(uses.stay, minlength=len(coming))
        self._units = (asked * cancellations.kept(coming) if cancellations.rate else asked)[uses.stay]
        self._sizes = coming.quantity[uses.stay].astype(np.float64)
        times = coming.time[uses.stay]
        self.moments = _moments(outlook, outlook.nights[uses.night] + 1 - times, asked[uses.stay])
        """By night, a few times from now to its end, between which about equal parts of its demand come."""
        moment = sum((times >= each[uses.night] for each in self.moments[1:-1]), np.zeros(len(times), np.int64))
        self._cells = (moment * uses.size + uses.night) * BINS

    def settled(self, supply: Supply, left: Floats, prices: Floats | None = None) -> Floats:
        """Prices for now at which each night's unit is worth what it costs, given the prices of the others."""
        # Sharing all of a surplus cannot overshoot, so that comes first.
        sharings = [1.0, 1.0] * (prices is None) + [_SHARING] * _ROUNDS
        prices = self.usual / 2 if prices is None else prices
        for sharing in sharings if self.linked else [1.0]:
            worth = unit_worth(self.curves(prices, sharing), supply, 0, np.maximum(left, 0)[:, None])[:, 0]
            # All nights of a stay answer its surplus at once, so together they would overshoot by this much.
            prices = prices + (worth - prices) / self._length ** (1 - sharing)
        return prices

    def curves(self, prices: Floats, sharing: float = _SHARING) -> Curves:
        """To a night, a stay is worth that night's price and a share of what the stay pays beyond all its prices."""
        stay, night = self._uses.stay, self._uses.night
        claims = prices + _LEAST_SHARE * self.usual
        shares = (claims[night] / self._along(claims)[stay]) ** sharing
        values = np.maximum(prices[night] + shares * (self._values - self._along(prices))[stay], 0)
        cells = self._cells + value_bins(values / self.usual[night])
        return Curves.of(cells, values, self._units, self._sizes, len(self.moments), self._doubt)

    def accepted(self, prices: Floats) -> Stays:
        return self.coming.take(self._values >= self._along(prices))

    def _along(self, amounts: Floats) -> Floats:
        """Each stay's sum of `amounts`, which has one for each night."""
        return np.bincount(self._uses.stay, amounts[self._uses.night], len(self.coming)).astype(np.float64)


def _moments(outlook: Outlook, to_go: Floats, units: Floats) -> Floats:
    ends = outlook.nights + 1.0
    hours = np.bincount((to_go * 24).astype(np.int64), units, 24 * len(ends) + 1)
    edges = np.arange(len(hours) + 1) / 24
    within = np.append(0.0, np.cumsum((hours + 1e-9) / np.maximum(len(ends) - edges[1:], 1)))
    to_come = np.interp(ends - outlook.as_of, edges, within)
    between = ends - np.interp(_STILL_TO_COME[:, None] * to_come, within, edges)
    return np.vstack([np.full(len(ends), outlook.as_of), between, ends])
