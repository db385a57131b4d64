"""What a pool's status claims of its policy, in the words of both `firstk status` and the page."""

from __future__ import annotations

from firstk.core.answers import PoolStatus
from firstk.policy import floor_percent


def claim_of(status: PoolStatus) -> str:
    """The status's `assumptions` go with it."""
    if status.assured is not None or status.guarantee is None:
        return status.assured_text
    share = floor_percent(status.guarantee)
    return f"{status.assured_text} If the forecast is exact, it keeps at least {share} of what a prophet would."
