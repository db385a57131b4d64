import io

import pytest

from firstk import Allocator, Pools
from firstk.adapters import run_lines
from tests.support.commands import from_lines, to_lines


def answers_to(target, content):
    sink = io.BytesIO()
    run_lines(target, io.BytesIO(content), sink)
    return from_lines(sink.getvalue())


def test_every_bad_line_gets_an_error_and_the_stream_goes_on(policy):
    bad = {
        b"not json": "invalid_json",
        b"\xff\xfe": "invalid_json",
        b"[" * 60_000: "invalid_json",
        b'{"id": "a", "value": ' + b"9" * 5000 + b"}": "invalid_json",
        b'["a", 120]': "invalid_arrival",
        b'{"id": "a", "value": NaN}': "invalid_value",
        b'{"id": "a", "value": 1e999}': "invalid_value",
        b'{"id": "a", "value": 1, "ref": 5}': "invalid_ref",
        b'{"id": "a", "value": 1, "pad": "' + b"x" * 300_000 + b'"}': "too_large",
    }
    *errors, last = answers_to(Allocator(policy), b"\n".join([*bad, b"", b'{"id": "a", "value": 120, "quantity": 1}']))
    assert [(each["error"]["line"], each["error"]["code"]) for each in errors] == list(enumerate(bad.values(), 1))
    assert last == {
        "state": "booked",
        "price": 100,
        "id": "a", "pool": "default", "seq": 1, "value": 120, "accepted": True,
        "reason": "above_threshold", "remaining": 2, "repeat": False,
    }  # fmt: skip


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(policy, encoding, newline):
    content = f'{{"id": "é", "value": 120}}{newline}{{"id": 7, "value": 1, "ref": "r"}}{newline}'.encode(encoding)
    assert [(each["id"], each.get("ref")) for each in answers_to(Allocator(policy), content)] == [
        ("é", None),
        ("7", "r"),
    ]


def test_lines_are_routed_by_pool_and_action(policy):
    pools = Pools()
    for pool in ("default", "b"):
        pools.open(pool, policy)
    requests = [
        {"id": "x", "value": 120, "pool": "b", "hold": 60},
        {"id": "x", "value": 120, "pool": "typo"},
        {"id": "x", "action": "release"},
        {"id": "x", "action": "confirm", "pool": "b"},
        {"id": "x", "action": "release", "pool": "b"},
    ]
    held, typo, elsewhere, confirmed, released = answers_to(pools, to_lines(requests))
    assert "expires_at" in held and (typo["error"]["code"], elsewhere["error"]["code"]) == (
        "unknown_pool",
        "unknown_id",
    )
    assert (confirmed["status"], released["status"], released["remaining"]) == ("confirmed", "released", 3)


def test_the_owners_stream_records_and_names_what_it_passes_over(policy):
    pools = Pools()
    for pool in ("default", "b"):
        pools.open(pool, policy)
    requests = [
        {"action": "record", "id": "x", "value": 0, "quantity": 4},
        {"id": "y", "value": 120, "any_of": [{"default": 1}, {"b": 1}], "nights": 2, "ref": "r"},
    ]
    recorded, chosen = answers_to(pools, to_lines(requests))
    assert (recorded["reason"], pools["default"].status().excess) == ("recorded", 1)
    assert (chosen["uses"], chosen["ignored"], chosen["ref"]) == ({"b": 1}, ["nights"], "r")
