import json

import pytest
from typer.testing import CliRunner

from firstk import Forecast, Policy, Pools, fit, open_ledger
from firstk.cli import app
from tests.support import released
from tests.support.commands import firstk, firstk_json, from_lines, to_lines


def commands_on(ledger):
    """What a command prints, in this process."""
    return lambda *given: CliRunner().invoke(app, [*given, "--ledger", ledger], catch_exceptions=False).stdout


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


@pytest.mark.parametrize("version", released.VERSIONS)
def test_looking_changes_no_released_ledger(tmp_path, version):
    ledger = released.restore(str(tmp_path / "old.db"), version)
    decision = next(each for each in released.objects_in("export", version) if each["kind"] == "decision")
    before, pool = released.contents(ledger), decision["pool"]
    said = commands_on(ledger)

    assert f"The ledger has format {version}. This release writes format 3" in said("status")
    assert json.loads(said("pool", "list", "--json"))["format_version"] == version
    assert json.loads(said("lookup", decision["id"], "--pool", pool, "--json"))["value"] == decision["value"]
    assert "holds" in json.loads(said("holds", "--json")) and ":" in said("pool", "digest", pool)
    with open_ledger(ledger, read_only=True) as store:
        on_sale = next(each.pool for each in Pools(store).statuses() if not (each.closed or each.paused))
    assert "room" in said("quote", "--pool", on_sale) and released.contents(ledger) == before


def test_status_opens_with_what_is_assured_and_ends_with_what_is_wrong(tmp_path):
    ledger, policy = str(tmp_path / "l.db"), fit(Forecast.from_history([range(r, 2000 + r, 4) for r in range(7)]), 50)
    said = commands_on(ledger)

    with Pools(ledger) as pools:
        pools.open("default", policy).offer_many((id, 5000) for id in range(40))
        alone = said("status")
        pools.open("spare", Policy(2, 0)).offer("a", 1, quantity=2)
    assert alone.startswith(f"{policy.assured_text} It assumes:\n  - {policy.assurance.assumptions[0]}")
    assert "arrivals pass too often" in alone and alone.endswith("The ledger has format 3.\n")
    assert json.loads(said("pool", "resize", "spare", "-k", "1", "--force", "--json"))["excess"] == 1
    both = said("status")
    assert both.startswith("Pool 'default': From 7 rounds") and "Pool 'spare': more units are out" in both
    assert "Pool 'default': The forecast is stale" in both and json.loads(said("status", "--json"))["excess"] == 1


def test_recording_and_asking_from_the_command_line(tmp_path):
    said = commands_on(ledger := str(tmp_path / "l.db"))
    with Pools(ledger) as pools:
        for name, price in (("economy", 50), ("business", 20)):
            pools.open(name, Policy(2, price))
        assert "it was recorded" in said("record", "ota", "0", "--pool", "business", "--quantity", "3")
        assert pools["business"].status().excess == 1
        assert json.loads(said("quote", "--any-of", "business", "--any-of", "economy=2", "--json"))["price"] == 100
        said("record", "fewer", "0", "--pool", "business", "--replaces", "ota")
    assert "In its place stands 'fewer'" in said("release", "ota", "--pool", "business")
