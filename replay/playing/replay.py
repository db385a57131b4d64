"""A policy, or a ledger's own decisions, against the prophet and against first come, first served."""

from __future__ import annotations

from datetime import UTC
from typing import Any, Unpack

import attrs
import numpy as np

from firstk.allocation.routing import zone_of
from firstk.basics.arrays import Ints
from firstk.basics.checks import check_whole
from firstk.basics.times import Moment, check_moment
from firstk.calendar.houses import House
from firstk.core.tie_break import Seed, check_seed, tie_draw
from firstk.errors import InputError, shown
from firstk.fitting.playing.outcomes import Play
from firstk.fitting.playing.rounds import Prophet, play, play_in_turn
from firstk.forecast.history import History
from firstk.policy import Policy
from firstk.policy.schedule import DATED_CLOCKS
from firstk.replay.playing.bookings import play_bookings
from firstk.replay.playing.ledgers import by_nights, recorded_in, with_excess, without_upgrades
from firstk.replay.reading import Log, LogOptions, read_log
from firstk.replay.reading.bookings import Bookings
from firstk.replay.reading.log import DEFAULT_SEED
from firstk.replay.scoring.hindsight import Alternatives, Hindsight, hindsight
from firstk.replay.scoring.results import BookingReplay, Replay, Shuffled
from firstk.replay.scoring.what_if import WhatIf


def replay(
    log: Any,
    policy: Policy | None = None,
    *,
    seed: Seed | None = None,
    pool: str | None = None,
    origin: Moment | None = None,
    shuffle: int = 0,
    **reading: Unpack[LogOptions],
) -> Replay:
    """Play every round of a log with `policy`; with none, score a ledger's decisions as they were made.

    Ties are drawn as in a live pool with this `seed`, named `pool` or else by the round's label.
    `shuffle` also plays that many random orders. `log` and `reading` go to `read_log`.
    """
    if policy is not None and not isinstance(policy, Policy):
        raise InputError(f"policy must be a Policy, from fit or Policy.load; got {shown(policy)}")
    orders = check_whole(shuffle, "shuffle", least=0)
    read = read_log(log, pool=pool, **reading)
    if policy is not None and policy.schedule is not None:
        read = read.dated_in(policy.timezone)
    zero = None if origin is None else check_moment(origin, zone=UTC if policy is None else zone_of(policy))
    recorded, bookings = read.recorded, read.bookings

    def run(policy: Policy, capacities: Ints, upgrades: bool = True) -> Play:
        history = _clocked(read, policy, zero)
        if bookings is not None:
            given = [None if seed is None else check_seed(seed)] * len(bookings.pools)
            seeds = recorded.seeds if recorded is not None and seed is None else given
            draws = [tie_draw(each or DEFAULT_SEED, name) for each, name in zip(seeds, bookings.pools, strict=True)]
            asked = bookings if upgrades else without_upgrades(read, bookings)
            return play_bookings(read, asked, policy, capacities, draws, zero)
        if recorded is not None and (recorded.returned_after.any() or (capacities != policy.capacity).any()):
            return play_in_turn(policy, history, read.draws(seed, pool), recorded.returned_after, capacities)
        return play(policy, history, read.draws(seed, pool))

    if policy is not None:
        policies, capacities = [policy], np.full(len(bookings.pools if bookings else read.labels), policy.capacity)
        read, capacities = with_excess(read, capacities, recorded_in(read))
        played = run(policy, capacities)
    elif recorded is not None:
        policies, capacities, played = recorded.policies, recorded.capacities, recorded.play
        housed = played.accepted if recorded.walk_costs is None else recorded_in(read)
        read, capacities = with_excess(read, capacities, housed)
        if len({each.lower_is_better for each in policies}) > 1:
            raise InputError(f"{read.source}: lower is better in some pools and not in others. Pick one with --pool.")
    else:
        raise InputError(f"{read.source}: only a ledger holds its own decisions. Give a policy with --policy.")
    first_come = run(Policy.first_come(policies[-1].capacity), capacities, upgrades=False).accepted
    clock = policy and policy.schedule and policy.schedule.clock
    if clock in DATED_CLOCKS and read.history.clock == "numeric":
        warning = "The policy was fitted on dates, and these times are numbers. They count as seconds on its clock."
        read = attrs.evolve(read, warnings=(*read.warnings, f"{read.source}: {warning}"))
    if bookings is None:
        result = Replay(read, policies[-1], played, first_come, capacities, as_recorded=policy is None)
    elif policies[-1].lower_is_better:
        raise InputError(f"{read.source}: stays and parties are scored by a sum of values, which scores lack")
    else:
        prophet = _prophet(read, bookings, capacities)
        walk_cost = recorded.walk_costs if recorded is not None and policy is None else None
        result = BookingReplay(
            read, policies[-1], played, first_come, capacities, bookings, prophet, walk_cost, policy is None
        )
        result = by_nights(result) if policy is None else result
    if policy is not None and read.stamps is not None and read.figures is not None:
        result.what_if = WhatIf.of(read.sold(), House.of(policy.capacity))
    if orders:
        result.shuffled = _shuffled(result, policies, orders, zero)
    return result


def _prophet(log: Log, bookings: Bookings, capacities: Ints) -> Hindsight:
    """It has the recorded bookings too, and chooses among the others."""
    given = recorded_in(log) & bookings.kept
    left = capacities - bookings.by_pool(given).astype(np.int64)
    chosen = hindsight(Alternatives.of(bookings), log.history.values, bookings.kept & ~given, left)
    return attrs.evolve(chosen, taken=chosen.taken + given)


def _clocked(log: Log, policy: Policy, origin: float | None) -> History:
    return log.history if policy.schedule is None else log.on_clock(policy.schedule.clock, origin)


def _shuffled(result: Replay, policies: list[Policy], orders: int, origin: float | None) -> Shuffled:
    """Values change places within their round, and the times stay."""
    log, generator = result.log, np.random.default_rng(0)
    if not result.within_theory:
        raise InputError(f"{log.source}: --shuffle needs single units under one policy, with no stays or repricing")
    if not result.stayed.all():
        raise InputError(f"{log.source}: units came back, and a random order has no place for those events")
    values, rounds = np.zeros(orders), len(log.labels)
    for place, policy in enumerate(policies):
        first, stop = (0, rounds) if len(policies) == 1 else (place, place + 1)
        history = _clocked(log, policy, origin).window(first, stop)
        policy = attrs.evolve(policy, capacity=int(result.capacities[first]))
        for order in range(orders):
            places = np.argsort(history.round_of + generator.random(len(history.values)) / 2)
            mixed = attrs.evolve(history, values=history.values[places])
            accepted = play(policy, mixed, lambda r, i: generator.random()).accepted
            values[order] += Prophet(mixed, policy.capacity, policy.lower_is_better).score(accepted).sum()
    mean, low, high = (result.share_of(float(each)) for each in (values.mean(), *np.quantile(values, [0.025, 0.975])))
    return Shuffled(orders, mean, low, high, mean - result.share)
