"""The claims on a pool's rooms: its own guests', and those that upgrades bring from below or pass on above.

A type's last room is needed at some value if its own guests, and those whom the types below cannot house, outnumber
its rooms and those that the types above can spare. Along a chain that takes one pass up and one down.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from firstk.basics.arrays import Floats
from firstk.calendar.demand.upgrades import Upgrades

_EDGE = math.sqrt(5)


class Claims(NamedTuple):
    """An uncertain number of units, by night and bin of values."""

    mean: Floats
    common: Floats
    """Its deviation through the error that the forecast makes for all types alike."""
    variance: Floats
    """From all other causes."""

    def plus(self, other: Claims) -> Claims:
        return Claims(self.mean + other.mean, self.common + other.common, self.variance + other.variance)

    def negated(self) -> Claims:
        return Claims(-self.mean, -self.common, self.variance)

    def positive(self) -> Claims:
        """The moments of the number where it is above zero, and of zero elsewhere."""
        total = self.variance + self.common**2 + 1e-12
        spread = np.sqrt(total)
        ratio = (self.mean / spread).clip(-4, 4)
        chance = below(ratio)
        mean = np.maximum(self.mean * chance + spread * 0.4 * np.exp(-0.5 * ratio**2), np.maximum(self.mean, 0))
        return Claims(mean, self.common * chance, (total * chance**1.5 - (self.common * chance) ** 2).clip(0))


def below(deviations: Floats) -> Floats:
    """The distribution function of a bell curve that ends at 2.2 deviations, so that a safe night has no price."""
    place = (deviations * (1 / _EDGE)).clip(-1, 1)
    return np.asarray(0.5 + place * (0.75 - 0.25 * place * place))


def neighbours(upgrades: Upgrades, excess: list[Claims]) -> list[tuple[Claims | None, Claims | None]]:
    """From each type's claims beyond its own rooms: the guests left over below it, and the rooms to spare above it.

    Either may be negative, and then counts as none. It is None where there is no such type.
    """

    @functools.cache
    def beyond(kind: int, seen_from: int) -> Claims:
        over, spare = around(kind, seen_from)
        claims = excess[kind] if over is None else excess[kind].plus(over.positive())
        return claims if spare is None else claims.plus(spare.positive().negated())

    def around(kind: int, seen_from: int) -> tuple[Claims | None, Claims | None]:
        def joined(others: list[int], turn: Callable[[Claims], Claims]) -> Claims | None:
            parts = [turn(beyond(each, kind)) for each in others if each != seen_from]
            if len(parts) > 1:
                return functools.reduce(Claims.plus, map(Claims.positive, parts))
            return parts[0] if parts else None

        return joined(upgrades.lower(kind), lambda claims: claims), joined(upgrades.higher(kind), Claims.negated)

    return [around(kind, kind) for kind in range(upgrades.size)]
