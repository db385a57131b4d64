"""A refit: what the calendar knew at a moment goes to the fitting, and the prices come back as one commit."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable

import attrs
import numpy as np

from firstk.allocation.pools import Pools
from firstk.basics.times import day_number, day_of
from firstk.calendar import posted_prices
from firstk.calendar.books import Books
from firstk.calendar.demand.stays import Stays
from firstk.calendar.histories import HISTORY_DIGEST
from firstk.calendar.houses import House
from firstk.calendar.pricing import NightPrice, Outlook, Prices
from firstk.calendar.settings import DEFAULT_REFIT_DAYS, check_refit_days, states_ahead
from firstk.calendar.views.nights import next_price
from firstk.core import transitions
from firstk.core.batch import Batch
from firstk.core.calendars import (
    REFIT,
    SETTINGS,
    Prepared,
    Refit,
    Settings,
    document_text,
    night_of,
    read_document,
)
from firstk.core.snapshot import Scope
from firstk.core.state import Pool, Step
from firstk.errors import ConflictError, shown
from firstk.fitting.auto import MOVING_RULES
from firstk.policy import Policy

PRICED_NIGHTS = 400
"""So many nights ahead get prices of their own. A later one opens with those of its weekday a year before."""

_BASIS = (SETTINGS, HISTORY_DIGEST, REFIT)
"""The documents that a refit starts from, and that must still stand when it commits."""

_REDRAFTS = 2
"""How often the nights that have had offers meanwhile are drafted again, so that few are left for the lock."""

_Drafts = dict[str, tuple[int, list[Step]]]
"""By night, the record that its new steps follow, and those steps."""


@attrs.frozen(eq=False)
class _BasedOutlook(Outlook):
    basis: dict[str, str] = attrs.field(kw_only=True, repr=False)
    posted: dict[str, str] = attrs.field(kw_only=True, repr=False)
    """The documents of the prices that have stood since the last refit."""


def outlook_at(pools: Pools, calendar: str, books: Books, as_of: float, every_days: float | None) -> Outlook:
    basis = pools.ledger.documents(calendar, _BASIS)
    settings = read_document(calendar, basis[SETTINGS], Settings)
    last = read_document(calendar, basis[REFIT], Refit) if REFIT in basis else None
    every = (last.every if last else DEFAULT_REFIT_DAYS) if every_days is None else check_refit_days(every_days)
    moment, house = settings.wall_days(as_of), House.under(settings)
    first = math.floor(moment)
    states = states_ahead(pools, settings, day_of(first))
    count = max([PRICED_NIGHTS, *(day_number(night_of(name)) - first + 1 for name in states)])
    nights = [day_of(first + days) for days in range(count)]
    capacities = np.array([[settings.capacity_on(night, type) for night in nights] for type in house.types])
    fixed = np.full(capacities.shape, np.nan)
    plans_on_them = settings.overbook and last and settings.rule not in MOVING_RULES
    for name, state in states.items():
        place = house.types.index(settings.type_of(name)), day_number(night_of(name)) - first
        capacities[place] = state.summary.capacity
        if plans_on_them and _is_fixed(pool := pools.desk.load(name, state)):
            fixed[place] = pool.terms.policy.threshold
    posted = (
        posted_prices.since_refit(pools, settings, books, last.as_of, as_of) if settings.accepted_only and last else {}
    )
    own, stood = books.requests(moment), posted_prices.stood(pools, settings, as_of, posted)
    if stood is not None:  # the refusals of those days are estimated, so any that were heard of would count twice
        own = attrs.evolve(stood, days=np.append(stood.days, [first] * settings.accepted_only)).heard(own)
    return _BasedOutlook(
        stays=Stays.joined([books.imported(), own]).known_at(moment),
        as_of=moment,
        nights=first + np.arange(count),
        capacities=capacities if settings.types else capacities[0],
        capacity=house.rooms if settings.types else settings.capacity,
        rule=settings.rule,
        sold_only=settings.sold_only,
        overbook=settings.overbook,
        walk_cost=settings.walk_cost,
        days_to_next_refit=every or math.inf,
        types=house.types,
        choices=house.choices,
        walk_risk=settings.walk_risk,
        stood=stood,
        fixed=fixed,
        basis=basis,
        posted=posted,
    )


def enact(pools: Pools, calendar: str, as_of: float, outlook: Outlook, prices: Prices) -> Refit:
    """All that can be is done before the lock is taken, since offers wait for it."""
    desk, ledger, now = pools.desk, pools.ledger, pools.desk.now()
    basis, posted = (
        (outlook.basis, outlook.posted)
        if isinstance(outlook, _BasedOutlook)
        else (ledger.documents(calendar, _BASIS), {})
    )
    settings, nights = read_document(calendar, basis[SETTINGS], Settings), list(map(day_of, outlook.nights.tolist()))
    pairs = zip(itertools.product(settings.type_names, nights), prices.nights, strict=True)
    by_pool = {settings.pool(night, type): price for (type, night), price in pairs if price is not None}
    # Bookings that were entered before the first prices were not decided by them, and fix nothing.
    regardless = settings.rule in MOVING_RULES or REFIT not in basis

    def loaded(names: Collection[str]) -> list[Pool]:
        found = (desk.load(name, state) for name, state in ledger.states(names).items())
        return [pool for pool in found if pool.terms.calendar == calendar]

    def steps_for(pool: Pool) -> list[Step]:
        price, steps = by_pool[pool.terms.pool], []
        if not pool.state.summary.closed:
            if _takes(pool, price.policy, regardless):
                steps.append(pool := transitions.reprice(pool, price.policy, now))
            if price.allowance != pool.state.summary.allowance:
                steps.append(transitions.allow(pool, price.allowance, settings.overbook, now))
        return steps

    def drafted(open_nights: Iterable[Pool]) -> _Drafts:
        return {pool.terms.pool: (pool.state.seq, steps_for(pool)) for pool in open_nights}

    def add(batch: Batch, drafts: _Drafts) -> None:
        for name, (seq, steps) in drafts.items():
            batch.add(*(steps if batch.pools[name].state.seq == seq else steps_for(batch.pools[name])))

    def commit(batch: Batch) -> Refit:
        if ledger.documents(calendar, _BASIS) != basis:
            raise ConflictError(
                f"calendar {shown(calendar)} was changed or refitted while this refit ran, so this one was dropped",
                code="refit_superseded",
            )
        add(batch, drafts)
        repriced = sum(step.record.kind == "reprice" for step in batch.commit.steps)
        every = outlook.days_to_next_refit if math.isfinite(outlook.days_to_next_refit) else 0.0
        refit = Refit(
            as_of, batch.now, nights[-1], len(outlook.stays), repriced, prices.notes, every,
            first_come=prices.first_come, set_aside=prices.set_aside,
        )  # fmt: skip
        batch.commit.documents.update({**documents, (calendar, REFIT): document_text(refit)})
        return refit

    def catch_up(batch: Batch) -> None:
        if ledger.documents(calendar, [REFIT])[REFIT] == document_text(refit):
            add(batch, late)

    open_nights = loaded(by_pool)
    priced = open_nights if REFIT in basis else []
    before = {pool.terms.pool: next_price(pool, settings, night_of(pool.terms.pool), as_of) for pool in priced}
    texts = {name.removeprefix(f"{calendar}/"): _prepared(price, before.get(name)) for name, price in by_pool.items()}
    documents, drafts = {(calendar, name): text for name, text in {**texts, **posted}.items()}, drafted(open_nights)
    for _ in range(_REDRAFTS):
        drafts |= drafted(pool for pool in loaded(drafts) if pool.state.seq != drafts[pool.terms.pool][0])
    refit = desk.update(Scope(reached=set(drafts), documents=True), commit)
    if late := drafted(loaded(by_pool.keys() - drafts.keys())):  # opening takes no lock: these may have the old prices
        desk.update(Scope(reached=set(late), documents=True), catch_up)
    return refit


def _prepared(price: NightPrice, before: float | None) -> str:
    figures = (price.allowance, price.demand, price.shows, price.walk_risk, price.walks)
    return document_text(Prepared(price.policy.to_brief(), *figures, price_before=before))


def _is_fixed(pool: Pool) -> bool:
    """Under a static rule, a night that has had an arrival keeps its threshold: equal treatment is the point."""
    return pool.state.arrivals > 0 and pool.terms.policy.rule not in MOVING_RULES


def _takes(pool: Pool, policy: Policy, regardless: bool) -> bool:
    old = pool.terms.policy
    switched_off = policy.rule == "first_come" != old.rule
    if not (regardless or switched_off) and _is_fixed(pool):
        return False
    return old.rule != policy.rule or not policy.decides_like(old)
