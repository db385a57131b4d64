"""The shell around the pure core: it loads pools, has requests answered, commits, and only then tells anyone."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from firstk.allocation.alerts import GLANCE_RECORDS, Alerts
from firstk.allocation.subscribers import Subscribers
from firstk.basics.telemetry import listening
from firstk.core.answers import Answer, PoolStatus, decision_of, status_of
from firstk.core.batch import Asking, Batch, Quoting, Task
from firstk.core.calendars import Clocks
from firstk.core.deciding import Booking, decide
from firstk.core.records import Reference
from firstk.core.snapshot import Commit, Scope, Snapshot, leads, reach
from firstk.core.state import Pool, PoolState, Step, Terms
from firstk.errors import FirstkError, LedgerError, shown
from firstk.ledger import Ledger
from firstk.policy import Policy
from firstk.policy.schedule import LEARNED_NUMBERS

T = TypeVar("T")


class _TooNarrowError(Exception):
    """A booking leads to more than was locked and read. All is locked anew, so that the order stays the same."""


class Desk:
    """Safe to share between threads."""

    def __init__(self, ledger: Ledger, now: Callable[[], float] | None = None) -> None:
        self.ledger, self.now, self.alerts = ledger, now or ledger.now, Alerts()
        self.subscribers = Subscribers(self.alerts)
        self.seen: dict[str, Pool] = {}
        """Pools as they were last seen. The ledger refuses a record that follows a stale one."""
        self.stuck: dict[str, float] = {}
        """Pools whose lock has outlasted the timeout, and when each was last found locked."""

    def pool(self, name: str) -> Pool:
        return self.seen.get(name) or self.load(name)

    def load(self, name: str, state: PoolState | None = None) -> Pool:
        """The pool as the ledger has it now, or at a `state` that was just read there."""
        pool = self.seen[name] = self._with_terms(name, state or self.ledger.state(name))
        return pool

    def create(self, steps: Sequence[Step]) -> Pool:
        """Open a pool with these first steps, unless it is there."""
        last = steps[-1]
        if self.ledger.create(last.terms.pool, last.terms.seed, [step.record for step in steps], last.state):
            self.seen[last.terms.pool] = last
        return self.pool(last.terms.pool)

    def current(self, name: str, state: PoolState | None = None) -> Pool:
        """As `load`, but holds that are due lapse first, unless the pool is locked."""
        pool = self.load(name, state)
        if self.now() >= pool.state.next_expiry and not self.ledger.is_locked(name):
            return self.update(Scope({name}), lambda batch: batch.pools[name], storing=not self.ledger.read_only)
        return pool

    def status(self, name: str, state: PoolState | None = None) -> PoolStatus:
        status = status_of(self.current(name, state))
        self.alerts.note_drift(name, status.drift)
        return status

    def answer(
        self, tasks: Sequence[Task], connection: Any = None, check: Callable[[list[Answer]], None] | None = None
    ) -> list[Answer]:
        """Answer tasks in order, with one commit. Their pools have been seen. If `check` raises, nothing is stored.

        The usual case needs no read of the ledger: new ids, on pools that nobody else has changed.
        """
        if connection is not None:
            return self._answer_locked(tasks, connection, check)
        # Each booking meets the pools as the one before left them, which no other thread may see before the commit.
        now, first = (
            self.now(),
            {name: self.seen[name] for each in tasks if type(each) is Booking for name in each.uses},
        )
        pools = first.copy()
        steps: list[Step] = []
        decisions: list[Answer] = []
        for booking in tasks:
            if type(booking) is not Booking or booking.hold or booking.others or (booking.told and booking.replaces):
                return self._answer_locked(tasks, connection, check)
            try:
                taken = decide(pools, booking, now)
            except FirstkError:  # it may be a repeat, or the pool may have changed
                return self._answer_locked(tasks, connection, check)
            for step in taken:
                if _needs_locks(step, now):
                    return self._answer_locked(tasks, connection, check)
                pools[step.terms.pool] = step
            steps += taken
            step = taken[0]
            decisions.append(decision_of(step.terms.pool, step.record))
        if steps and not self.ledger.append(steps):
            return self._answer_locked(tasks, connection, check)
        self.seen.update(pools)
        for name, pool in pools.items():
            self.alerts.glance(pool, first[name].state.seq)
        if self.subscribers.any or listening():
            self.subscribers.announce(steps)
        return decisions

    def answer_one(self, booking: Booking) -> Answer:
        """As `answer`, for a booking of one pool with no options. Its loops would be a tenth of an offer's time."""
        now = self.now()
        try:
            (step,) = steps = decide(self.seen, booking, now)
        except FirstkError:
            return self._answer_locked((booking,), None, None)[0]
        if _needs_locks(step, now) or not self.ledger.append(steps):
            return self._answer_locked((booking,), None, None)[0]
        name, record = step.terms.pool, step.record
        self.seen[name] = step
        if not record.seq % GLANCE_RECORDS:
            self.alerts.glance(step, record.seq - 1)
        if self.subscribers.any or listening():
            self.subscribers.announce(steps)
        return decision_of(name, record)

    def _answer_locked(
        self, tasks: Sequence[Task], connection: Any, check: Callable[[list[Answer]], None] | None
    ) -> list[Answer]:
        def work(batch: Batch) -> list[Answer]:
            answers = [batch.answer(task) for task in tasks]
            if check is not None:
                check(answers)
            return answers

        asks = all(
            isinstance(each, Quoting) or (isinstance(each, Asking) and each.action == "lookup") for each in tasks
        )
        return self.update(scope_of(tasks), work, connection, storing=not asks)

    def update(self, scope: Scope, work: Callable[[Batch], T], connection: Any = None, storing: bool = True) -> T:
        """Run `work` with the scope locked, and commit what it adds to the batch, if `storing`."""
        outcomes: list[tuple[Batch, T]] = []

        def on_snapshot(snapshot: Snapshot) -> Commit:
            self._check_scope(scope, snapshot)
            pools = {name: self._with_terms(name, state) for name, state in snapshot.states.items()}
            if connection is None:  # a host's transaction sees what it may yet roll back
                self.seen.update(pools)
            batch = Batch(pools, snapshot, Clocks(self.ledger.documents))
            outcomes.append((batch, work(batch)))
            if not storing:
                batch.commit.steps.clear()
            return batch.commit

        while True:
            try:
                if connection is None:
                    self.ledger.update(scope, self.now, on_snapshot)
                else:
                    fate = self.ledger.update_within(connection, scope, self.now, on_snapshot)
                break
            except _TooNarrowError:
                continue
        batch, outcome = outcomes[-1]  # a ledger may try more than once
        steps = batch.commit.steps
        if connection is None:
            self.seen.update((step.terms.pool, step) for step in steps)
            self.alerts.look(steps)
            if steps and (self.subscribers.any or listening()):
                self.subscribers.announce(steps)
        elif steps and (self.subscribers.any or listening() or self.alerts.may_warn(steps)):
            self.subscribers.announce_if_committed(fate, steps)
        return outcome

    def _check_scope(self, scope: Scope, snapshot: Snapshot) -> None:
        """Widen it if the bookings that it names lead beyond it. What is read here only says where to look."""
        stories, reached, known = snapshot.stories, reach(snapshot.stories), len(scope.ids)
        while unread := leads(stories, snapshot.states) - scope.ids - snapshot.stories.keys():
            scope.ids |= unread
            reached |= reach(stories := self.ledger.stories(unread))
        priced = snapshot.pools_of(scope.changed)
        if len(scope.ids) > known or not (reached <= snapshot.states.keys() and priced <= scope.pools):
            scope.pools |= priced
            scope.reached |= reached - scope.pools
            raise _TooNarrowError

    def _with_terms(self, name: str, state: PoolState) -> Pool:
        seen, at = self.seen.get(name), state.summary.policy_seq
        if state.learned is not None and len(state.learned) != LEARNED_NUMBERS:
            raise LedgerError(f"the last record of pool {shown(name)} is damaged", code="pool_damaged")
        if state.summary.archived:
            return Pool(Terms(name, Policy(0, 0.0, rule="archived"), self.ledger.seed(name)), state)
        if seen is not None and seen.state.summary.policy_seq == at:
            return Pool(seen.terms, state)
        try:
            opening: Any = self._detail(name, 0) if seen is None or at == 0 else {"night_of": seen.terms.calendar}
            policy = Policy.from_dict((self._detail(name, at) if at else opening)["policy"])
        except (ValueError, KeyError, TypeError, IndexError) as error:
            problem = f"the policy of pool {shown(name)} cannot be read: {error}. Audit the pool."
            raise LedgerError(problem, code="pool_damaged") from None
        seed = self.ledger.seed(name) if seen is None else seen.terms.seed
        return Pool(Terms(name, policy, seed, opening.get("night_of")), state)

    def _detail(self, pool: str, seq: int) -> Any:
        found = self.ledger.page(pool, seq - 1, 1)
        if not found or found[0].seq != seq:
            raise ValueError(f"record {seq} is missing")
        return json.loads(found[0].detail or "")


def _needs_locks(step: Step, now: float) -> bool:
    """Whether more may have to be stored than its record: a summary, a hold's lapse, or the end of an allowance."""
    before = step.before
    return step.state.summary is not before.summary or now >= before.next_expiry or before.summary.allowance > 0


def change_pools(
    desk: Desk, pools: Iterable[str], setting: str, value: Any, transition: Callable[[Pool, Any, float], Step]
) -> None:
    """In one commit, take each pool whose `setting` is not yet `value` through the transition."""
    names = sorted(pools)

    def work(batch: Batch) -> None:
        for name in names:
            if getattr(batch.pools[name].state.summary, setting) != value:
                batch.add(transition(batch.pools[name], value, batch.now))

    desk.update(Scope(set(names)), work)


def scope_of(tasks: Sequence[Task]) -> Scope:
    scope = Scope()
    for task in tasks:
        if isinstance(task, Asking):
            named: Reference | None = task.about
        elif isinstance(task, Quoting):
            named = task.booking.replaces
            scope.pools.update(name for name in task.booking.pools if name not in task.unopened)
        else:
            named, pools = task.replaces, task.pools
            scope.pools.update(pools)
            scope.ids.update([(name, task.id) for name in pools])
            if task.calendar is not None:
                scope.claims.add((task.calendar, task.id))
        if named is not None and not isinstance(task, Asking):
            scope.changed.add(named)
        if named is not None and named.pool is not None:
            scope.pools.add(named.pool)
            scope.ids.add((named.pool, named.id))
        elif named is not None and named.calendar is not None:
            scope.claims.add((named.calendar, named.id))
    return scope
