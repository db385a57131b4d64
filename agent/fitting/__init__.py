"""From a forecast to a policy, and what a policy is worth on a forecast."""

from firstk.fitting.evaluation import Evaluation, TradeOff, evaluate, trade_off
from firstk.fitting.network import NetworkPlan, fit_network
from firstk.fitting.playing.simulation import Simulation, simulate
from firstk.fitting.rules import RULES, STATIC_RULES, fit, fitted_on
from firstk.fitting.static.statistics import Statistic

__all__ = [
    "RULES",
    "STATIC_RULES",
    "Evaluation",
    "NetworkPlan",
    "Simulation",
    "Statistic",
    "TradeOff",
    "evaluate",
    "fit",
    "fit_network",
    "fitted_on",
    "simulate",
    "trade_off",
]
