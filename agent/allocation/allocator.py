"""The allocator: one pool's decisions, each on the ledger before anyone hears it."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

from firstk.allocation.desk import Desk, change_pools
from firstk.allocation.routing import Router, zone_of
from firstk.allocation.subscribers import Subscriber
from firstk.basics.checks import check_id, check_pool, check_units, check_value
from firstk.basics.times import Moment, check_moment, iso, split_time, timestamp
from firstk.core import transitions
from firstk.core.answers import Answer, Decision, OpenHold, PoolStatus, Quotation, Receipt
from firstk.core.batch import Batch
from firstk.core.deciding import Booking, refusal
from firstk.core.export import Digest, export_record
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
    Replaced,
    Request,
    RequestLike,
    Wanting,
    checked_arrival,
    checked_request,
)
from firstk.core.snapshot import Scope
from firstk.core.state import Pool, Step, Terms
from firstk.core.tie_break import Seed, check_seed
from firstk.errors import ConflictError, FirstkError, InputError, LedgerError, shown
from firstk.ledger import Ledger, LedgerLike, open_ledger
from firstk.policy import Policy

if TYPE_CHECKING:
    from firstk.forecast import Forecast

DEFAULT_POOL = "default"

R = TypeVar("R", bound=Request)


class Allocator:
    """Hands out the units of one pool. Safe to share between threads.

    It opens `pool` on `ledger` with `policy`, or resumes it if it is there. With `policy=None` the
    pool must exist. `ledger` is a SQLite path, a `postgresql://` URL or a `Ledger`; with none,
    decisions live in memory. `seed` keys the tie draws and is random unless given. `origin` is the
    zero of an adaptive policy's clock. `now` replaces the ledger's clock, for tests that steer time.

    >>> with Allocator(Policy(capacity=3, threshold=100)) as allocator:
    ...     [allocator.offer(id, value, quantity=2).reason for id, value in [("a", 190), ("b", 240), ("c", 500)]]
    ['below_threshold', 'above_threshold', 'sold_out']
    """

    def __init__(
        self,
        policy: Policy | None,
        ledger: LedgerLike | Desk | None = None,
        pool: str = DEFAULT_POOL,
        *,
        seed: Seed | None = None,
        origin: Moment | None = None,
        now: Callable[[], float] | None = None,
    ) -> None:
        if policy is not None:
            _check_policy(policy)
        self.pool = check_pool(pool)
        self._one_unit = {self.pool: 1}
        new_seed = check_seed(seed)
        if origin is not None:
            check_moment(origin)
        self._owns_desk, self._owns_ledger = not isinstance(ledger, Desk), not isinstance(ledger, Ledger | Desk)
        self._desk = ledger if isinstance(ledger, Desk) else Desk(open_ledger(ledger, create=policy is not None), now)
        self.ledger, self._router = self._desk.ledger, Router(self._desk, self.pool)
        try:
            if policy is not None and not self.ledger.has(self.pool):
                terms = Terms(self.pool, policy, new_seed)
                self._desk.create([transitions.open_pool(terms, self._origin(policy, origin), self._desk.now())])
            self._check_same(policy, None if seed is None else new_seed, origin)
        except BaseException:
            self.close()
            raise

    @classmethod
    def from_forecast(
        cls,
        forecast: Forecast,
        capacity: int,
        *,
        rule: Any = "utilization",
        lower_is_better: bool = False,
        ledger: LedgerLike | None = None,
        pool: str = DEFAULT_POOL,
        seed: Seed | None = None,
        origin: Moment | None = None,
        now: Callable[[], float] | None = None,
    ) -> Self:
        """Fit a policy and open a pool with it."""
        from firstk.fitting import fit

        policy = fit(forecast, capacity, rule, lower_is_better=lower_is_better)
        return cls(policy, ledger, pool, seed=seed, origin=origin, now=now)

    @property
    def policy(self) -> Policy:
        """The policy in force; if the ledger cannot be read, the last that was seen."""
        with contextlib.suppress(LedgerError):
            self._desk.load(self.pool)
        return self._desk.pool(self.pool).terms.policy

    def offer(
        self,
        id: str,
        value: float,
        time: Moment | None = None,
        *,
        quantity: int = 1,
        replaces: Replaced | None = None,
        hold: Hold | None = None,
        connection: Any = None,
    ) -> Decision:
        """Decide on an arrival, or repeat the decision that its id already got. Act on the answer's `state`.

        `value` is for all `quantity` units. `replaces` names a booking that ends if this one is accepted.
        With `hold` (seconds), an accept lapses unless it is confirmed in time. With `connection`, the
        decision commits or rolls back with the host's own transaction.
        """
        if not (hold is None and replaces is None and connection is None and quantity == 1 and type(quantity) is int):
            more = {"quantity": quantity, "replaces": replaces, "hold": hold}
            return self._router.book(Arrival, id, value, time, more, connection)
        # A request with no options is spared the `Arrival`, which would double an offer's time.
        id = check_id(id)
        if time is None:
            booking = Booking(id, check_value(value, id), self._one_unit, 1)
        else:
            zone = zone_of(self._desk.seen[self.pool].terms.policy)
            booking = Booking(id, check_value(value, id), self._one_unit, 1, *split_time(time, id, zone))
        answer = self._desk.answer_one(booking)
        if type(answer) is not Decision:
            raise cast(FirstkError, answer)
        return answer

    def record(
        self,
        id: str,
        value: float,
        time: Moment | None = None,
        *,
        quantity: int = 1,
        replaces: Replaced | None = None,
        hold: Hold | None = None,
        connection: Any = None,
    ) -> Decision:
        """Enter a booking that was made elsewhere, whatever the price, floor, pause and room. For the owner alone.

        It takes the arguments of `offer`, and `replaces` may also name a booking that was released.
        """
        more = {"quantity": quantity, "replaces": replaces, "hold": hold}
        return self._router.book(Recording, id, value, time, more, connection)

    def offer_many(self, arrivals: Iterable[RequestLike], *, connection: Any = None) -> list[Decision]:
        """Decide on arrivals in order, with one commit. If any is in error, none is decided.

        Each is an `Arrival`, an `(id, value)` or `(id, value, time)` tuple, or a mapping.
        """
        return self._router.offer_many(list(map(self._booking_or_arrival, arrivals)), connection)

    def apply(self, requests: Iterable[RequestLike | FirstkError], *, connection: Any = None) -> list[Answer]:
        """Answer requests of any kind in order, with one commit.

        A request in error gets that error in its place, and the others go on. Only a failure of
        the ledger is raised; the whole list is then safe to send again.
        """
        return self._router.apply([self._own(checked_request(each)) for each in requests], connection)

    def release(self, id: str, *, connection: Any = None) -> Receipt:
        """Give back all of a booking's units, in every pool, once however often it is called."""
        return cast(Receipt, self._router.ask(Release(id), connection))

    def confirm(self, id: str, *, connection: Any = None) -> Receipt:
        """Make a hold final. Raises `HoldExpiredError` if it lapsed first."""
        return cast(Receipt, self._router.ask(Confirm(id), connection))

    def extend(self, id: str, hold: Hold, *, connection: Any = None) -> Receipt:
        """Let a hold last until `hold` seconds from now. It never gets shorter, and a retry adds nothing."""
        return cast(Receipt, self._router.ask(Extend(id, hold), connection))

    def lookup(self, id: str, *, connection: Any = None) -> Decision:
        """The decision on an id, and its `state` now. It records nothing."""
        return cast(Decision, self._router.ask(Lookup(id), connection))

    def quote(
        self, quantity: int = 1, time: Moment | None = None, *, replaces: Replaced | None = None, connection: Any = None
    ) -> Quotation:
        """Whether there is room, and at what price. It records nothing and promises nothing."""
        asked = Quote(quantity=quantity, time=time, replaces=replaces)
        return cast(Quotation, self._router.ask(asked, connection))

    def holds(self) -> list[OpenHold]:
        """The holds that are open, soonest to lapse first."""
        return list(self._router.ask(Holds()).holds)

    def resize(self, capacity: int, *, force: bool = False) -> PoolStatus:
        """Change the capacity by a record. The policy stays, and so does every booking.

        Only with `force` may it fall below the units out. The pool then sells nothing until enough have come back.
        """
        return self._change("capacity", check_units(capacity), functools.partial(transitions.resize, force=force))

    def pause(self) -> PoolStatus:
        """Stop sales: an offer is then an error, and stores nothing. All else goes on."""
        return self._change("paused", True, transitions.set_paused)

    def resume(self) -> PoolStatus:
        return self._change("paused", False, transitions.set_paused)

    def set_floor(self, floor: float) -> PoolStatus:
        """Sell no unit for less than `floor`, whatever the policy says. 0 lifts it."""
        return self._change("floor", check_floor(floor), transitions.set_floor)

    def reprice(self, policy: Policy, *, origin: Moment | None = None) -> PoolStatus:
        """Put another policy in force, by a record. The capacity stays, and no guarantee is claimed any more."""
        _check_policy(policy)

        def work(batch: Batch) -> None:
            pool = batch.pools[self.pool]
            self._check_origin(pool, origin, policy, needed=pool.state.summary.origin is not None)
            if not policy.decides_like(pool.terms.policy):
                zero = pool.state.summary.origin or self._origin(policy, origin)
                batch.add(transitions.reprice(pool, policy, batch.now, zero))

        self._desk.update(Scope({self.pool}), work)
        return self.status()

    def close_pool(self) -> PoolStatus:
        """End the pool for good and reveal its seed. Afterwards it answers repeats and look-ups alone."""
        # Records never change, so the bulk is read before the pool is locked, and only the rest under it.
        start = Digest()
        start.add(self.ledger.records(self.pool))

        def work(batch: Batch) -> None:
            if not batch.pools[self.pool].state.summary.closed:
                digest = start.copy()
                digest.add(self.ledger.records(self.pool, after=digest.seq))
                digest.add(step.record for step in batch.commit.steps if step.terms.pool == self.pool)
                batch.add(transitions.close_pool(batch.pools[self.pool], digest.hex(), batch.now))

        self._desk.update(Scope({self.pool}), work)
        return self.status()

    def digest(self) -> str:
        """A seal on the records so far, as SEQ:HASH. Keep it elsewhere, and an audit can later show that they stand."""
        digest = Digest()
        digest.add(self.ledger.records(self.pool))
        return digest.checkpoint()

    def status(self) -> PoolStatus:
        """The pool's counts as the ledger has them now. Holds that are due lapse first, unless it is locked."""
        return self._desk.status(self.pool)

    @property
    def remaining(self) -> int:
        return self.status().remaining

    def export(self) -> Iterator[dict[str, Any]]:
        """Every record of the pool, in order, as `firstk export` writes it."""
        return (export_record(self.pool, record) for record in self.ledger.records(self.pool))

    def on_decision(self, subscriber: Subscriber) -> Subscriber:
        """Call `subscriber` with each new decision of this allocator, once it is durable."""
        return self._desk.subscribers.on_decision(self.pool, subscriber)

    def on_sold_out(self, subscriber: Subscriber) -> Subscriber:
        """Call `subscriber` with each decision of this allocator that takes the last unit."""
        return self._desk.subscribers.on_sold_out(self.pool, subscriber)

    def flush(self) -> None:
        """Tell subscribers now of decisions in host transactions that have committed."""
        self._desk.subscribers.flush()

    def close(self) -> None:
        """Let go of the ledger, if this allocator opened it. The pool stays open: see `close_pool`."""
        if self._owns_desk:
            self._desk.subscribers.stop()
        if self._owns_ledger:
            self.ledger.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _booking_or_arrival(self, item: Any) -> Booking | Arrival | FirstkError:
        try:
            if type(item) is tuple and len(item) == 2:
                return Booking(check_id(item[0]), check_value(item[1]), self._one_unit, 1)
        except InputError:
            pass  # it is found again below, with the id
        return self._own(checked_arrival(item))

    def _own(self, request: R | FirstkError) -> R | FirstkError:
        if isinstance(request, FirstkError):
            return request
        named = request.calendar and [f"calendar {shown(request.calendar)}"]
        wanted = request.alternatives if isinstance(request, Wanting) else []
        pools = [name for uses in wanted for name in uses] or [request.pool or self.pool]
        if others := named or [shown(pool) for pool in pools if pool != self.pool]:
            message = f"this is pool {shown(self.pool)}, and the request is for {others[0]}"
            return InputError(message, code="invalid_pool", id=request.id)
        return request

    def _change(self, setting: str, value: Any, transition: Callable[[Pool, Any, float], Step]) -> PoolStatus:
        change_pools(self._desk, [self.pool], setting, value, transition)
        return self.status()

    def _origin(self, policy: Policy, origin: Moment | None) -> float | None:
        if origin is not None:
            return check_moment(origin, zone=zone_of(policy))
        if policy.schedule is None or policy.schedule.clock != "date":
            return None
        if (named := timestamp(self.pool, zone_of(policy))) is None:
            raise InputError(
                f"this policy's clock runs relative to the round's date. Give pool {shown(self.pool)} "
                "that date as its origin (--origin), or name the pool by it, such as 2027-07-01."
            )
        return named

    def _check_same(self, policy: Policy | None, seed: str | None, origin: Moment | None) -> None:
        pool = self._desk.load(self.pool)
        kept = pool.terms.policy
        if pool.state.summary.archived:
            raise refusal(pool)
        if policy is not None and not policy.decides_like(kept):
            terms = f"({kept.rule}, capacity {kept.capacity}, threshold {kept.threshold!r})"
            how = "was repriced to" if pool.state.summary.policy_seq else "was opened with"
            raise self._mismatch(
                f"{how} another policy {terms}. Use that one or none, or change it with `pool reprice`"
            )
        if seed is not None and seed != pool.terms.seed:
            raise self._mismatch("was opened with another seed, and keeps it. Use that one, or open a new pool")
        self._check_origin(pool, origin, kept)

    def _check_origin(self, pool: Pool, origin: Moment | None, policy: Policy, needed: bool = True) -> None:
        zero = pool.state.summary.origin
        if needed and origin is not None and self._origin(policy, origin) != zero:
            kept = "none" if zero is None else iso(zero)
            raise self._mismatch(
                f"was opened with another origin ({kept}), and keeps it. Use that one, or open a new pool"
            )

    def _mismatch(self, problem: str) -> ConflictError:
        return ConflictError(f"pool {shown(self.pool)} {problem}.", code="policy_mismatch")


def check_floor(floor: object) -> float:
    try:
        return check_value(floor)
    except InputError:
        raise InputError(f"floor must be a finite number, zero or more; got {shown(floor)}") from None


def _check_policy(policy: object) -> None:
    if not isinstance(policy, Policy):
        raise InputError(f"policy must be a Policy, from fit or Policy.load; got {shown(policy)}")
