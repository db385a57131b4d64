"""The commands on a ledger, as real processes."""

import pytest

from firstk import Policy, Pools, archive
from tests.support.commands import firstk, firstk_json, from_lines
from tests.support.released import contents, objects_in, restore


@pytest.mark.parametrize(("version", "kind"), [(1, "postgres"), (2, "sqlite")])
def test_only_migrate_changes_an_earlier_format(postgres, tmp_path, version, kind):
    location = restore(postgres.new_database() if kind == "postgres" else tmp_path / "l.db", version)
    before, ledger, records = contents(location), ("--ledger", location), len(objects_in("export", version))
    assert firstk_json("status", *ledger)["format_version"] == version and firstk_json("audit", *ledger)["ok"]
    assert len(from_lines(firstk("export", *ledger).stdout)) == records
    assert f"{records} records from format {version} to 3" in firstk("migrate", "--dry-run", *ledger).stdout
    fed = from_lines(firstk("feed", "--past-gaps", *ledger).stdout)
    assert len(fed) == records and len({each["cursor"] for each in fed}) == (1 if version == 1 else records)
    assert contents(location) == before if version == 1 else contents(location)[0] == (2,)
    assert firstk_json("migrate", *ledger) == {"from": version, "to": 3, "needed": True, "migrated": True}
    assert "Nothing was changed" in firstk("migrate", *ledger).stdout


def test_the_feed_stops_at_a_gap_and_names_the_archive(tmp_path):
    with Pools(tmp_path / "l.db") as pools:
        for name in ("going", "done"):
            pools.open(name, Policy(1, 0)).offer("a", 1)
        pools.feed()
        pools.close_pool("done")
        archive(pools, tmp_path / "old.jsonl")
    stopped = firstk("feed", "--ledger", tmp_path / "l.db", "--after", 1, code=2)
    assert [each["cursor"] for each in from_lines(stopped.stdout)] == [2] and "old.jsonl" in stopped.stderr
