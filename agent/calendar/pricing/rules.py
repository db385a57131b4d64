"""`price_nights`: from what a calendar knows to a policy for each of its nights."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats
from firstk.calendar.demand.cancellations import Cancellations, fit_cancellations
from firstk.calendar.demand.nightly import NightlyForecast, forecast_nights
from firstk.calendar.demand.unconstraining import cut_off_warning, unconstrain
from firstk.calendar.pricing.books import Uses, on_hand, units_out
from firstk.calendar.pricing.contract import NightPrice, Outlook, Prices
from firstk.calendar.pricing.market import Market
from firstk.calendar.pricing.overbooking import Overbooking, plan_overbooking
from firstk.calendar.pricing.returns import Returns
from firstk.calendar.pricing.schedules import adaptive_policies
from firstk.calendar.pricing.static import static_cuts
from firstk.calendar.pricing.textbook import dual_prices, last_years_requests
from firstk.calendar.pricing.worth import Supply
from firstk.errors import InputError, shown
from firstk.fitting.rules import FITTERS
from firstk.policy import Policy

NIGHT_RULES = (*FITTERS, "static", "last_year")

_NO_HISTORY = "There are no requests to learn from yet, so nights are sold first come, first served."
_NO_LAST_YEAR = "The history has no requests of a year before these nights, so they are sold first come, first served."
_AS_IT_IS = "The rule last_year is the textbook's: it adds no demand that was turned away, and does not overbook."
_NO_CANCELLATIONS = "No cancellation has been seen yet, so no night is overbooked."


@attrs.frozen(eq=False)
class Foresight:
    forecast: NightlyForecast | None
    notes: tuple[str, ...]


def foresee(outlook: Outlook) -> Foresight:
    """The forecast that `price_nights` makes. It depends neither on the rule nor on who was accepted."""
    stays = outlook.stays
    if outlook.sold_only:
        found = unconstrain(stays, outlook.capacity, outlook.as_of)
        stays, note = found.stays, found.note
    else:
        note = cut_off_warning(stays, outlook.capacity) or ""
    forecast = forecast_nights(stays, outlook.as_of, outlook.nights)
    return Foresight(forecast, (*filter(None, [note]), *(forecast.notes if forecast else [_NO_HISTORY])))


def check_night_rule(rule: str) -> str:
    if rule not in NIGHT_RULES:
        raise InputError(f"a calendar has no rule {shown(rule)}. Choose one of {', '.join(NIGHT_RULES)}.")
    return rule


def price_nights(outlook: Outlook, foresight: Foresight | None = None) -> Prices:
    """A pure function of the outlook. Rules that meet the same requests may share one result of `foresee`."""
    rule = check_night_rule(outlook.rule)
    cancellations = fit_cancellations(outlook.stays, outlook.as_of)
    if rule == "last_year":
        return _last_year(outlook, cancellations)
    overbooks = outlook.overbook > 0 and cancellations.rate > 0
    notes: tuple[str, ...] = (_NO_CANCELLATIONS,) if outlook.overbook and not overbooks else ()
    forecast = None
    if rule != "first_come" or overbooks:
        foresight = foresight or foresee(outlook)
        forecast, notes = foresight.forecast, (*foresight.notes, *notes)
    if forecast is None:
        return Prices(_nights(_static(outlook), None, _within_capacity(outlook, cancellations)), notes)
    return Prices(_from_forecast(outlook, forecast, cancellations, overbooks), notes)


def _from_forecast(
    outlook: Outlook, forecast: NightlyForecast, cancellations: Cancellations, overbooks: bool
) -> list[NightPrice]:
    market, rule = Market(outlook, forecast, cancellations), outlook.rule
    if rule == "first_come":
        plan = plan_overbooking(outlook, cancellations, forecast.coming)
        return _nights(_static(outlook), market.demand, plan)
    capacities, out = outlook.capacities.astype(np.float64), units_out(outlook)
    supply, plan = Supply(capacities, capacities), _within_capacity(outlook, cancellations)
    prices = market.settled(supply, capacities - plan.shows) if market.linked or cancellations.rate else market.usual
    if cancellations.rate:
        returns = Returns.of(outlook, cancellations, market.accepted(prices), market.moments)
        limit = capacities + outlook.overbook * (capacities > 0)
        supply = Supply(capacities, limit, returns, outlook.walk_cost if overbooks else None)
        prices = market.settled(supply, limit - out, prices)
    if overbooks:
        # Adaptive prices of a night that ends before the next refit fall to whatever fills it.
        firm = (outlook.nights >= outlook.as_of + outlook.days_to_next_refit) | (rule != "adaptive")
        plan = plan_overbooking(outlook, cancellations, market.accepted(prices * firm))
    curves = market.curves(prices)
    if rule == "adaptive":
        # An arrival that has only a date stands at its midnight, when on average half of that day's requests are in.
        hours = np.round((market.moments - outlook.nights) * 24).astype(np.int64) - 12 * forecast.whole_days
        policies = adaptive_policies(curves, supply, capacities + plan.allowance, out, hours)
    else:
        policies = _static(outlook, *static_cuts(rule, curves, capacities, market.usual, forecast.dear_doubt))
    return _nights(policies, market.demand, plan)


def _last_year(outlook: Outlook, cancellations: Cancellations) -> Prices:
    coming = last_years_requests(outlook)
    policies = _static(outlook, dual_prices(outlook, coming))
    demand = Uses.of(coming, outlook.nights).by_night(coming.quantity * coming.weight)
    notes = (
        None if len(coming) else _NO_LAST_YEAR,
        _AS_IT_IS if outlook.sold_only or outlook.overbook else None,
        None if outlook.sold_only else cut_off_warning(outlook.stays, outlook.capacity),
    )
    return Prices(_nights(policies, demand, _within_capacity(outlook, cancellations)), tuple(filter(None, notes)))


def _static(outlook: Outlook, thresholds: Floats | float = 0.0, ties: Floats | float = 1.0) -> list[Policy]:
    """By default, first come."""
    cuts = zip(*(each.tolist() for each in np.broadcast_arrays(outlook.capacities, thresholds, ties)), strict=True)
    return [
        Policy(capacity, float(f"{threshold:.12g}"), round(tie, 4), rule=outlook.rule)
        for capacity, threshold, tie in cuts
    ]


def _within_capacity(outlook: Outlook, cancellations: Cancellations) -> Overbooking:
    """No allowance. Only a night that was overbooked before, or has lost units since, can have a walk."""
    booked, none = on_hand(outlook), np.zeros(len(outlook.nights))
    uses = Uses.of(booked, outlook.nights)
    if (uses.by_night(booked.quantity) > outlook.capacities).any() and not outlook.overbook:
        return plan_overbooking(outlook, cancellations, booked.take(np.zeros(0, np.int64)))
    shows = uses.by_night(booked.quantity * cancellations.kept(booked, outlook.as_of))
    return Overbooking(none.astype(np.int64), shows, none, none)


def _nights(policies: list[Policy], demand: Floats | None, plan: Overbooking) -> list[NightPrice]:
    demands = [None] * len(policies) if demand is None else demand.tolist()
    figures = (plan.allowance.tolist(), demands, plan.shows.tolist(), plan.walk_risk.tolist(), plan.walks.tolist())
    return [NightPrice(*night) for night in zip(policies, *figures, strict=True)]
