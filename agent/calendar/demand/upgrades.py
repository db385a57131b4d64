"""Which room types stand above which."""

from __future__ import annotations

from collections.abc import Sequence

import attrs


@attrs.frozen
class Upgrades:
    """The steps from a type to one just above it. Where chains part and meet again, one way up is left out."""

    size: int
    steps: tuple[tuple[int, int], ...]
    """Each as the lower type and the higher, with all steps into a type before those out of it."""

    @classmethod
    def of(cls, size: int, choices: Sequence[Sequence[int]]) -> Upgrades:
        """`choices` has, for each type, those that it may be given."""
        above = [set(choices[each]) - {each} if choices else set() for each in range(size)]

        def height(kind: int) -> int:
            return max((1 + heights[each] for each in above[kind]), default=0)

        heights = [0] * size
        for _ in range(size):
            heights = list(map(height, range(size)))
        steps, trees = [], list(range(size))
        for low in sorted(range(size), key=lambda each: -heights[each]):
            for high in sorted(above[low].difference(*(above[each] for each in above[low]))):
                if trees[low] != trees[high]:
                    steps.append((low, high))
                    trees = [trees[low] if tree == trees[high] else tree for tree in trees]
        return cls(size, tuple(steps))

    def higher(self, kind: int) -> list[int]:
        return [high for low, high in self.steps if low == kind]

    def lower(self, kind: int) -> list[int]:
        return [low for low, high in self.steps if high == kind]

    def upward(self, kind: int) -> list[int]:
        """The type itself, and all that its guests may be moved to."""
        return [kind, *(each for high in self.higher(kind) for each in self.upward(high))]

    def apart(self) -> Upgrades:
        """With only the first step into each type, so that no room is counted on by two chains."""
        return Upgrades(self.size, tuple((low, high) for low, high in self.steps if low == self.lower(high)[0]))
