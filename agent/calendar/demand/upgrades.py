"""Which room types stand above which."""

from __future__ import annotations

from collections.abc import Sequence

import attrs


@attrs.frozen
class Upgrades:
    """The steps from a type to one just above it."""

    size: int
    steps: tuple[tuple[int, int], ...]
    """Each as the lower type and the higher, with all steps into a type before those out of it."""

    @classmethod
    def of(cls, size: int, choices: Sequence[Sequence[int]]) -> Upgrades:
        """`choices` has, for each type, all that it may be given, however far above."""
        above = [set(choices[each]) - {each} if choices else set() for each in range(size)]
        lowest_first = sorted(range(size), key=lambda each: -len(above[each]))
        nearest = [sorted(each.difference(*(above[high] for high in each))) for each in above]
        return cls(size, tuple((low, high) for low in lowest_first for high in nearest[low]))

    def higher(self, kind: int) -> list[int]:
        return [high for low, high in self.steps if low == kind]

    def lower(self, kind: int) -> list[int]:
        return [low for low, high in self.steps if high == kind]

    def upward(self, kind: int) -> list[int]:
        """The type itself, and all that its guests may be moved to."""
        return list(dict.fromkeys([kind, *(each for high in self.higher(kind) for each in self.upward(high))]))

    def without_loops(self) -> Upgrades:
        """Where chains part and meet again, with one of the ways left out."""
        steps, trees = [], list(range(self.size))
        for low, high in self.steps:
            if trees[low] != trees[high]:
                steps.append((low, high))
                trees = [trees[low] if tree == trees[high] else tree for tree in trees]
        return Upgrades(self.size, tuple(steps))

    def apart(self) -> Upgrades:
        """With only the first step into each type, so that no room is counted on by two chains."""
        return Upgrades(self.size, tuple((low, high) for low, high in self.steps if low == self.lower(high)[0]))
