"""`price_nights`: from what a calendar knows to a policy for each of its nights."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.calendar.demand.cancellations import Cancellations, fit_cancellations
from firstk.calendar.demand.nightly import LEAST_DAYS, LEAST_REQUESTS, NightlyForecast, forecast_nights
from firstk.calendar.demand.screening import screen
from firstk.calendar.demand.stays import Stays
from firstk.calendar.demand.unconstraining import cut_off_warning, unconstrain
from firstk.calendar.pricing.contract import NightPrice, Outlook, Prices
from firstk.calendar.pricing.evidence import Evidence
from firstk.calendar.pricing.market import Market
from firstk.calendar.pricing.occupancy import Uses, on_hand, units_out
from firstk.calendar.pricing.overbooking import Overbooking, most_beyond, plan_overbooking, walk_costs
from firstk.calendar.pricing.returns import Returns
from firstk.calendar.pricing.schedules import adaptive_policies
from firstk.calendar.pricing.static import static_cuts
from firstk.calendar.pricing.textbook import dual_prices, last_years_requests
from firstk.calendar.pricing.worth import Supply, Worth
from firstk.errors import InputError, shown
from firstk.fitting.rules import FITTERS
from firstk.policy import Policy

NIGHT_RULES = (*FITTERS, "static", "last_year")

_TOO_LITTLE = (
    f"There is too little to learn from yet, so nights are sold first come, first served. Prices take {LEAST_REQUESTS} "
    f"requests, made on at least {LEAST_DAYS} days."
)
_NO_LAST_YEAR = "The history has no requests of a year before these nights, so they are sold first come, first served."
_AS_IT_IS = "The rule last_year is the textbook's: it adds no demand that was turned away, and does not overbook."
_NO_CANCELLATIONS = "No cancellation has been seen yet, so no night is overbooked."


@attrs.frozen(eq=False)
class Foresight:
    forecast: NightlyForecast | None
    notes: tuple[str, ...]
    added: Stays
    """The requests that are estimated to have gone unlogged."""


def foresee(outlook: Outlook) -> Foresight:
    """The forecast that `price_nights` makes. It depends neither on the rule nor, without `stood`, on its sales."""
    stays = screen(outlook.stays.typed(outlook.types)).stays
    found = unconstrain(
        stays, outlook.usual_rooms, outlook.as_of,
        choices=outlook.choices, sold_only=outlook.sold_only, stood=outlook.stood,
    )  # fmt: skip
    forecast = forecast_nights(found.stays, outlook.as_of, outlook.nights)
    notes = (_cut_off(outlook), found.note, *(forecast.notes if forecast else [_TOO_LITTLE]))
    return Foresight(forecast, tuple(filter(None, notes)), found.added)


def check_night_rule(rule: str) -> str:
    if rule not in NIGHT_RULES:
        raise InputError(f"a calendar has no rule {shown(rule)}. Choose one of {', '.join(NIGHT_RULES)}.")
    return rule


def price_nights(outlook: Outlook, foresight: Foresight | None = None, wanted: Bools | None = None) -> Prices:
    """A pure function of the outlook. Rules that meet the same requests may share one result of `foresee`.

    A caller who will read only some nights may mark those as `wanted`. The others then come back as None.
    """
    rule = check_night_rule(outlook.rule)
    nights = np.arange(len(outlook.nights)) if wanted is None else np.flatnonzero(wanted)
    if rule == "last_year":
        return _last_year(attrs.evolve(outlook, stays=outlook.stays.typed(outlook.types)), nights)
    screened = screen(outlook.stays.typed(outlook.types))
    outlook = attrs.evolve(outlook, stays=screened.stays)
    cancellations = fit_cancellations(outlook.stays, outlook.as_of)
    overbooks = outlook.overbook > 0 and cancellations.rate > 0
    notes: tuple[str, ...] = (_NO_CANCELLATIONS,) if outlook.overbook and not overbooks else ()
    if rule == "first_come" and not overbooks:
        return Prices(_first_come(outlook, cancellations, nights), notes)
    foresight = foresight or foresee(outlook)
    if foresight.forecast is None:
        priced = _first_come(outlook, cancellations, nights)
    else:
        priced = _from_forecast(outlook, foresight.forecast, foresight.added, cancellations, nights)
    return Prices(priced, (*foresight.notes, *screened.notes, *notes), foresight.forecast is None, screened.counts)


def _from_forecast(
    outlook: Outlook, forecast: NightlyForecast, added: Stays, cancellations: Cancellations, nights: Ints
) -> list[NightPrice]:
    plan, rule = _within_capacity(outlook, cancellations), outlook.rule
    market = Market(outlook, forecast, cancellations, outlook.rooms - plan.shows.reshape(outlook.rooms.shape))
    if rule == "first_come":
        plan = plan_overbooking(outlook, cancellations, forecast.coming)
        return _nights(_static(outlook, nights), market.demand, plan, outlook, nights)
    rooms, upgrades = outlook.rooms, outlook.upgrades.without_loops()
    overbooks = outlook.overbook > 0 and cancellations.rate > 0
    out, shows = units_out(outlook).reshape(rooms.shape), plan.shows.reshape(rooms.shape)
    evidence = Evidence.of(outlook, [outlook.stays, added], cancellations, shows)
    supply = Supply(rooms, rooms, upgrades, evidence)
    prices = market.usual * np.ones(rooms.shape)
    if market.linked or cancellations.rate:
        prices = market.settled(supply, rooms - shows)
    if cancellations.rate:
        returns = Returns.of(outlook, cancellations, market.accepted(prices), market.moments)
        walk_cost = walk_costs(outlook, market.usual) if overbooks else None
        supply = Supply(rooms, rooms + most_beyond(outlook), upgrades, evidence, returns, walk_cost)
        prices = market.settled(supply, supply.limit - out, prices)
    if rule == "adaptive":
        if overbooks:  # the prices of a night that ends before the next refit fall to whatever fills it
            firm = outlook.nights >= outlook.as_of + outlook.days_to_next_refit
            plan = plan_overbooking(outlook, cancellations, market.accepted(prices * firm))
        curves = market.curves(prices, timed=True, apart=len(rooms) > 1)
        # An arrival that has only a date stands at its midnight, when on average half of that day's requests are in.
        hours = np.round((market.moments - outlook.nights) * 24).astype(np.int64) - 12 * forecast.whole_days
        policies = adaptive_policies(curves, supply, rooms + plan.allowance.reshape(rooms.shape), out, hours, nights)
    else:
        curves = market.curves(prices, sharp=True)
        claims = Worth(curves, Supply(rooms, rooms, upgrades), rooms).shared()
        thresholds, ties = static_cuts(rule, curves, claims, rooms, market.usual, forecast.dear_doubt)
        policies = _static(outlook, nights, thresholds, ties)
        if overbooks:
            in_force = np.where(np.isnan(outlook.fixed), thresholds.reshape(rooms.shape), outlook.fixed)
            plan = plan_overbooking(outlook, cancellations, market.accepted(in_force))
    return _nights(policies, market.demand, plan, outlook, nights)


def _first_come(outlook: Outlook, cancellations: Cancellations, nights: Ints) -> list[NightPrice]:
    return _nights(_static(outlook, nights), None, _within_capacity(outlook, cancellations), outlook, nights)


def _last_year(outlook: Outlook, nights: Ints) -> Prices:
    coming, cancellations = last_years_requests(outlook), fit_cancellations(outlook.stays, outlook.as_of)
    policies = _static(outlook, nights, dual_prices(outlook, coming))
    demand = Uses.of(coming, outlook.nights).by_night(coming.quantity * coming.weight)
    notes = (
        None if len(coming) else _NO_LAST_YEAR,
        _AS_IT_IS if outlook.sold_only or outlook.stood or outlook.overbook else None,
        _cut_off(outlook),
    )
    priced = _nights(policies, demand, _within_capacity(outlook, cancellations), outlook, nights)
    return Prices(priced, tuple(filter(None, notes)), not len(coming))


def _cut_off(outlook: Outlook) -> str | None:
    return None if outlook.sold_only else cut_off_warning(outlook.stays, outlook.usual_rooms, choices=outlook.choices)


def _pools(outlook: Outlook, nights: Ints) -> Ints:
    return np.add.outer(np.arange(len(outlook.types)) * len(outlook.nights), nights).ravel()


def _static(outlook: Outlook, nights: Ints, thresholds: Floats | float = 0, ties: Floats | float = 1) -> list[Policy]:
    """By default, first come."""
    columns = np.broadcast_arrays(np.ravel(outlook.capacities), thresholds, ties)
    return [
        Policy(capacity, float(f"{threshold:.12g}"), round(tie, 4), rule=outlook.rule)
        for capacity, threshold, tie in zip(*(each[_pools(outlook, nights)].tolist() for each in columns), strict=True)
    ]


def _within_capacity(outlook: Outlook, cancellations: Cancellations) -> Overbooking:
    """No allowance. Only a night that was overbooked before, or has lost units since, can have a walk."""
    booked, none = on_hand(outlook), np.zeros(outlook.rooms.size)
    uses = Uses.of(booked, outlook.nights)
    if (uses.by_night(booked.quantity) > outlook.rooms.ravel()).any():
        return plan_overbooking(attrs.evolve(outlook, overbook=0), cancellations, booked.take(np.zeros(0, np.int64)))
    kept = cancellations.kept(booked, outlook.as_of) if cancellations.rate else np.ones(len(booked))
    return Overbooking(none.astype(np.int64), uses.by_night(kept * booked.quantity), none, none)


def _nights(
    policies: list[Policy], demand: Floats | None, plan: Overbooking, outlook: Outlook, nights: Ints
) -> list[NightPrice]:
    """`policies` are those of the `nights` that are wanted."""
    pools, found = _pools(outlook, nights), np.full(outlook.rooms.size, None)
    figures = (plan.allowance, found if demand is None else demand.ravel(), plan.shows, plan.walk_risk, plan.walks)
    found[pools] = list(map(NightPrice, policies, *(each[pools].tolist() for each in figures)))
    return list(found)
