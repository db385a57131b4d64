"""Sampling and binning without jumps, so that one more request changes a forecast and its prices only a little."""

from __future__ import annotations

import math

import numpy as np

from firstk.basics.arrays import Floats, Ints

GOLDEN = (math.sqrt(5) - 1) / 2
"""Its multiples, less their whole parts, cover 0 to 1 evenly."""


def hashed(*columns: Ints | Floats) -> Floats:
    """For each row a lot: a number from 0 to 1 that looks random, and depends on no other row."""
    state = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        state = (state + column.astype(np.float64).view(np.uint64)) * np.uint64(0xBF58476D1CE4E5B9)
        state ^= state >> np.uint64(31)
        state *= np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(29)
    return np.asarray((state >> np.uint64(11)) * 2.0**-53, np.float64)


def softly(lots: Floats, chances: Floats | float) -> Floats:
    """The weights of a sample that takes each with about its chance, and fades it out from 0.75 to 1.25 times that.

    Their mean is 1.
    """
    chances = np.clip(chances, 1e-300, 4 / 3)
    mean = chances - np.maximum(1.25 * chances - 1, 0) ** 2 / chances
    return np.asarray((2.5 - 2 * lots / chances).clip(0, 1) / mean)


class Between:
    """Rows that each lie between two bins, and belong to both by their nearness."""

    def __init__(self, rows: Ints, places: Floats, shape: tuple[int, int]) -> None:
        """Each has one of `rows` of a table of this shape, and one of `places` from its first bin to its last."""
        lower = np.minimum(places.astype(np.int64), shape[1] - 2)
        self._cells, self._upper, self._shape = rows * shape[1] + lower, places - lower, shape

    def summed(self, amounts: Floats) -> Floats:
        whole, upper = (
            np.bincount(self._cells, each, math.prod(self._shape)) for each in (amounts, amounts * self._upper)
        )
        table = np.maximum(whole - upper, 0.0)
        table[1:] += upper[:-1]
        return np.asarray(table.reshape(self._shape))

    def read(self, table: Floats) -> Floats:
        return np.asarray(table.take(self._cells) * (1 - self._upper) + table.take(self._cells + 1) * self._upper)
