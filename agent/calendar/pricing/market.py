"""The requests to come, pool by pool. A stay's value is shared among its nights by what they are worth."""

from __future__ import annotations

import numpy as np

from firstk.basics.arrays import Floats
from firstk.calendar.demand.cancellations import Cancellations
from firstk.calendar.demand.nightly import NightlyForecast
from firstk.calendar.demand.rates import rates_of
from firstk.calendar.demand.smooth import Between
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing.contract import Outlook
from firstk.calendar.pricing.curves import COARSE, FINE, Curves, value_places
from firstk.calendar.pricing.occupancy import Uses
from firstk.calendar.pricing.placing import placed
from firstk.calendar.pricing.worth import Supply, Worth

_STILL_TO_COME = np.array([0.8, 0.62, 0.46, 0.32, 0.2, 0.1, 0.03])
_FIRST_ROUNDS, _ROUNDS = 2, 3
_SHARING = 0.5
"""1 shares a stay's surplus out, which is right if its nights fill together; 0 gives each all of it, if they do not."""
_LEAST_SHARE = 0.05
_APART = 0.35
"""How much less is shared in a busy house, where a type's nights run out one at a time and each stops whole stays."""
_QUIET, _BUSY = 1.1, 1.5
"""The units to be asked for, for each that is left on all nights together, between which that sets in."""


class Market:
    """Prices are by type and night. A stay meets those of the type that it asks for, as no better one is cheaper."""

    def __init__(self, outlook: Outlook, forecast: NightlyForecast, cancellations: Cancellations, left: Floats) -> None:
        self.coming = coming = placed(outlook, forecast.coming, left)
        self._doubts = np.vstack([forecast.busy_doubt, forecast.type_doubt]).clip(max=1)
        self._uses = uses = Uses.of(coming, outlook.nights)
        self.linked = len(uses.stay) > len(coming)
        """Whether stays tie one night's price to another's."""
        asked, rates, shape = coming.weight * coming.quantity, rates_of(coming), outlook.rooms.shape
        as_asked = uses if coming is forecast.coming else Uses.of(forecast.coming, outlook.nights)
        self.demand = as_asked.by_night(forecast.coming.weight * forecast.coming.quantity).reshape(shape)
        """The units that are expected to be asked for."""
        paid, stayed = (uses.by_night(asked * each).reshape(shape).sum(axis=0) for each in (rates, coming.nights))
        house = self.demand.sum(axis=0) + 1e-300
        self.usual = np.where(paid > 0, paid / house, rates.mean() if len(rates) else 1.0)
        """Each night's mean rate."""
        self._apart = np.interp(house.sum() / (left.clip(0).sum() + 1e-9), (_QUIET, _BUSY), (0, _APART))
        self._length = np.maximum(stayed / house, 1)
        self._firsts = coming.given * shape[1] + coming.start - outlook.nights[0]
        self._ends = self._firsts + np.bincount(uses.stay, minlength=len(coming))
        self._values = rates * (self._ends - self._firsts)
        self._units = (asked * cancellations.kept(coming) if cancellations.rate else asked)[uses.stay]
        self._squares = self._units * coming.quantity[uses.stay]
        times, night = coming.time[uses.stay], uses.night % shape[1]
        self._scales = 1 / self.usual[night]
        self.moments = _moments(outlook, outlook.nights[night] + 1 - times, asked[uses.stay])
        """By night, a few times from now to its end, between which about equal parts of its demand come."""
        moment = sum((times >= each[night] for each in self.moments[1:-1]), np.zeros(len(times), np.int8))
        self._timed_pools = uses.night + moment.astype(np.int64) * uses.size

    def settled(self, supply: Supply, left: Floats, prices: Floats | None = None) -> Floats:
        """Prices for now at which each pool's unit is worth what it costs, given the prices of the other nights."""
        # Sharing all of a surplus cannot overshoot, so that comes first.
        sharings = [1.0] * _FIRST_ROUNDS * (prices is None) + [_SHARING] * _ROUNDS
        prices = self.usual / 2 * np.ones(left.shape) if prices is None else prices
        for sharing in sharings if self.linked else [1.0]:
            worth = Worth(self.curves(prices, sharing, timed=supply.returns is not None), supply, left).now()
            # All nights of a stay answer its surplus at once, so together they would overshoot by this much.
            prices = prices + (worth - prices) / self._length ** (1 - sharing)
        return prices

    def curves(
        self,
        prices: Floats,
        sharing: float = _SHARING,
        *,
        timed: bool = False,
        sharp: bool = False,
        apart: bool = False,
    ) -> Curves:
        """To a night, a stay is worth that night's price and a share of what the stay pays beyond all its prices.

        Unless they are `timed`, the curves have no moments but now and the night's end. If `sharp`, each value
        lies in one fine bin, as a threshold needs it. If `apart`, each night of a busy house gets a larger share.
        """
        stay, pool, claims = self._uses.stay, self._uses.night, (prices + _LEAST_SHARE * self.usual).ravel()
        surplus = (self._values - self._along(prices)) / np.maximum(self._along(claims), 1e-300) ** sharing
        if apart:
            surplus *= np.maximum(self._ends - self._firsts, 1) ** self._apart
        values = np.maximum(prices.take(pool) + (claims**sharing).take(pool) * surplus.take(stay), 0)
        places, bins = value_places(values * self._scales, FINE if sharp else COARSE), FINE if sharp else COARSE
        shape = self._uses.size * (len(self.moments) - 1 if timed else 1), bins
        cells = Between(self._timed_pools if timed else pool, places.round() if sharp else places, shape)
        return Curves.of(cells, values, self._units, self._squares, self.usual, self._doubts)

    def accepted(self, prices: Floats) -> Stays:
        return self.coming.take(self._values >= self._along(prices))

    def _along(self, amounts: Floats) -> Floats:
        """Each stay's sum of `amounts`, which has one for each pool."""
        running = np.append(0.0, amounts.cumsum())
        return np.asarray(running[self._ends] - running[self._firsts])


def _moments(outlook: Outlook, to_go: Floats, units: Floats) -> Floats:
    ends = outlook.nights + 1.0
    hours = np.bincount((to_go * 24).astype(np.int64), units, 24 * len(ends) + 1)
    edges = np.arange(len(hours) + 1) / 24
    within = np.append(0.0, np.cumsum((hours + 1e-9) / np.maximum(len(ends) - edges[1:], 1)))
    to_come = np.interp(ends - outlook.as_of, edges, within)
    between = ends - np.interp(_STILL_TO_COME[:, None] * to_come, within, edges)
    return np.vstack([np.full(len(ends), outlook.as_of), between, ends])
