"""EMSR-b from the revmng package, played out of sample like the product's rules."""

from __future__ import annotations

import numpy as np
import revmng

from firstk.basics.arrays import Floats, Ints
from firstk.basics.times import YEAR_DAYS
from firstk.calendar.demand.stays import Stays
from firstk.fitting.playing.trials import Chronology

CLASSES = 8
NIGHTS_AROUND = 14


class Limits:
    """Classes are value ranges of equal size, each with its mean value and the mean and deviation of its count.

    Nesting is standard: a booking counts against its class and all dearer ones.
    """

    def __init__(self, values: Floats, round_of: Ints, rounds: int, capacity: int) -> None:
        self._edges, self._left = np.zeros(0), np.array([capacity])
        if not len(values) or not capacity:
            return
        edges = np.unique(np.quantile(values, np.arange(1, CLASSES) / CLASSES))
        edges = edges[edges > values.min()]
        self._edges = edges[np.bincount(edges.searchsorted(values, "right"), minlength=len(edges) + 1)[1:] > 0]
        classes = []
        for members in self._class_of(values) == np.arange(len(self._edges) + 1)[:, None]:
            counts = np.bincount(round_of[members], minlength=rounds)
            classes.append((max(values[members].mean(), 1e-9), counts.mean(), counts.std()))
        if len(classes) > 1:
            self._left = np.round(revmng.emsr_b(classes, capacity).booking_limits)

    def sell(self, value: float) -> bool:
        left = self._left[: self._class_of(value) + 1]
        sold = bool((left >= 1).all())
        left -= sold
        return sold

    def _class_of(self, values):
        return len(self._edges) - self._edges.searchsorted(values, "right")


def by_windows(past: Chronology, rounds: list[int], capacity: int, window: int) -> float:
    """What it earns in `rounds`, each with limits from the `window` before it."""
    earned = 0.0
    for r in rounds:
        known = past.before(r, window)[0]
        limits = Limits(known.values, known.round_of, len(known), capacity)
        earned += sum(filter(limits.sell, past.history.window(r, r + 1).values))
    return earned


def refitted(stays: Stays, first_night: int, capacity: int, every_days: float = 7) -> float:
    """What it earns on single nights, as practitioners run it.

    At each refit a night gets limits for its units left, from what the 28 nights around it a year before still had
    to come. Those that are not over yet, or lie before the log, are left out.
    """
    scored, by_start = stays.take(stays.start >= first_night), stays.take(np.argsort(stays.start, kind="stable"))
    opening, earned = np.floor(scored.time[0]), 0.0
    refits = opening + (scored.time - opening) // every_days * every_days
    sold: dict[int, int] = {}
    limits: dict[tuple[int, float], Limits] = {}
    for night, refit, value in zip(scored.start.tolist(), refits.tolist(), scored.value.tolist(), strict=True):
        if (night, refit) not in limits:
            low = max(night - YEAR_DAYS - NIGHTS_AROUND, by_start.start[0])
            high = max(low, min(night - YEAR_DAYS + NIGHTS_AROUND, int(refit)))
            like = by_start.take(np.arange(*by_start.start.searchsorted([low, high])))
            like = like.take(like.start - like.time <= night - refit)
            limits[night, refit] = Limits(like.value, like.start - low, high - low, capacity - sold.get(night, 0))
        if limits[night, refit].sell(value):
            sold[night], earned = sold.get(night, 0) + 1, earned + value
    return earned
