"""Faults before, in and after each step of a real ledger, put in at its public methods."""

import copy
import functools
from collections import Counter

from firstk import LedgerError

WRITES = ("create", "append", "update")
READS = (
    "seed", "state", "states", "page", "holds", "stories", "claims", "documents", "find_pools", "overdue", "feed",
)  # fmt: skip


class Faults:
    """While it is armed, one step at most goes wrong.

    - before: the step fails and does nothing.
    - in: a write fails part of the way through.
    - after: the step is done, and its answer is lost.
    - cut: `cut()` breaks the real connections, before the step or under its locks, and the ledger must carry on.
    - overtaken: `rival()` gets in first, and what the caller has read so far is stale.
    """

    def __init__(self, chance, rival, cut=None):
        self.chance, self.rival, self.cut = chance, rival, cut
        self.counts = Counter()
        self.armed = self.committed = self._racing = False
        self._depth = 0

    @property
    def failures(self):
        return sum(count for (_, phase), count in self.counts.items() if phase != "overtaken")

    def arm(self, armed, racing=True):
        self.armed, self._racing, self.committed = armed, racing, False

    def wrap(self, ledger):
        for name in (*WRITES, *READS):
            setattr(ledger, name, functools.partial(self._step, ledger, name, getattr(ledger, name)))
        return ledger

    def _step(self, ledger, name, method, *arguments, **options):
        phase = self._phase(name)
        if phase == "before":
            raise _failure()
        if phase == "overtaken":
            self.rival()
            self.committed = False
        if phase == "cut" and name == "update":
            arguments = (*arguments[:2], self._cutting(arguments[2]))
        elif phase == "cut":
            self.cut()
        self._depth += 1
        try:
            if phase == "in":
                getattr(self, f"_break_{name}")(ledger, method, *arguments)
                raise _failure()
            result = method(*arguments, **options)
        finally:
            self._depth -= 1
        self.committed |= name == "update" or (name == "append" and result)
        if phase == "after":
            raise _failure()
        return result

    def _phase(self, name):
        if not self.armed or self.chance.random() > {"create": 0.7, "append": 0.8, "update": 0.4}.get(name, 0.04):
            return None
        phases = ["before", "after"]
        if name in WRITES:
            phases += ["in", *["overtaken"] * (self._racing and not self.committed and not self._depth)]
        if self.cut and self.chance.random() < 0.05:
            phases = ["cut"]
        kind = name if name in WRITES else "read"
        untried = [phase for phase in phases if not self.counts[kind, phase]]
        self.armed, phase = False, self.chance.choice(untried or phases)
        self.counts[kind, phase] += 1
        return phase

    def _cutting(self, work):
        cuts = [self.cut]

        def cutting(snapshot):
            commit = work(snapshot)
            while cuts:
                cuts.pop()()
            return commit

        return cutting

    def _break_create(self, ledger, create, pool, seed, records, state):
        def cut_short():
            yield from records
            raise _failure()

        create(pool, seed, cut_short(), state)

    def _break_append(self, ledger, append, steps):
        """The store itself refuses the last row, when it has taken the others."""
        assert not append([*steps, copy.copy(steps[-1])]), "a record was stored twice"

    def _break_update(self, ledger, update, scope, now, work):
        def failing(snapshot):
            commit = work(snapshot)
            if not commit.steps or ledger.location == "memory":  # there, nothing comes between the work and its end
                raise _failure()
            commit.steps.append(commit.steps[-1])
            return commit

        try:
            update(scope, now, failing)
        except LedgerError:
            return
        raise AssertionError("a record was stored twice")


def _failure():
    return LedgerError("an injected fault", code="injected")
