"""The pools and calendars of one ledger, and bookings that take several pools at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self, Unpack, cast

from firstk.allocation.allocator import DEFAULT_POOL, Allocator
from firstk.allocation.desk import Desk
from firstk.allocation.failures import answer_all
from firstk.allocation.routing import Router
from firstk.allocation.subscribers import Subscriber
from firstk.basics import telemetry
from firstk.basics.checks import check_count, check_pool
from firstk.basics.times import Moment
from firstk.core.answers import Answer, Decision, OpenHold, PoolStatus, Quotation, Receipt
from firstk.core.keywords import OfferKeywords, QuoteKeywords, RecordKeywords
from firstk.core.requests import (
    Arrival,
    Confirm,
    Extend,
    Hold,
    Holds,
    Lookup,
    Quote,
    Recording,
    Release,
    RequestLike,
    checked_arrival,
    checked_request,
)
from firstk.core.tie_break import Seed
from firstk.errors import FirstkError
from firstk.ledger import Ledger, LedgerLike, open_ledger
from firstk.ledger.feeding import read_feed
from firstk.policy import Policy

MAX_FEED_RECORDS = 10_000


class Pools:
    """Opens, finds, lists and closes pools. A request that names no pool or calendar goes to `default`.

    >>> pools = Pools()
    >>> for night in ("2027-07-01", "2027-07-02"):
    ...     _ = pools.open(night, Policy(capacity=1, threshold=100))
    >>> pools.offer("guest-17", 396, uses={"2027-07-01": 1, "2027-07-02": 1}).state
    'booked'
    """

    def __init__(
        self,
        ledger: LedgerLike | None = None,
        *,
        default: str = DEFAULT_POOL,
        create: bool = True,
        now: Callable[[], float] | None = None,
    ) -> None:
        self.default = check_pool(default)
        self._owns_ledger = not isinstance(ledger, Ledger)
        self.ledger = open_ledger(ledger, create=create)
        self.desk = Desk(self.ledger, now)
        self.router = Router(self.desk, self.default)
        self.nights = self.router.nights
        self._allocators: dict[str, Allocator] = {}

    def open(self, pool: str, policy: Policy, *, seed: Seed | None = None, origin: Moment | None = None) -> Allocator:
        """Open a pool, or resume it if it is there with the same policy."""
        return self._allocators.setdefault(
            check_pool(pool), Allocator(policy, self.desk, pool, seed=seed, origin=origin)
        )

    def __getitem__(self, pool: str) -> Allocator:
        """The allocator of a pool that exists. A name alone never creates stock."""
        return self._allocators.get(pool) or self._allocators.setdefault(pool, Allocator(None, self.desk, pool))

    def __contains__(self, pool: str) -> bool:
        return pool in self._allocators or self.ledger.has(check_pool(pool))

    def names(self) -> list[str]:
        return self.ledger.pools()

    def statuses(self, names: Iterable[str] | None = None) -> list[PoolStatus]:
        """Of these pools, or all. One that is damaged is logged and left out, so that it hides no other."""
        pools, found = self.names() if names is None else list(names), []
        states = self.ledger.states(pools)
        for pool in pools:
            try:
                found.append(self.desk.status(pool, states.get(pool)))
            except FirstkError as error:
                if error.code != "pool_damaged":
                    raise
                telemetry.logger().warning("pool_damaged", pool=pool, error=str(error))
        return found

    def close_pool(self, pool: str) -> PoolStatus:
        return self[pool].close_pool()

    def reprice(self, pool: str, policy: Policy, *, origin: Moment | None = None) -> PoolStatus:
        return self[pool].reprice(policy, origin=origin)

    def offer(
        self,
        id: str,
        value: float,
        time: Moment | None = None,
        *,
        connection: Any = None,
        **more: Unpack[OfferKeywords],
    ) -> Decision:
        """As `Allocator.offer`, for `quantity` of one `pool`, what `uses` names, one of `any_of`, or a stay."""
        return self.router.book(Arrival, id, value, time, more, connection)

    def record(
        self,
        id: str,
        value: float,
        time: Moment | None = None,
        *,
        connection: Any = None,
        **more: Unpack[RecordKeywords],
    ) -> Decision:
        """As `Allocator.record`. In a house, `given` is the room type that the guest has, if that is settled."""
        return self.router.book(Recording, id, value, time, more, connection)

    def offer_many(self, arrivals: Iterable[RequestLike], *, connection: Any = None) -> list[Decision]:
        """Decide on arrivals in order, with one commit. If any is in error, none is decided."""
        return self.router.offer_many([checked_arrival(each) for each in arrivals], connection)

    def release(
        self,
        id: str,
        pool: str | None = None,
        *,
        calendar: str | None = None,
        time: Moment | None = None,
        connection: Any = None,
    ) -> Receipt:
        """As `Allocator.release`. Here and below, any one of a booking's pools names it, or its calendar."""
        return cast(Receipt, self.router.ask(Release(id, pool=pool, calendar=calendar, time=time), connection))

    def confirm(
        self, id: str, pool: str | None = None, *, calendar: str | None = None, connection: Any = None
    ) -> Receipt:
        return cast(Receipt, self.router.ask(Confirm(id, pool=pool, calendar=calendar), connection))

    def extend(
        self, id: str, hold: Hold, pool: str | None = None, *, calendar: str | None = None, connection: Any = None
    ) -> Receipt:
        return cast(Receipt, self.router.ask(Extend(id, hold, pool=pool, calendar=calendar), connection))

    def lookup(
        self, id: str, pool: str | None = None, *, calendar: str | None = None, connection: Any = None
    ) -> Decision:
        return cast(Decision, self.router.ask(Lookup(id, pool=pool, calendar=calendar), connection))

    def quote(
        self, uses: Mapping[str, int] | None = None, *, connection: Any = None, **wanted: Unpack[QuoteKeywords]
    ) -> Quotation:
        """Whether there is room, and at what price. It takes what `offer` does to say what is wanted, and `time`."""
        return cast(Quotation, self.router.ask(Quote(uses=uses, **wanted), connection))

    def holds(self, pool: str | None = None, *, calendar: str | None = None) -> list[OpenHold]:
        return list(self.router.ask(Holds(pool=pool, calendar=calendar)).holds)

    def apply(self, requests: Iterable[RequestLike | FirstkError], *, connection: Any = None) -> list[Answer]:
        """Answer requests of any kind in order, with one commit. A failure of the ledger is its requests' answer.

        In the host's transaction on `connection` it is raised instead, since the host must then roll back.
        """
        if connection is not None:
            return self.router.apply([checked_request(request) for request in requests], connection)
        return answer_all(lambda checked: self.router.apply(checked, isolating=True), requests)

    def feed(self, after: int = 0, limit: int = 1000, *, past_gaps: bool = False) -> list[dict[str, Any]]:
        """The next records of all pools, as `firstk export` writes them, each with its `cursor`.

        Pass the last cursor that you have dealt with as `after`, and you miss none. Holds that are due lapse first.
        At records that were archived unread it raises `feed_gap`, or with `past_gaps` says so and goes on.
        """
        first, most = check_count(after, "cursor", 2**53, least=0), check_count(limit, "limit", MAX_FEED_RECORDS)
        if not self.ledger.read_only:
            self.statuses(self.ledger.overdue(self.desk.now()))
        return read_feed(self.ledger, first, most, past_gaps)

    def on_decision(self, subscriber: Subscriber) -> Subscriber:
        """As `Allocator.on_decision`, once for each booking in any pool."""
        return self.desk.subscribers.on_decision(None, subscriber)

    def on_sold_out(self, subscriber: Subscriber) -> Subscriber:
        """As `Allocator.on_sold_out`, once for each pool whose last unit a booking takes."""
        return self.desk.subscribers.on_sold_out(None, subscriber)

    def flush(self) -> None:
        """Tell subscribers now of decisions in host transactions that have committed."""
        self.desk.subscribers.flush()

    def close(self) -> None:
        """Let go of the ledger, if this object opened it. The pools stay open."""
        self.desk.subscribers.stop()
        if self._owns_ledger:
            self.ledger.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
