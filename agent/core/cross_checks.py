"""Checking that a booking's parts agree across its pools, and that a change's two bookings name each other."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping

from firstk.core.records import ACCEPTING, Particulars, Record, Story, particulars, uses_of
from firstk.core.snapshot import Key
from firstk.errors import LedgerError, shown

Stories = Callable[[Collection[Key]], Mapping[Key, Story]]
"""Reads the records of some (pool, id), all at one moment."""

_AT_ONCE = 200


class CrossChecks:
    """`expected` says whether a pool's records can be read: an export, say, may hold only some pools."""

    def __init__(self, stories: Stories, expected: Callable[[str], bool]) -> None:
        self.problems: dict[str, tuple[int, str]] = {}
        """For each pool, its first record that another pool contradicts."""
        self._stories, self._expected = stories, expected
        self._waiting: list[tuple[str, Record]] = []
        self._compared: set[tuple[str, str, str]] = set()
        self._lost_ties: dict[tuple[str, tuple[str, ...]], tuple[str, int]] = {}

    def note(self, pool: str, record: Record) -> None:
        """Take a record that follows from those of its own pool."""
        if record.id is not None and record.detail is not None and (pool, record.id, record.kind) not in self._compared:
            self._waiting.append((pool, record))
            if len(self._waiting) >= _AT_ONCE:
                self._compare()

    def finish(self, won_draws: Mapping[str, Collection[str]]) -> None:
        """`won_draws` has those of each pool's walk."""
        self._compare()
        for (id, pools), (pool, seq) in self._lost_ties.items():
            if all(id in won_draws.get(name, ()) for name in pools):
                self._fail(pool, seq, f"id {shown(id)} lost a tie whose draws it won")

    def _compare(self) -> None:
        waiting, self._waiting = self._waiting, []
        stories = self._stories({key for pool, record in waiting for key in _linked(pool, record)})
        for pool, record in waiting:
            if (pool, record.id, record.kind) in self._compared:
                continue
            id, told = record.id or "", particulars(record)
            own = stories.get((pool, id), [record])
            for other in filter(self._expected, told.uses or ()):
                theirs = stories.get((other, id), [])
                if (place := _first_difference(own, theirs)) is None:
                    self._compared.add((other, id, "decision"))
                    continue
                for name, story, rival in ((pool, own, other), (other, theirs, pool)):
                    if story:
                        seq = story[min(place, len(story) - 1)].seq
                        self._fail(
                            name, seq, f"id {shown(id)}: pool {shown(rival)} tells another story of this booking"
                        )
            if told.uses and record.reason == "tie_lost":
                self._lost_ties[id, tuple(sorted(told.uses))] = pool, record.seq
            link = told.replaced_by or (told.replaces if record.reason in ACCEPTING else None)
            if (
                link
                and self._expected(link.pool or "")
                and not _is_change(own, stories.get((link.pool or "", link.id)))
            ):
                self._fail(
                    pool, record.seq, f"id {shown(id)}: the other half of its change, {shown(link.id)}, is missing"
                )

    def _fail(self, pool: str, seq: int, problem: str) -> None:
        self.problems[pool] = min(self.problems.get(pool, (seq, problem)), (seq, problem))


def _linked(pool: str, record: Record) -> list[Key]:
    told = particulars(record)
    links = [(link.pool or "", link.id) for link in (told.replaces, told.replaced_by) if link]
    return [*((name, record.id or "") for name in uses_of(pool, record)), *links]


def _told(record: Record) -> Particulars:
    """Of a record that no walk has vouched for: one that is damaged tells nothing, and so agrees with nothing."""
    try:
        return particulars(record)
    except LedgerError:
        return Particulars()


def _same(one: Record, other: Record) -> bool:
    shared = ("kind", "time", "value", "reason", "clock", "expires")
    same_detail = one.detail == other.detail or _told(one) == _told(other)
    return same_detail and all(getattr(one, name) == getattr(other, name) for name in shared)


def _first_difference(one: Story, other: Story) -> int | None:
    for place, (mine, theirs) in enumerate(zip(one, other, strict=False)):
        if not _same(mine, theirs):
            return place
    return None if len(one) == len(other) else min(len(one), len(other))


def _is_change(one: Story, other: Story | None) -> bool:
    """Whether either of the two ends where the other was accepted in its place."""

    def follows(old: Story, new: Story) -> bool:
        by, replaces = _told(old[-1]).replaced_by, _told(new[0]).replaces
        return bool(by and replaces and (by.id, replaces.id) == (new[0].id, old[0].id) and new[0].reason in ACCEPTING)

    return other is not None and (follows(one, other) or follows(other, one))
