"""A pool as its records add up: the terms that it decides by, and where it stands."""

from __future__ import annotations

import math

import attrs
import msgspec
from msgspec.structs import replace

from firstk.core.records import Record
from firstk.core.tie_break import Draw, tie_draw
from firstk.policy import Learned, Policy


class Summary(msgspec.Struct, frozen=True, gc=False):
    """What of a pool its last record does not tell. The usual decision leaves it as it is."""

    capacity: int
    origin: float | None = None
    events: int = 0
    """Records since the opening that are not arrivals."""
    returned: int = 0
    held: int = 0
    closed: bool = False
    extra: int = 0
    """Units that accepted bookings took beyond their first."""
    allowance: int = 0
    """Units that may be out beyond capacity."""
    excess: int = 0
    """Units out beyond that: by a record or a forced resize of the owner's, or since the allowance was lowered."""
    paused: bool = False
    floor: float = 0.0
    policy_seq: int = 0
    """The record that holds the policy in force."""
    night: bool = False
    """It belongs to a calendar."""
    archived: bool = False
    """Its records are gone, but for the closing one."""
    counted: int = -1
    """How many arrivals met the plain threshold with room left, before the first that did not; -1 until then.

    It is kept only under a policy that has something to say of the truth behind its forecast.
    """
    passed: int = 0
    """How many of those passed it."""
    strayed: bool = False
    """What ended the count was no sell-out, but a party, a stay, a change, a record or a floor."""


class PoolState(msgspec.Struct, frozen=True, gc=False):
    """A pool after its record `seq`."""

    seq: int
    remaining: int
    learned: Learned | None
    summary: Summary
    next_expiry: float = math.inf
    """No hold lapses before this."""

    @property
    def out(self) -> int:
        return self.summary.capacity + self.summary.allowance + self.summary.excess - self.remaining

    @property
    def arrivals(self) -> int:
        return self.seq - self.summary.events

    @property
    def accepted(self) -> int:
        return self.out + self.summary.returned - self.summary.extra


@attrs.frozen
class Terms:
    pool: str
    policy: Policy
    seed: str = attrs.field(repr=False)
    calendar: str | None = None
    """The calendar that the pool is a night of."""
    draw: Draw = attrs.field(
        default=attrs.Factory(lambda self: tie_draw(self.seed, self.pool), takes_self=True), repr=False
    )


class Pool(msgspec.Struct, frozen=True, gc=False):
    terms: Terms
    state: PoolState

    def tallied(self, strayed: bool) -> Summary:
        """The summary with `counted` set, if that is kept and has not been set yet."""
        state, policy = self.state, self.terms.policy
        if state.summary.counted >= 0 or (policy.passing is None and policy.assured is None):
            return state.summary
        return replace(state.summary, counted=state.arrivals, passed=state.accepted, strayed=strayed)


class Step(Pool, frozen=True, gc=False):
    """A pool just after `record`, which took it from the state `before`."""

    record: Record
    before: PoolState
