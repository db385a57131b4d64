"""A history and prices for the tests of calendars."""

from datetime import date

import numpy as np

from firstk.basics.times import day_number
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing import NightPrice, Prices
from firstk.policy import Policy

TODAY = date(2027, 1, 15)  # by the `clock` fixture
JULY = "2027-07-01"


def busy_year(today=TODAY):
    """Twelve requests a night, at values from 50 to 150, for the 400 nights before."""
    chance, starts = np.random.default_rng(0), np.repeat(day_number(today) - np.arange(1, 401), 12)
    stays = Stays.of(starts - chance.integers(0, 60, len(starts)), starts, chance.uniform(50, 150, len(starts)))
    return Stays.joined([stays])


def flat(calendar, threshold, rule, allowance=0):
    """A refit that gives every night this price."""
    outlook = calendar.outlook()
    prices = [
        NightPrice(Policy(units, threshold, rule=rule), allowance) for units in outlook.capacities.ravel().tolist()
    ]
    return calendar.enact(calendar.pools.desk.now(), outlook, Prices(prices))
