"""What an adapter feeds: one allocator, or the pools of a ledger."""

from __future__ import annotations

from collections.abc import Sequence

from firstk.allocation.allocator import Allocator
from firstk.allocation.pools import Pools
from firstk.core.answers import Answer
from firstk.core.requests import RequestLike, checked_request
from firstk.errors import FirstkError, LedgerError

Target = Allocator | Pools

MAX_BATCH = 500
"""Requests to a commit, by default. More would add latency and gain little."""


def default_pool(target: Target) -> str:
    return target.default if isinstance(target, Pools) else target.pool


def answer_all(target: Target, requests: Sequence[RequestLike | FirstkError]) -> list[Answer]:
    """One answer for each request, even if the ledger fails."""
    checked = [checked_request(request) for request in requests]
    try:
        return target.apply(checked)
    except LedgerError as error:
        return [each if isinstance(each, FirstkError) else error.about(each.id) for each in checked]
