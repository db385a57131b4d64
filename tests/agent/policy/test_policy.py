import base64
import json
import struct
from pathlib import Path

import pytest

from firstk import Allocator, Forecast, InputError, Policy, fit
from firstk.policy import Schedule


@pytest.fixture
def fitted():
    return fit(Forecast.from_history([[1, 2, 3, 4.5]] * 3), 2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_policy_survives_saving_and_editors(tmp_path, fitted, encoding):
    path = tmp_path / "p.json"
    fitted.save(path)
    path.write_bytes(
        json.dumps(json.loads(path.read_text()), indent=8, sort_keys=True).replace("\n", "\r\n").encode(encoding)
    )
    assert Policy.load(path) == fitted


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "format version 4.*Upgrade"),
        ({"format_version": 2}, "format version 3, not 2"),
        ({"assurance": {"rounds": 3}}, "assurance"),
        ({"assurance": None}, "assured"),
        ({"passing": {"chance": 2, "low": 0, "high": 1}}, "chance of passing"),
        ({"format": "other"}, "not a policy"),
        ({"capacity": -1}, "capacity"),
        ({"threshold": "3"}, "threshold"),
        ({"threshold": float("nan")}, "threshold"),
        ({"tie_probability": 1.5}, "tie_probability"),
        ({"lower_is_beter": True}, "unknown field"),
        ({"schedule": {"clock": "count"}}, "schedule"),
        ({"schedule": [1]}, "schedule"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, fitted, change, message):
    (tmp_path / "p.json").write_text(json.dumps({**fitted.to_dict(), **change}))
    with pytest.raises(InputError, match=rf"p\.json: .*{message}"):
        Policy.load(tmp_path / "p.json")


@pytest.mark.parametrize("content", [b"", b'{"format": "firstk-pol', b"[]", b"\x89PNG\x00\xff"])
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "p.json").write_bytes(content)
    with pytest.raises(InputError, match=r"p\.json"):
        Policy.load(tmp_path / "p.json")


@pytest.mark.parametrize(("name", "number"), [("threshold", 99), ("assured", 0.99)])
def test_an_edited_file_loses_its_claims(fitted, name, number):
    edited = Policy.from_dict({**fitted.to_dict(), name: number})
    assert fitted.assured and (edited.guarantee, edited.assured, edited.passing) == (None, None, None)
    assert edited.threshold == (99 if name == "threshold" else fitted.threshold) and "changed" in edited.notes[0]


def test_a_repricing_stores_no_claims_and_needs_no_new_format(fitted):
    assert fitted.to_brief()["format_version"] == 1 and Policy.from_dict(fitted.to_brief()) == fitted.without_claims()


VERSION_1 = Path(__file__).parents[2] / "project/formats/adaptive-v1.json"
TICKS = base64.b64encode(struct.pack("<4H", 400, 200, 100, 0)).decode()
PACKED = {"clock": "date", "hours": [-48, 0], "units": [1, 5], "tick": 0.5, "ticks": TICKS}


@pytest.mark.parametrize("path", sorted(VERSION_1.parent.glob("*-v[12].json")), ids=lambda path: path.name)
def test_released_policy_files_assure_nothing_and_keep_their_guarantee(path):
    policy, stored = Policy.load(path), json.loads(path.read_text())
    assert (policy.assured, policy.guarantee) == (None, stored["guarantee"])
    assert policy.assured_text.startswith("No share is assured")


def test_a_schedule_in_full_is_written_as_it_was_read():
    stored = json.loads(VERSION_1.read_text())
    stored["schedule"]["horizon"] = 0.0
    assert json.loads(json.dumps(Policy.load(VERSION_1).to_dict())) == stored


@pytest.mark.parametrize(
    ("hour", "left", "price"), [(-99, 1, 200), (-48, 3, 150), (-24, 1, 125), (-12, 5, 25), (7, 1, 50), (-48, 10, 50)]
)
def test_a_packed_schedule_glides_between_its_knots(hour, left, price):
    assert Schedule.from_dict(PACKED).step(None, left, 9.0, hour * 3600.0, None, 0.0)[0] == price


def test_of_two_knots_at_one_time_the_later_counts():
    schedule = Schedule.from_dict(PACKED | {"hours": [-48, 0, 0, 9], "units": [1]})
    assert [schedule.step(None, 1, 9.0, hour * 3600.0, None, 0.0)[0] for hour in (-24, 0)] == [150, 50]


def test_a_packed_schedule_is_read_back_equal():
    policy = Policy(5, 100.0, schedule=Schedule.from_dict(PACKED))
    stored = json.loads(json.dumps(policy.to_brief()))
    assert stored["format_version"] == 2 and Policy.from_dict(stored) == policy


@pytest.mark.parametrize(
    "change",
    [{"ticks": TICKS[:4]}, {"ticks": "é"}, {"ticks": 3}, {"tick": 0}, {"tick": 1e308}, {"hours": [0, -48]},
     {"hours": [0.5, 1]}, {"hours": [0, 10**400]}, {"units": [2, 5]}, {"units": "15"}, {"prices": []}],
)  # fmt: skip
def test_a_damaged_packed_schedule_is_refused(change):
    with pytest.raises(InputError, match="schedule is not valid"):
        Schedule.from_dict(PACKED | change)


@pytest.mark.parametrize(("left", "quantity", "tolerance"), [(2, 2, 1e-15), (900, 500, 1e-13), (9000, 8999, 1e-5)])
def test_a_party_pays_for_each_unit_that_it_takes(left, quantity, tolerance):
    schedule = Policy.load(VERSION_1).schedule
    each = [schedule.step(None, left - taken, 90.0, 0.0, 0.5, None) for taken in range(quantity)]
    price, learned = schedule.step(None, left, 90.0, 0.0, 0.5, None, quantity)
    assert price == pytest.approx(sum(one for one, _ in each), rel=tolerance) and learned == each[0][1]


def test_a_huge_party_is_priced_in_runs():
    schedule = Schedule.from_dict(PACKED | {"units": [1, 10**9]})
    assert schedule.step(None, 10**9, 1.0, -1e6, None, 0.0, 10**9)[0] == pytest.approx(150e9)


def test_a_policy_keeps_its_time_zone_and_a_pool_reads_times_in_it():
    schedule = Schedule.from_dict(PACKED)
    policy = Policy.from_dict(Policy(5, 100.0, schedule=schedule, timezone="Asia/Tokyo").to_dict())
    assert not policy.decides_like(Policy(5, 100.0, schedule=schedule))
    with Allocator(policy, pool="2027-07-03") as allocator:
        # Both are a day before the night's own midnight in Tokyo, when the price is 50.
        for time in ("2027-07-02T00:00:00", "2027-07-01T15:00:00Z"):
            assert not allocator.offer(f"low {time}", 49.9, time).accepted
            assert allocator.offer(time, 50.1, time).accepted
            allocator.release(time)
    with pytest.raises(InputError, match="not a time zone"):
        Policy(5, 0.0, timezone="Mars/Olympus")
