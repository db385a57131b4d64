"""Prices for the nights of a calendar."""

from firstk.calendar.demand.bounds import Stood
from firstk.calendar.pricing.contract import NightPrice, Outlook, Prices
from firstk.calendar.pricing.rules import NIGHT_RULES, check_night_rule, foresee, price_nights

__all__ = ["NIGHT_RULES", "NightPrice", "Outlook", "Prices", "Stood", "check_night_rule", "foresee", "price_nights"]
