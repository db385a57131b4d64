"""Whether what a policy claims still holds for a live pool."""

from __future__ import annotations

from firstk.core.state import Pool, PoolState
from firstk.policy.drift import Drift, cannot_judge, drift_of, may_be_stale

_STRAYED = "has had a party, a stay, a change, a record or a floor"


def beyond_the_proofs(pool: Pool) -> str | None:
    """What the pool has had that no guarantee covers, in words that follow "this pool"."""
    summary = pool.state.summary
    causes = {
        "is a night of a calendar": summary.night,
        "was repriced": summary.policy_seq,
        "has another capacity than its policy was fitted for": summary.capacity != pool.terms.policy.capacity,
        _STRAYED: summary.strayed or summary.extra or summary.floor or summary.excess,
        "has had units come back": summary.returned,
    }
    return next((cause for cause, found in causes.items() if found), None)


def drift_in(pool: Pool) -> Drift:
    policy, summary = pool.terms.policy, pool.state.summary
    if policy.passing is None:
        why = "the threshold moves" if policy.schedule else "the policy gives no chance of passing"
        return cannot_judge("the pool was repriced" if summary.policy_seq and not policy.schedule else why)
    drift = drift_of(policy.passing, policy.capacity, *_counts(pool.state))
    return drift if drift.stale or not summary.strayed else cannot_judge(f"the pool {_STRAYED}")


def is_stale(pool: Pool) -> bool:
    """As `drift_in` says, but in a fraction of its time while the forecast holds."""
    passing = pool.terms.policy.passing
    return passing is not None and may_be_stale(passing, *_counts(pool.state)) and drift_in(pool).stale


def _counts(state: PoolState) -> tuple[int, int]:
    summary = state.summary
    return (state.arrivals, state.accepted) if summary.counted < 0 else (summary.counted, summary.passed)
