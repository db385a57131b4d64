"""Every other way that a pool can change, as pure functions from a pool to its next step.

The desk stores what these return, and the audit calls them again.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import attrs
from msgspec.structs import replace

from firstk.core.deciding import refusal
from firstk.core.records import RETURNING, Kind, Particulars, Record, Reference, Settlement, Story, particulars
from firstk.core.state import Pool, PoolState, Step, Summary, Terms
from firstk.core.tie_break import seed_hash
from firstk.errors import ConflictError, InputError, shown
from firstk.policy import Policy


def open_pool(terms: Terms, origin: float | None, now: float) -> Step:
    policy = terms.policy
    detail = {"pool": terms.pool, "seed_hash": seed_hash(terms.seed), "origin": origin, "policy": policy.to_dict()}
    if terms.calendar is not None:
        detail["night_of"] = terms.calendar
    state = PoolState(0, policy.capacity, None, Summary(policy.capacity, origin, night=terms.calendar is not None))
    return Step(terms, state, Record(0, "open", now, policy.capacity, detail=json.dumps(detail)), state)


def settle(
    pool: Pool,
    kind: Settlement,
    story: Story,
    now: float,
    *,
    stated: float | None = None,
    by: Reference | None = None,
    kept: Sequence[str] = (),
) -> Step:
    """End a booking's hold, give its units back, or both. `story` is its past in this pool.

    Nothing comes back in a pool that is `kept`, nor where a booking that has ended is replaced.
    """
    decision, summary = story[0], pool.state.summary
    back = 0 if kind == "confirm" or pool.terms.pool in kept or story[-1].kind in RETURNING else decision.quantity
    held = 0 if story[-1].expires is None else decision.quantity
    step = _event(pool, kind, now, pool.state.out - back, returned=summary.returned + back, held=summary.held - held)
    if kind == "confirm":
        return _about(step, decision, quantity=decision.quantity)
    detail = Particulars(replaced_by=by, kept=list(kept) or None).text() if by or kept else None
    return _about(step, decision, quantity=back, clock=stated, detail=detail, calendar=decision.calendar)


def extend(pool: Pool, story: Story, expires: float, now: float) -> Step:
    return _about(_event(pool, "extend", now), story[0], quantity=story[0].quantity, expires=expires)


def pass_over(pool: Pool, decision: Record) -> Step:
    """Claim a booking's id in a pool of an alternative that was not judged. `decision` is that of the one that was."""
    told = replace(particulars(decision), any_of=None)
    return _about(
        _event(pool, "decision", decision.time), decision, value=decision.value, reason="passed_over", threshold=0.0,
        tie_probability=0.0, clock=decision.clock, detail=told.text(), quantity=0,
    )  # fmt: skip


def resize(pool: Pool, capacity: int, now: float, force: bool = False) -> Step:
    """With `force`, even to below the units out. They stay, and nothing is sold until enough have come back."""
    out, summary, detail = pool.state.out, pool.state.summary, {"capacity": capacity}
    if capacity < summary.capacity and capacity + summary.allowance < out:
        if not force:
            raise ConflictError(
                f"the capacity of pool {shown(pool.terms.pool)} cannot fall to {capacity} while {out} units are out. "
                "Release some first, or force it (--force).",
                code="capacity_below_out",
            )
        detail["forced"] = True
    return _event(pool, "resize", now, detail=detail, capacity=capacity)


def allow(pool: Pool, allowance: int, limit: int, now: float) -> Step:
    """Let `allowance` units be out beyond capacity. If more are out already, they stay, and nothing is sold."""
    if allowance > limit:
        raise InputError(f"an allowance of {allowance} is above the owner's limit of {limit}")
    return _event(pool, "allow", now, detail={"allowance": allowance, "limit": limit}, allowance=allowance)


def reprice(pool: Pool, policy: Policy, now: float, origin: float | None = None) -> Step:
    """Put another policy in force. No guarantee covers a pool that changes its policy, and its capacity stays.

    `origin` is the zero of the new policy's clock, for a pool that has none.
    """
    state, old = pool.state, pool.terms.policy
    if policy.lower_is_better != old.lower_is_better:
        raise ConflictError("the new policy must agree with the pool's on lower_is_better", code="policy_mismatch")
    if any(
        (policy.guarantee is not None, policy.assurance, policy.passing, policy.notes, policy.assumptions, policy.proof)
    ):
        policy = policy.without_claims()
    detail: dict[str, Any] = {"policy": policy.to_brief()}
    if state.summary.origin is None and origin is not None:
        detail["origin"] = origin
    learned = policy.schedule and policy.schedule.resumed(state.learned, state.arrivals)
    repriced = Pool(attrs.evolve(pool.terms, policy=policy), replace(state, learned=learned))
    zero = detail.get("origin", state.summary.origin)
    return _event(repriced, "reprice", now, detail=detail, policy_seq=state.seq + 1, origin=zero)


def set_floor(pool: Pool, floor: float, now: float) -> Step:
    """No unit goes for less than `floor`, whatever the policy. A floor of 0 is none."""
    if pool.terms.policy.lower_is_better:
        raise InputError("a pool with lower_is_better cannot have a price floor")
    tallied = Pool(pool.terms, replace(pool.state, summary=pool.tallied(strayed=True)))
    return replace(_event(tallied, "floor", now, detail={"floor": floor}, floor=floor), before=pool.state)


def set_paused(pool: Pool, paused: bool, now: float) -> Step:
    return _event(pool, "pause" if paused else "resume", now, paused=paused)


def close_pool(pool: Pool, digest: str, now: float) -> Step:
    """The last record. It reveals the seed, and seals all records before it with their `digest`."""
    if held := pool.state.summary.held:
        raise ConflictError(
            f"holds are still open on {held} units. Confirm or release them, or wait until they lapse.",
            code="holds_open",
        )
    seed = pool.terms.seed
    return _event(
        pool, "close", now, detail={"seed": seed, "seed_hash": seed_hash(seed), "digest": digest}, closed=True
    )


def _event(
    pool: Pool, kind: Kind, now: float, out: int | None = None, detail: dict[str, Any] | None = None, **changes: Any
) -> Step:
    """The step that makes `changes` to the summary, and leaves `out` units out."""
    state = pool.state
    if state.summary.closed:
        raise refusal(pool)
    summary = replace(state.summary, events=state.summary.events + 1, **changes)
    free = summary.capacity + summary.allowance - (state.out if out is None else out)
    after = replace(state, seq=state.seq + 1, remaining=max(free, 0), summary=replace(summary, excess=max(-free, 0)))
    text = None if detail is None else json.dumps(detail, separators=(",", ":"))
    return Step(
        pool.terms, after, Record(after.seq, kind, now, after.remaining, learned=after.learned, detail=text), state
    )


def _about(step: Step, decision: Record, **fields: Any) -> Step:
    return replace(step, record=replace(step.record, id=decision.id, **fields))
