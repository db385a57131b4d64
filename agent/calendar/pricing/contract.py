"""What a calendar asks of a refit, and what it gets back."""

from __future__ import annotations

import attrs

from firstk.basics.arrays import Ints
from firstk.calendar.demand.stays import Stays
from firstk.policy import Policy


@attrs.frozen(eq=False)
class Outlook:
    """A calendar at the moment of a refit. It holds nothing that was not known then."""

    stays: Stays
    as_of: float
    """In days on the wall clock, as the times of `stays` are."""
    nights: Ints
    """The nights to price: consecutive, from the day of `as_of`."""
    capacities: Ints
    """For each of `nights`. It may be 0."""
    capacity: int
    """The usual capacity, which a history that holds only sales was sold under."""
    rule: str
    sold_only: bool = False
    overbook: int = 0
    walk_cost: float = 0.0
    days_to_next_refit: float = 7.0
    """For how long the allowances have to hold."""


@attrs.frozen
class NightPrice:
    """The policy's clock, if it has one, is `date`: seconds from the night's own midnight, negative before it.

    Its units left count the allowance in.
    """

    policy: Policy
    allowance: int = 0
    """Units that may be sold beyond capacity."""
    demand: float | None = None
    """Units that requests still to come are expected to ask for."""
    shows: float | None = None
    """Units booked so far that are expected to turn up."""
    walk_risk: float | None = None
    """The chance that more turn up than there is room for, if sales go on as forecast."""
    walks: float | None = None
    """The expected number of units that are walked, likewise."""


@attrs.frozen
class Prices:
    nights: list[NightPrice]
    notes: tuple[str, ...] = ()
    """For the owner, in whole sentences: too little history, demand that was added, a history cut off."""
