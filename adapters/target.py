"""What an adapter feeds: one allocator, or the pools of a ledger."""

from __future__ import annotations

from collections.abc import Iterable

from firstk.adapters import wire
from firstk.allocation.allocator import Allocator
from firstk.allocation.failures import answer_all
from firstk.allocation.pools import Pools
from firstk.core.answers import Answer
from firstk.core.requests import RequestLike, checked_request

Target = Allocator | Pools

MAX_BATCH = 500
"""Requests to a commit, by default. More would add latency and gain little."""


def default_pool(target: Target) -> str:
    return target.default if isinstance(target, Pools) else target.pool


def answers_to(target: Target, requests: Iterable[RequestLike], allow_record: bool) -> list[Answer]:
    if allow_record:
        return answer_all(target.apply, requests)
    messages = (wire.Message(checked_request(each)) for each in requests)
    return answer_all(target.apply, [wire.without_record(each, "allow_record is false").request for each in messages])
