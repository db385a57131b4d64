"""What a calendar asks of a refit, and what it gets back."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.calendar.demand.bounds import Stood
from firstk.calendar.demand.stays import Stays
from firstk.calendar.demand.upgrades import Upgrades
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
    """For each of `nights`, or by type and night. It may be 0."""
    capacity: int | tuple[int, ...]
    """The usual capacity, or that of each type, which a history that holds only sales was sold under."""
    rule: str
    sold_only: bool = False
    overbook: int = 0
    """The most units a night beyond capacity, for all types together."""
    walk_cost: float = 0.0
    days_to_next_refit: float = 7.0
    """For how long the allowances have to hold. Infinite if no refit is to come."""
    types: tuple[str, ...] = attrs.field(default=("",), kw_only=True)
    choices: tuple[tuple[int, ...], ...] = attrs.field(default=(), kw_only=True)
    """For each type, the places of those that it may be given, its own first. Empty if nobody is upgraded."""
    walk_risk: float | None = attrs.field(default=None, kw_only=True)
    """The highest chance of a walk that a night may run."""
    stood: Stood | None = attrs.field(default=None, kw_only=True)
    """The prices under which the calendar heard only of what it accepted. `stays` has no refusals of those days."""
    fixed: Floats | float = attrs.field(default=np.nan, kw_only=True)
    """By type and night, the threshold that a static rule has fixed for good, or else NaN. Allowances count on it."""

    @property
    def rooms(self) -> Floats:
        """The capacities by type and night."""
        return np.reshape(self.capacities, (len(self.types), -1)).astype(np.float64)

    @property
    def upgrades(self) -> Upgrades:
        return Upgrades.of(len(self.types), self.choices)

    @property
    def usual_rooms(self) -> dict[str, int]:
        return dict(zip(self.types, np.atleast_1d(self.capacity).tolist(), strict=True))

    def pooled(self, types: list[int]) -> Outlook:
        """Some types as a calendar of one, with the requests for them and the bookings that hold their rooms."""
        if len(self.types) == 1:
            return attrs.evolve(self, capacities=np.ravel(self.capacities))
        return attrs.evolve(
            self,
            stays=self.stays.within(types),
            capacities=self.capacities[types].sum(axis=0),
            capacity=int(np.take(self.capacity, types).sum()),
            types=("",),
            choices=(),
        )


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
    """Type by type: all nights of the first, then all of the second."""
    notes: tuple[str, ...] = ()
    """For the owner, in whole sentences: too little history, demand that was added, a history cut off."""
    first_come: bool = False
    """There is too little evidence for prices yet."""
    set_aside: dict[str, int] = attrs.Factory(dict)
    """How many requests the forecast did not take at face value, by reason: token_rate, repeat or burst."""
