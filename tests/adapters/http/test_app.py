import contextlib
import socket
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from firstk import Policy
from tests.support.commands import firstk
from tests.support.http import ADMIN, TOKENS, USER, problem, server


def test_the_life_of_a_pool(tmp_path, policy):
    with server(tmp_path, env=TOKENS) as client:
        opening, path = {"pool": "a/b %2F é", "policy": policy.to_dict()}, "/pools/a%2Fb%20%252F%20%C3%A9"

        def post(leaf, headers=USER, **body):
            return client.post(f"{path}/{leaf}", json=body, headers=headers)

        assert problem(client.post("/pools", json=opening)) == (401, "unauthorized")
        assert problem(client.post("/pools", json=opening, headers=USER)) == (403, "forbidden")
        assert problem(post("offers", id="a", value=120)) == (404, "unknown_pool")
        assert [client.post("/pools", json=opening, headers=ADMIN).status_code for _ in range(2)] == [201, 200]
        other = {**opening, "policy": Policy(9, 1).to_dict()}
        assert problem(client.post("/pools", json=other, headers=ADMIN)) == (409, "policy_mismatch")

        assert problem(post("offers", {}, id="a", value=120)) == (401, "unauthorized")
        assert post("offers", id="a", value=120, hold=60).json()["accepted"]
        assert problem(post("offers", id="a", value=121)) == (409, "conflict")
        assert problem(post("offers", id="b", value=True)) == (422, "invalid_value")
        assert post("offers", id="brief", value=120, hold=1e-6).json()["accepted"]
        assert problem(post("confirm", id="brief")) == (409, "expired")
        assert [post(leaf, id="a").json()["status"] for leaf in ("confirm", "release")] == ["confirmed", "released"]
        low, bad = post("batch", requests=[{"id": "c", "value": 1}, {"id": "d"}]).json()["answers"]
        assert (low["accepted"], bad["error"]["code"]) == (False, "invalid_value")
        assert problem(post("resize", capacity=10)) == (403, "forbidden")
        assert post("resize", ADMIN, capacity=10).json()["remaining"] == 10
        with ThreadPoolExecutor(8) as threads:
            assert sum(threads.map(lambda i: post("offers", id=i, value=120).json()["accepted"], range(60))) == 10

        metrics = client.get("/metrics", headers=USER).text
        assert 'firstk_decisions_total{reason="sold_out"} 50.0' in metrics and "firstk_pool_remaining{" in metrics
        assert client.get(path, headers=USER).json()["seed"] is None and post("close", ADMIN).json()["seed"]
        assert problem(post("offers", id="late", value=120)) == (409, "pool_closed")
        assert [each["arrivals"] for each in client.get("/pools", headers=USER).json()["pools"]] == [63]
        assert client.get("/health").json() == {"status": "ok"}


def test_guards_of_a_local_server(tmp_path, policy_file):
    with server(tmp_path, "--policy", policy_file, "--timeout", 0.05) as client:
        path, arrival, typed = "/pools/default/offers", {"id": "a", "value": 120}, {"Content-Type": "application/json"}
        assert problem(client.post("/pools/default/close")) == (403, "forbidden")
        assert problem(client.post(path, json=arrival, headers={"Host": "rebound.example"})) == (403, "forbidden")
        assert problem(client.post(path, content='{"id": "a", "value": 120}')) == (415, "unsupported_media_type")
        assert problem(client.post(path, content="{", headers=typed)) == (400, "invalid_json")
        assert problem(client.post(path, content=iter([b" " * 2**20, b"{}"]), headers=typed)) == (413, "too_large")
        assert problem(client.get("/nowhere")) == (404, "not_found")
        with contextlib.closing(sqlite3.connect(tmp_path / "l.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            for busy in (
                client.post(path, json=arrival),
                client.post("/pools/default/batch", json={"requests": [arrival]}),
            ):
                assert problem(busy) == (503, "ledger_busy") and busy.headers["retry-after"]
        assert client.post(path, json=arrival).json().items() >= {"accepted": True, "seq": 1}.items()


@pytest.mark.parametrize(
    ("options", "env", "cause"),
    # Each is refused before anything is bound.
    [
        (["--host", "0.0.0.0"], {}, "needs a token"),
        ([], {"FIRSTK_TOKEN": "x", "FIRSTK_ADMIN_TOKEN": "x"}, "must differ"),
    ],
)
def test_unsafe_settings_are_refused(tmp_path, options, env, cause):
    assert (
        cause
        in firstk("serve", "--ledger", tmp_path / "l.db", "--port", 0, *options, env=env, code=2, timeout=60).stderr
    )


def test_schemathesis_finds_nothing(tmp_path, policy_file):
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.pool" = "default"\n"path.calendar" = "double"\n'
        # A schema cannot say all that makes a field valid, such as which texts are times.
        '[checks.positive_data_acceptance]\nexpected-statuses = ["2xx", "404", "409", "422"]\n'
        '[[operations]]\ninclude-operation-id = ["close_pool", "pause"]\nparameters = { "path.pool" = "spare" }\n'
        # Each success is a refit. routes/test_calendars checks these answers against their schema.
        '[[operations]]\ninclude-operation-id = ["refit", "configure"]\nparameters = { "path.calendar" = "none" }\n'
    )
    firstk("pool", "open", "spare", "--ledger", tmp_path / "l.db", "--policy", policy_file)
    with server(tmp_path, "--policy", policy_file, env=TOKENS) as client:
        client.post("/calendars", json={"calendar": "double", "capacity": 2}, headers=ADMIN).raise_for_status()
        command = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"]
        options = ["-H", "Authorization: Bearer admin", "--checks", "all", "--seed", "1", "--max-examples", "8"]
        options += ["--suppress-health-check", "too_slow"]
        # These share their handlers and schemas with others.
        alike = "_anywhere$|^confirm|^resume|(record|release|extend|lookup|batch)_in_calendar"
        options += ["--exclude-operation-id-regex", alike]
        done = subprocess.run(
            [*command, str(client.base_url.join("/openapi.json")), *options],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr


def test_a_stalled_client_does_not_keep_the_server_up(tmp_path, policy_file):
    with socket.socket() as stalled, server(tmp_path, "--policy", policy_file, "--timeout", 0.5) as client:
        stalled.connect(("127.0.0.1", client.base_url.port))
        head = "POST /pools/default/offers HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
        stalled.sendall(f"{head}Content-Length: 99\r\n\r\n{{".encode())
        assert client.get("/health").status_code == 200
