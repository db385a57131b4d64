"""What an adapter feeds: one allocator, or the pools of a ledger."""

from __future__ import annotations

from firstk.allocation.allocator import Allocator
from firstk.allocation.pools import Pools

Target = Allocator | Pools

MAX_BATCH = 500
"""Requests to a commit, by default. More would add latency and gain little."""


def default_pool(target: Target) -> str:
    return target.default if isinstance(target, Pools) else target.pool
