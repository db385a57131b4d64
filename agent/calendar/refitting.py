"""A refit: what the calendar knew at a moment goes to the fitting, and the prices come back as one commit."""

from __future__ import annotations

from collections.abc import Callable, Collection
from datetime import timedelta

import attrs
import numpy as np

from firstk.allocation.pools import Pools
from firstk.basics.times import day_number, day_of
from firstk.calendar.books import Books
from firstk.calendar.demand.stays import Stays
from firstk.calendar.histories import HISTORY_DIGEST
from firstk.calendar.pricing import Outlook, Prices
from firstk.core import transitions
from firstk.core.batch import Batch
from firstk.core.calendars import HORIZON_DAYS, REFIT, SETTINGS, Prepared, Refit, Settings, document_text, read_document
from firstk.core.snapshot import Scope
from firstk.core.state import Pool, Step
from firstk.errors import ConflictError, shown
from firstk.fitting.auto import MOVING_RULES
from firstk.policy import Policy

PRICED_NIGHTS = 400
"""So many nights ahead get prices of their own. A later one opens with those of its weekday a year before."""


_Drafts = dict[str, tuple[int, list[Step]]]
"""By night, the record that its new steps follow, and those steps."""

_BASIS = (SETTINGS, HISTORY_DIGEST, REFIT)
"""The documents that a refit starts from, and that must still stand when it commits."""


@attrs.frozen(eq=False)
class _BasedOutlook(Outlook):
    basis: dict[str, str] = attrs.field(kw_only=True, repr=False)


def outlook_at(pools: Pools, calendar: str, read_books: Callable[[], Books], as_of: float) -> Outlook:
    basis = pools.ledger.documents(calendar, _BASIS)
    settings = read_document(calendar, basis[SETTINGS], Settings)
    today = settings.day_of(as_of)
    ahead = [today + timedelta(days) for days in range(HORIZON_DAYS + 1)]
    names = [settings.pool(night) for night in ahead]
    states = pools.ledger.states(names)
    open_nights = [days for days, name in enumerate(names) if name in states]
    nights = ahead[: max([PRICED_NIGHTS - 1, *open_nights]) + 1]
    capacities = [
        states[name].summary.capacity if name in states else settings.capacity_on(night)
        for night, name in zip(nights, names, strict=False)
    ]
    for name, state in states.items():
        if pools.desk.now() >= state.next_expiry:
            pools.desk.status(name, state)  # a hold that is due is no booking
    books, moment = read_books(), settings.wall_days(as_of)
    return _BasedOutlook(
        stays=Stays.joined([books.imported(), books.own()]).known_at(moment),
        as_of=moment,
        nights=day_number(today) + np.arange(len(nights)),
        capacities=np.array(capacities),
        capacity=settings.capacity,
        rule=settings.rule,
        sold_only=settings.sold_only,
        overbook=settings.overbook,
        walk_cost=settings.walk_cost,
        basis=basis,
    )


def enact(pools: Pools, calendar: str, as_of: float, outlook: Outlook, prices: Prices) -> Refit:
    basis = outlook.basis if isinstance(outlook, _BasedOutlook) else pools.ledger.documents(calendar, _BASIS)
    settings = read_document(calendar, basis[SETTINGS], Settings)
    desk, nights = pools.desk, [day_of(night) for night in outlook.nights.tolist()]
    by_pool = {settings.pool(night): price for night, price in zip(nights, prices.nights, strict=True)}
    # All that can be is done before the lock is taken, since offers wait for it.
    documents = {
        (settings.name, night.isoformat()): document_text(
            Prepared(price.policy.to_brief(), price.allowance, price.demand, price.shows, price.walk_risk, price.walks)
        )
        for night, price in zip(nights, prices.nights, strict=True)
    }
    # Bookings that were entered before the first prices were not decided by them, and fix nothing.
    regardless, now = settings.rule in MOVING_RULES or REFIT not in basis, desk.now()

    def steps_for(pool: Pool) -> list[Step]:
        price, steps = by_pool[pool.terms.pool], []
        if not pool.state.summary.closed:
            if _takes(pool, price.policy, regardless):
                steps.append(pool := transitions.reprice(pool, price.policy, now))
            if price.allowance != pool.state.summary.allowance:
                steps.append(transitions.allow(pool, price.allowance, settings.overbook, now))
        return steps

    def drafted(names: Collection[str]) -> _Drafts:
        loaded = (desk.load(name, state) for name, state in pools.ledger.states(names).items())
        return {
            pool.terms.pool: (pool.state.seq, steps_for(pool)) for pool in loaded if pool.terms.calendar == calendar
        }

    def add(batch: Batch, drafts: _Drafts) -> None:
        for name, (seq, steps) in drafts.items():
            batch.add(*(steps if batch.pools[name].state.seq == seq else steps_for(batch.pools[name])))

    def commit(batch: Batch) -> Refit:
        if pools.ledger.documents(calendar, _BASIS) != basis:
            raise ConflictError(
                f"calendar {shown(calendar)} was changed or refitted while this refit ran, so this one was dropped",
                code="refit_superseded",
            )
        add(batch, drafts)
        repriced = sum(step.record.kind == "reprice" for step in batch.commit.steps)
        refit = Refit(as_of, batch.now, nights[-1], len(outlook.stays), repriced, prices.notes)
        batch.commit.documents.update({**documents, (calendar, REFIT): document_text(refit)})
        return refit

    def catch_up(batch: Batch) -> None:
        if pools.ledger.documents(calendar, [REFIT])[REFIT] == document_text(refit):
            add(batch, late)

    drafts = drafted(by_pool)
    refit = desk.update(Scope(reached=set(drafts), documents=True), commit)
    if late := drafted(by_pool.keys() - drafts.keys()):  # opening takes no lock, so these may have the old prices
        desk.update(Scope(reached=set(late), documents=True), catch_up)
    return refit


def _takes(pool: Pool, policy: Policy, regardless: bool) -> bool:
    """Under a static rule, a night that has had an arrival keeps its threshold: equal treatment is the point."""
    old = pool.terms.policy
    if not regardless and pool.state.arrivals and old.rule not in MOVING_RULES:
        return False
    return old.rule != policy.rule or not policy.decides_like(old)
