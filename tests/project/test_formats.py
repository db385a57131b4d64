"""What users stored with a release must open in every later one. Never regenerate the files in formats/."""

import contextlib
import sqlite3
from pathlib import Path

from firstk import Policy, Pools, audit, audit_export

FORMATS = Path(__file__).with_name("formats")


def test_version_1(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "l.db")) as db:
        db.executescript((FORMATS / "sqlite-v1.sql").read_text())
    closed, still_open = audit(tmp_path / "l.db")
    assert closed.ok and still_open.ok and audit_export(FORMATS / "export-v1.jsonl") == [closed]
    with Pools(tmp_path / "l.db") as pools:
        assert pools.open("closed", Policy.load(FORMATS / "static-v1.json")).policy.guarantee > 0.729
        adaptive = pools.open("open", Policy.load(FORMATS / "adaptive-v1.json"))
        assert adaptive.offer("b", 200).repeat and adaptive.offer("c", 1, 2.5).accepted
