"""What became of each arrival of a history, whether a policy was played over it or a ledger recorded it."""

from __future__ import annotations

from collections.abc import Callable
from typing import get_args

import attrs
import numpy as np
from numpy.typing import NDArray

from firstk.basics.arrays import Bools, Floats
from firstk.core.records import ACCEPTING, Reason

REASONS: tuple[Reason, ...] = get_args(Reason)
ABOVE, TIE_WON, TIE_LOST, BELOW, SOLD_OUT, RECORDED = range(6)
_ACCEPTS = np.array([reason in ACCEPTING for reason in REASONS])

Draws = Callable[[int, int], float]
"""The tie draw, given the index of a round and of an arrival in the history."""


@attrs.frozen(eq=False)
class Play:
    """For each arrival, the index of its reason in `REASONS` and the threshold that it met."""

    reasons: NDArray[np.int8]
    thresholds: Floats

    @property
    def accepted(self) -> Bools:
        return _ACCEPTS[self.reasons]
