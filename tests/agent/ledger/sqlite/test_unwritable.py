"""A ledger that one process may only read, while others write it."""

import contextlib
import multiprocessing
import os
import tempfile
from pathlib import Path

import pytest

from firstk import Allocator, FirstkError, Policy, Pools, audit, open_ledger
from tests.support.racing import in_child
from tests.support.released import VERSIONS, restore

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


@pytest.fixture
def path():
    with tempfile.TemporaryDirectory() as folder:  # pytest's own is closed to other users
        yield Path(folder, "l.db")


@contextlib.contextmanager
def reader(path, folder_mode=0o555):
    """Gives a function that has an expression of `pools` worked out in a process that may not write."""
    ours, theirs = multiprocessing.Pipe()

    def serve():
        import structlog  # noqa: F401  another user may be unable to read it

        if os.geteuid() == 0:  # permissions do not bind root
            os.setuid(65534)
        with Pools(path) as pools:
            while True:
                expression = theirs.recv()
                try:
                    theirs.send(eval(expression, {"pools": pools, "audit": audit}))
                except FirstkError as error:
                    theirs.send(str(error))

    def ask(expression):
        modes = {path: 0o444, path.parent: folder_mode} | dict.fromkeys(path.parent.glob("l.db-*"), 0o444)
        for each, mode in modes.items():
            each.chmod(mode)
        try:
            if not children:
                children.append(in_child(serve))
            ours.send(expression)
            assert ours.poll(60)
            return ours.recv()
        finally:
            for each in modes:
                each.chmod(each.stat().st_mode | 0o200)

    children = []
    try:
        yield ask
    finally:
        for child in children:
            child.kill()


@pytest.mark.parametrize("folder_mode", [0o555, 0o777])
def test_it_stays_current_as_writers_come_and_go(path, folder_mode):
    Allocator(Policy(4, 0), path).close()
    with reader(path, folder_mode) as ask:
        left = "pools['default'].remaining"
        assert ask(left) == 4 and list(path.parent.iterdir()) == [path]
        with Allocator(None, path) as brief:
            brief.offer("a", 1)
        assert ask(left) == 3
        with Pools(path) as lasting:
            for id, remaining in (("b", 2), ("c", 1)):
                lasting.offer(id, 1)
                assert ask(left) == remaining
            assert "permissions" in ask("pools.feed()")
            assert ask("len(pools.feed())") != len(lasting.feed()) == ask("len(pools.feed())") == 4
        with Allocator(None, path) as brief:
            brief.offer("d", 1)
        assert (ask(left), ask("pools.lookup('d').state")) == (0, "booked")
        assert "permissions" in ask("pools.offer('e', 1)") and "permissions" in ask("pools.ledger.check()")


@pytest.mark.parametrize("version", [*VERSIONS, None])
def test_a_backup_is_audited_and_left_as_it_is(path, version):
    restore(path, version or 2)
    if version is None:
        open_ledger(path).close()
    before = path.read_bytes()
    with reader(path) as ask:
        assert ask("{each.ok for each in audit(pools.ledger)}") == {True}
        assert ask("pools.ledger.format_version") == (version or 3)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]
