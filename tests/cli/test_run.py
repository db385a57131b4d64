import json
import os
import random
import resource
import subprocess

from firstk import Allocator, Policy, audit
from tests.support.commands import FIRSTK, firstk, firstk_json, from_lines, to_lines


def start(policy, ledger, **streams):
    return subprocess.Popen(
        [*FIRSTK, "run", "--policy", policy, "--ledger", ledger, "--seed", "s"], stdout=subprocess.PIPE, **streams
    )


def test_each_line_is_answered_once_it_is_durable(tmp_path, policy_file):
    with start(policy_file, tmp_path / "l.db", stdin=subprocess.PIPE) as process:
        for seq in (1, 2):
            process.stdin.write(to_lines([{"id": str(seq), "value": 120}]))
            process.stdin.flush()
            assert json.loads(process.stdout.readline())["seq"] == seq
            assert firstk_json("status", "--ledger", tmp_path / "l.db")["accepted"] == seq
    assert process.returncode == 0


def test_sigkill_at_random_points_changes_nothing(tmp_path):
    Policy(3000, 1, 0.5).save(tmp_path / "p.json")
    (tmp_path / "in").write_bytes(to_lines({"id": str(i), "value": i % 3, "time": i} for i in range(12_000)))
    chance, printed = random.Random(0), []

    def run(ledger, lines):
        with (tmp_path / "in").open() as stdin, start(tmp_path / "p.json", tmp_path / ledger, stdin=stdin) as process:
            answers = [process.stdout.readline() for _ in range(lines)]
            process.kill()
        return [{**json.loads(line), "repeat": None} for line in answers]

    calm = run("calm.db", 12_000)
    for lines in [*sorted(chance.sample(range(11_000), 6)), 12_000]:
        printed.append(run("killed.db", lines))
    assert all(answers == calm[: len(answers)] for answers in printed)
    one, other = (
        from_lines(firstk("export", "--ledger", tmp_path / name).stdout)[1:] for name in ("calm.db", "killed.db")
    )
    assert [{**each, "unix_time": 0} for each in one] == [{**each, "unix_time": 0} for each in other]


def test_a_full_disk_is_an_error_and_never_an_unrecorded_accept(tmp_path):
    Policy(10**6, 0).save(tmp_path / "p.json")
    arguments, lines = (
        ("run", "--policy", tmp_path / "p.json", "--ledger", tmp_path / "l.db"),
        to_lines({"id": str(i), "value": 1} for i in range(6000)),
    )
    done = firstk(
        *arguments,
        stdin=lines,
        code=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)),
    )
    answers = from_lines(done.stdout)
    accepted = [each["id"] for each in answers if each.get("accepted")]
    assert len(answers) == 6000 and {each["error"]["code"] for each in answers if "error" in each} == {
        "ledger_unavailable"
    }
    with Allocator(None, tmp_path / "l.db") as allocator:
        assert accepted and [record["id"] for record in list(allocator.export())[1:]] == accepted
    assert (
        all(each["accepted"] for each in from_lines(firstk(*arguments, stdin=lines).stdout))
        and audit(tmp_path / "l.db")[0].ok
    )


def test_a_pipe_that_does_not_block_is_waited_for(tmp_path, policy_file):
    source, sink = os.pipe()
    os.set_blocking(source, False)
    with start(policy_file, tmp_path / "l.db", stdin=source) as process:
        for seq in (1, 2, 3):
            os.write(sink, to_lines([{"id": str(seq), "value": 1}]))
            assert json.loads(process.stdout.readline())["seq"] == seq
        os.close(sink)
    os.close(source)
    assert process.returncode == 0


def test_a_seed_is_checked_without_a_policy_too(tmp_path, policy_file):
    firstk("run", "--policy", policy_file, "--ledger", tmp_path / "l.db", "--seed", "one")
    assert "another seed" in firstk("run", "--ledger", tmp_path / "l.db", "--seed", "other", code=2).stderr
