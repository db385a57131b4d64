import pytest

from tests.support.commands import firstk, firstk_json, from_lines, to_lines


def test_pools_from_the_command_line(tmp_path, policy_file, location):
    ledger = ("--ledger", location)
    opened = firstk_json("pool", "open", "[red]night", *ledger, "--policy", policy_file)
    requests = [{"id": id, "value": 120, "pool": "[red]night", "hold": 600} for id in ("a", "b")]
    assert [each["remaining"] for each in from_lines(firstk("run", *ledger, stdin=to_lines(requests)).stdout)] == [2, 1]
    assert "confirmed" in firstk("confirm", "a", *ledger, "--pool", "[red]night").stdout
    assert firstk_json("release", "b", *ledger, "--pool", "[red]night")["remaining"] == 2
    assert firstk_json("pool", "resize", "[red]night", *ledger, "--capacity", 9)["remaining"] == 8
    assert "[red]night" in firstk("pool", "list", *ledger).stdout
    before = firstk("export", *ledger).stdout
    assert firstk_json("pool", "close", "[red]night", *ledger)["seed"] not in before
    assert firstk_json("copy", *ledger, "--to", tmp_path / "copy.db") == {"pools": {"[red]night": 7}}
    export = firstk("export", "--ledger", tmp_path / "copy.db").stdout
    (tmp_path / "e.jsonl").write_text(export)
    assert firstk_json("audit", *ledger) == firstk_json(
        "audit", tmp_path / "e.jsonl", "--seed-hash", opened["seed_hash"]
    )
    (tmp_path / "e.jsonl").write_text(export.replace('"accepted": true', '"accepted": false'))
    assert "record 1" in firstk("audit", tmp_path / "e.jsonl", code=1).stdout


@pytest.mark.parametrize("command", ["status", "export", "audit", "run"])
def test_a_mistyped_ledger_is_not_created(tmp_path, command):
    assert "no such ledger" in firstk(command, "--ledger", tmp_path / "typo.db", code=2).stderr
    assert not list(tmp_path.iterdir())
