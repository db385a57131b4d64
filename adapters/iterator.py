"""Deciding on an iterable, lazily."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from firstk.adapters.target import Target, answers_to
from firstk.core.answers import Answer
from firstk.core.requests import RequestLike


def decide_each(target: Target, requests: Iterable[RequestLike], *, allow_record: bool = True) -> Iterator[Answer]:
    """Yield the answer to each request. None is taken from `requests` before its answer is asked for.

    Where others write the requests, turn `allow_record` off: a `record` passes every price and limit.

    >>> from firstk import Allocator, Policy
    >>> answers = decide_each(Allocator(Policy(5, 100)), [("a", 120), ("b", -1), ("c", 80)])
    >>> [getattr(answer, "reason", None) or answer.code for answer in answers]
    ['above_threshold', 'invalid_value', 'below_threshold']
    """
    for request in requests:
        yield answers_to(target, [request], allow_record)[0]
