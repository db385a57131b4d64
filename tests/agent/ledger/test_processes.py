"""Durable ledgers under real processes."""

import json
import random
import shutil
import subprocess
import sys

import pytest

from firstk import Allocator, LedgerError, Policy, audit
from tests.support.commands import firstk
from tests.support.racing import in_child, race
from tests.support.servers import wait_until

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

WORKER = """
import json, sys
from firstk import Allocator, Policy
location, name, capacity, count = sys.argv[1:]
with Allocator(Policy(int(capacity), 1, 0.5), location) as allocator:
    for i in range(int(count)):
        arrivals = [(f"{name}-{i}", 1 + i % 2), (f"shared-{i}", 2)]
        for decision in allocator.offer_many(arrivals) if i % 2 else [allocator.offer(*each) for each in arrivals]:
            print(json.dumps(decision.to_dict()), flush=True)
"""


def start(folder, location, name, capacity, count):
    with (folder / f"{name}.out").open("a") as out:
        out.write("\n")
        out.flush()
        return subprocess.Popen(
            [sys.executable, "-c", WORKER, location, str(name), str(capacity), str(count)], stdout=out
        )


def check_answers(folder, location, capacity, arrivals):
    with Allocator(None, location) as allocator:
        stored = {record["id"]: record for record in allocator.export() if record["kind"] == "decision"}
        allocator.close_pool()
    assert len(stored) == arrivals and sum(record["accepted"] for record in stored.values()) == capacity
    answers = [
        json.loads(line)
        for path in folder.glob("*.out")
        for line in path.read_text().splitlines()
        if line.endswith("}")
    ]
    assert {answer["id"] for answer in answers} == set(stored)
    assert all(
        answer[name] == stored[answer["id"]][name] for answer in answers for name in ("seq", "reason", "remaining")
    )
    assert audit(location)[0].ok


def test_eight_processes_accept_exactly_k(tmp_path, location):
    workers = [start(tmp_path, location, name, 700, 200) for name in range(8)]
    assert [worker.wait() for worker in workers] == [0] * 8
    check_answers(tmp_path, location, 700, 9 * 200)


def test_killed_workers_and_a_crashed_server_lose_no_answer(tmp_path, postgres):
    location, chance = postgres.new_database(), random.Random(1)
    workers = [start(tmp_path, location, name, 2000, 400) for name in range(8)]

    def has_passed(arrivals):
        # One that was just starting when the server went down reports that, as it should, and is run again.
        for name, worker in enumerate(workers):
            if worker.poll():
                workers[name] = start(tmp_path, location, name, 2000, 400)
        return watcher.status().arrivals > arrivals

    try:
        with Allocator(Policy(2000, 1, 0.5), location) as watcher:
            for step in range(1, 9):
                wait_until(lambda step=step: has_passed(200 * step))
                victim = chance.randrange(8)
                workers[victim].kill()
                workers[victim].wait()
                if step % 4 == 2:
                    postgres.crash()
                    postgres.start()
                workers[victim] = start(tmp_path, location, victim, 2000, 400)
        for name, worker in enumerate(workers):
            assert worker.wait() == 0 or start(tmp_path, location, name, 2000, 400).wait() == 0
    finally:
        for worker in workers:
            worker.kill()
    check_answers(tmp_path, location, 2000, 9 * 400)


def test_workers_that_race_for_stays_and_are_killed_leave_whole_bookings(tmp_path, location):
    kinds = race(location, tmp_path, workers=4, turns=60, kills=12)
    assert kinds.keys() >= {
        "sold_out",
        "release",
        "expire",
        "replace",
        "recorded",
        "passed_over",
        "excess",
        "slept",
        "upgrade",
    }


def test_an_allocator_survives_a_fork(location):
    allocator = Allocator(Policy(150, 0), location)

    def allocate(name):
        for i in range(100):
            allocator.offer(f"{name}-{i}", 1)

    allocator.offer("parent", 1)
    children = [in_child(allocate, name) for name in range(4)]
    allocator.offer("parent again", 1)
    allocator.close()
    assert [child.join() or child.exitcode for child in children] == [0] * 4
    with Allocator(None, location) as after:
        assert (after.status().accepted, after.status().arrivals) == (150, 402) and audit(location)[0].ok


def test_a_forked_copy_of_a_memory_ledger_sells_nothing():
    allocator = Allocator(Policy(1, 0))

    def refused():
        with pytest.raises(LedgerError, match="parent process"):
            allocator.offer("child", 1)

    child = in_child(refused)
    assert (child.join() or child.exitcode) == 0 and allocator.offer("parent", 1).accepted


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has locks that outlast the close of another descriptor")
@pytest.mark.parametrize("resumed", [False, True])
def test_a_host_that_reads_its_ledger_file_does_not_oversell(tmp_path, resumed):
    path = tmp_path / "l.db"
    if resumed:
        Allocator(Policy(1, 0), path).close()
    with Allocator(Policy(1, 0), path) as allocator:
        Allocator(None, path).close()
        shutil.copytree(tmp_path, tmp_path / "backup")
        firstk("status", "--ledger", path)
        assert allocator.offer("mine", 1).accepted
        assert json.loads(firstk("run", "--ledger", path, stdin=b'{"id": "theirs", "value": 1}').stdout)["seq"] == 2
    assert not (tmp_path / "l.db-wal").exists() and audit(path)[0].records == 3
