"""What users stored with a release must open in every later one. Never regenerate the files in formats/.

The files named busy-* and hotel-* each come from one run of the release that wrote that format: its ledger on each
database, the export of that, and, in the sequel, how that release went on to answer. The hotel has two calendars with
refits, overbooking, holds and an archive, changes that added nothing and were refused, and slept nights given back.
"""

import contextlib
import json
import sqlite3

import pytest

from firstk import Calendar, FirstkError, Policy, Pools, archive, audit, audit_export, copy_ledger, open_ledger
from tests.support.released import FORMATS, VERSIONS, check_whole, contents, objects_in, restore

POLICIES = {
    "ties": "static-v1.json",
    "costs": "costs-v1.json",
    "numeric": "adaptive-v1.json",
    "2027-07-01": "dated-v1.json",
}


def test_version_1(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "l.db")) as db:
        db.executescript((FORMATS / "sqlite-v1.sql").read_text())
    closed, still_open = audit(tmp_path / "l.db")
    assert closed.ok and still_open.ok and audit_export(FORMATS / "export-v1.jsonl") == [closed]
    with Pools(tmp_path / "l.db") as pools:
        assert pools.open("closed", Policy.load(FORMATS / "static-v1.json")).policy.guarantee > 0.729
        adaptive = pools.open("open", Policy.load(FORMATS / "adaptive-v1.json"))
        assert adaptive.offer("b", 200).repeat and adaptive.offer("c", 1, 2.5).accepted


@pytest.mark.parametrize("name", ["static-v1.json", "costs-v1.json", "dated-v1.json"])
def test_a_policy_of_version_1_is_saved_as_it_was(name, tmp_path):
    Policy.load(FORMATS / name).save(tmp_path / name)
    assert json.loads((tmp_path / name).read_text()) == json.loads((FORMATS / name).read_text())


@pytest.mark.parametrize("version", VERSIONS)
def test_a_ledger_opens_whole_and_its_digests_verify_before_and_after_its_migration(location, tmp_path, version):
    before, export = contents(restore(location, version)), objects_in("export", version)
    digests = {each["pool"]: each["digest"] for each in export if each["kind"] == "close"}
    with open_ledger(location, read_only=True) as ledger:
        check_whole(ledger, version)
        verdicts = audit(ledger)
        assert ledger.format_version == version
    assert [each.pool for each in verdicts if each.ok] == [each["pool"] for each in export if each["kind"] == "open"]
    assert {each.pool: each.digest for each in verdicts if each.closed} == digests and len(digests) == 2
    assert {each.pool: each.digest for each in audit_export(export) if each.ok} == digests
    copy_ledger(location, tmp_path / "copy.db")
    assert contents(location) == before
    with open_ledger(location) as ledger:
        check_whole(ledger, version)
    assert audit(location) == audit(tmp_path / "copy.db") == verdicts


@pytest.mark.parametrize("version", VERSIONS)
def test_its_pools_go_on_as_that_release_did(location, clock, version):
    with Pools(restore(location, version), now=clock) as pools:
        for name, file in POLICIES.items() if version == 1 else ():
            pools.open(name, Policy.load(FORMATS / file))
        for turn in objects_in("sequel", version):
            clock.now, wanted = turn["now"], turn["answer"]
            found = answer(pools, turn["request"])
            # An adaptive policy takes logarithms, whose last digit may differ between machines.
            assert {name: found.get(name) for name in wanted} == wanted | close_to(wanted, "price", "thresholds"), turn
    assert all(each.ok and (each.closed or version > 1) for each in audit(location))


def test_a_calendar_of_version_2_keeps_all_that_it_has_learned(tmp_path, clock):
    archived, clock.now = objects_in("archive", 2), objects_in("sequel", 2)[0]["now"]
    assert all(each.ok for each in audit_export(archived))
    own = sum(each["kind"] == "decision" and "calendar" in each for each in archived + objects_in("export", 2))
    with Pools(restore(tmp_path / "l.db", 2), now=clock) as pools:
        double, single = Calendar(pools, "double"), Calendar(pools, "single")
        known = len(double.outlook().stays)
        changes = sum("replaces" in each and "calendar" in each for each in archived + objects_in("export", 2))
        assert 900 + own - 2 * changes <= known + len(single.outlook().stays) <= 900 + own
        assert archive(pools, tmp_path / "old.jsonl", before="2027-01-21").pools
        assert len(double.outlook().stays) == known and double.refit().repriced
    assert all(each.ok for each in audit(tmp_path / "l.db"))


def close_to(fields, *names):
    return {name: pytest.approx(fields[name], rel=1e-12) for name in names if fields.get(name)}


def answer(pools, request):
    try:
        if request.get("action") == "resize":
            return pools[request["pool"]].resize(request["capacity"]).to_dict()
        if request.get("action") == "close":
            status, records = pools.close_pool(request["pool"]), list(pools[request["pool"]].export())
            thresholds = [each["threshold"] for each in records if "threshold" in each]
            return {**status.to_dict(), "digest": records[-1]["digest"], "thresholds": thresholds}
        (reply,) = pools.apply([request])
    except FirstkError as error:
        reply = error
    return {"error": reply.code} if isinstance(reply, FirstkError) else reply.to_dict()
