import json

import pytest

from firstk import Forecast, InputError, Policy, fit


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
        ({"format_version": 2}, "format version 2"),
        ({"format": "other"}, "not a policy"),
        ({"capacity": 0}, "capacity"),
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


def test_an_edited_threshold_loses_its_guarantee(fitted):
    edited = Policy.from_dict({**fitted.to_dict(), "threshold": 99})
    assert (edited.threshold, edited.guarantee) == (99, None) and "changed" in edited.notes[0]
