"""Who was turned away: the requests by value, length, size, lead time and group."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.basics.times import DAY_SECONDS
from firstk.replay.scoring.gains import money
from firstk.replay.scoring.results import BookingReplay, Replay

_MOST_GROUPS = 8


@attrs.frozen
class Kind:
    """`refused` and `first_come` are the shares of its requests that each turned away."""

    label: str
    requests: int
    refused: float
    first_come: float
    gain: float


def kinds(shown: Replay, unit: str) -> dict[str, list[Kind]]:
    """Under each heading that tells the requests apart. Those that were cancelled are left out."""
    own, first_come, stayed = shown.play.accepted, shown.first_come_accepted, shown.stayed
    gains = shown.log.history.values * (own.astype(np.float64) - first_come)
    tables = {}
    for heading, labels, codes in _divisions(shown, unit):
        requests, refused, by_first_come, gain = (
            np.bincount(codes, each * stayed, len(labels)) for each in (np.ones(len(codes)), ~own, ~first_come, gains)
        )
        tables[heading] = [
            Kind(labels[k], int(requests[k]), refused[k] / requests[k], by_first_come[k] / requests[k], gain[k])
            for k in np.flatnonzero(requests).tolist()
        ]
    return {heading: rows for heading, rows in tables.items() if len(rows) > 1}


def _divisions(shown: Replay, unit: str) -> Iterator[tuple[str, Sequence[str], Ints]]:
    history, terms = shown.log.history, shown.log.terms
    rates = shown.rates if isinstance(shown, BookingReplay) else history.values
    edges = np.unique(np.quantile(rates, [0.25, 0.5, 0.75], method="higher"))
    names = [money(each) for each in edges.tolist()]
    labels = [f"below {names[0]}", *map("{} to {}".format, names, names[1:]), f"{names[-1]} or more"]
    heading = {"night": "Rate a night", "pool": "Value a unit"}.get(unit, "Value")
    yield "Score" if shown.policy.lower_is_better else heading, labels, edges.searchsorted(rates, "right")
    if terms is not None:
        yield "Nights", *_bands(terms.nights, (1, 2, 4, 7))
        yield "Units", *_bands(terms.quantity, (1, 2, 5, 15))
    if terms is not None and terms.type is not None:
        yield "Room type", [name or "(none)" for name in terms.type_names], terms.type
    if history.clock == "date" and history.times is not None:
        yield "Days booked ahead", *_bands(np.ceil(-history.times / DAY_SECONDS), (0, 8, 31, 91))
    if history.groups is not None:
        largest = np.argsort(-np.bincount(history.groups), kind="stable")
        labels = [history.group_names[each] or "(none)" for each in largest[:_MOST_GROUPS]]
        yield "Group", [*labels, "all others"], np.minimum(np.argsort(largest), len(labels))[history.groups]


def _bands(numbers: Floats | Ints, starts: tuple[int, ...]) -> tuple[list[str], Ints]:
    labels = [f"{low}" if high == low + 1 else f"{low} to {high - 1}" for low, high in itertools.pairwise(starts)]
    return [*labels, f"{starts[-1]} or more"], np.searchsorted(starts[1:], numbers, "right")
