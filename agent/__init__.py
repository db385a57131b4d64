"""firstk hands out scarce units to applicants who arrive one at a time.

Fitting needs numpy and scipy, and deciding needs neither, so the fitting names load on first use.
"""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any

from firstk.allocation.allocator import Allocator
from firstk.allocation.auditing import Audit, audit, audit_export
from firstk.allocation.pools import Pools
from firstk.basics.moved import Forwarding
from firstk.calendar import Calendar
from firstk.calendar.archiving import archive
from firstk.core.answers import Decision, OpenHold, PoolStatus, Quotation, Receipt
from firstk.core.requests import Arrival, Confirm, Extend, Holds, Lookup, Quote, Recording, Release
from firstk.errors import (
    ConflictError,
    FirstkError,
    HoldExpiredError,
    InputError,
    LedgerBusyError,
    LedgerError,
    NotFoundError,
    PoolClosedError,
    PoolPausedError,
)
from firstk.ledger import open_ledger
from firstk.ledger.copying import copy_ledger
from firstk.policy import Policy

if TYPE_CHECKING:
    from firstk.fitting import (
        Evaluation,
        NetworkPlan,
        Simulation,
        Statistic,
        evaluate,
        fit,
        fit_network,
        simulate,
        trade_off,
    )
    from firstk.forecast import Discrete, Forecast, Group, Network, Observed, Poisson, Product
    from firstk.theory import bound_from_utilization, gamma, minimize_bernoulli, worst_case

__all__ = [
    "Allocator",
    "Arrival",
    "Audit",
    "Calendar",
    "Confirm",
    "ConflictError",
    "Decision",
    "Discrete",
    "Evaluation",
    "Extend",
    "FirstkError",
    "Forecast",
    "Group",
    "HoldExpiredError",
    "Holds",
    "InputError",
    "LedgerBusyError",
    "LedgerError",
    "Lookup",
    "Network",
    "NetworkPlan",
    "NotFoundError",
    "Observed",
    "OpenHold",
    "Poisson",
    "Policy",
    "PoolClosedError",
    "PoolPausedError",
    "PoolStatus",
    "Pools",
    "Product",
    "Quotation",
    "Quote",
    "Receipt",
    "Recording",
    "Release",
    "Simulation",
    "Statistic",
    "archive",
    "audit",
    "audit_export",
    "bound_from_utilization",
    "copy_ledger",
    "evaluate",
    "fit",
    "fit_network",
    "gamma",
    "minimize_bernoulli",
    "open_ledger",
    "simulate",
    "trade_off",
    "worst_case",
]

sys.meta_path.append(Forwarding())

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in __all__:
            for package in ("forecast", "fitting", "theory"):
                module = importlib.import_module(f"firstk.{package}")
                if name in module.__all__:
                    return getattr(module, name)
        raise AttributeError(f"module 'firstk' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
