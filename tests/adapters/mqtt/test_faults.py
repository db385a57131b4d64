"""Messages and brokers in their less friendly states."""

import asyncio
import json
import subprocess
import sys
import time
from asyncio.proactor_events import BaseProactorEventLoop
from unittest import mock

import pytest

from firstk import InputError, Policy, Pools
from firstk.adapters.mqtt import Broker, BrokerError, Client, serve
from firstk.adapters.mqtt.link import Identity, Link
from tests.support import mqtt
from tests.support.commands import firstk
from tests.support.mqtt import ARRIVALS, DECISIONS, ERRORS, PRESENCE, STATUS, Peer, agent, serving
from tests.support.mqtt_packets import CONNECT, PUBLISH, Relay, publish_raw, refusal, sized, text, topic_of
from tests.support.servers import MqttBroker, wait_until

pytestmark = mqtt.needs_mosquitto


@pytest.fixture
def broker(tmp_path):
    with MqttBroker(tmp_path) as running:
        yield running


@pytest.fixture
def pools():
    with Pools() as opened:
        opened.open("default", Policy(1000, 0))
        yield opened


def offer(broker, id="a", value=1, pool="default", **options):
    async def main():
        async with Client(broker, pool, **options) as client:
            return await client.offer(id, value)

    return asyncio.run(main())


def ids(answers):
    return [answer["id"] for answer in answers]


def test_no_property_keeps_a_message_or_the_next_from_its_answer(broker, pools):
    properties = {
        "U+FEFF in the content type": b"\x03" + text("\ufeffjson"),
        "U+FEFF in a user property": b"\x26" + text("\ufeff") + text("a\ufeff"),
        "U+FEFF in the response topic": b"\x08" + text("inbox/\ufeff"),
        "a payload format of 2": b"\x01\x02",
        "empty strings": b"\x03" + text("") + b"\x26" + text("") + text(""),
        "thousands": (b"\x26" + text("a") + text("b")) * 3000 + b"\x02\x00\x00\x10\x00\x08" + text("inbox/last"),
    }
    with serving(pools, broker.url):
        pass
    with Peer(broker, DECISIONS, ERRORS, "inbox/#") as peer:
        for id, each in properties.items():
            assert publish_raw(broker, ARRIVALS, {"id": id, "value": 1}, each)
        assert publish_raw(broker, ARRIVALS, {"id": "huge", "value": 1}, (b"\x26" + text("a" * 60_000) * 2) * 3)
        for topic in ("firstk/\ufeff/arrivals", "firstk//arrivals", f"firstk/{'x' * 65_000}/arrivals"):
            assert publish_raw(broker, topic, {"id": "lost", "value": 1})
        assert publish_raw(broker, ARRIVALS, {"id": "plain", "value": 1})
        with serving(pools, broker.url, window=1):
            assert ids(peer.await_count(DECISIONS, 7)) == [*properties, "plain"]
        assert ids(peer.on("inbox/\ufeff") + peer.on("inbox/last")) == ["U+FEFF in the response topic", "thousands"]
        assert [(each["id"], each["error"]["code"]) for each in peer.on(ERRORS)] == [("huge", "too_large")]
        with serving(pools, broker.url):  # all were acknowledged, so none comes again
            assert offer(broker.url, "last").seq == len(peer.await_count(DECISIONS, 8)) == 8


def test_a_request_that_meets_a_fault_of_ours_gets_an_error_alone(broker, pools, caplog):
    def faulty(requests, apply=pools.apply):
        if any(request.id == "3" for request in requests):
            raise OverflowError("planted")
        return apply(requests)

    with serving(pools, broker.url):
        pass
    with Peer(broker, DECISIONS, ERRORS) as peer, mock.patch.object(pools, "apply", faulty):
        for i in range(6):
            peer.publish(ARRIVALS, {"id": i, "value": 1}).wait_for_publish()
        with serving(pools, broker.url):
            assert sorted(ids(peer.await_count(DECISIONS, 5))) == list("01245")
            assert [(each["id"], each["error"]["code"]) for each in peer.await_count(ERRORS, 1)] == [
                ("3", "internal_error")
            ]
    assert "planted" in caplog.text


def test_a_client_is_not_stopped_by_what_others_publish_on_its_topics(broker, pools):
    async def main():
        async with Client(broker.url, resend_after=0.05) as client:
            asking = asyncio.create_task(client.offer("a", 1))
            for payload in (b"[" * 50_000, b"[]", b'{"ref": []}', b"\xff") * 2:
                await asyncio.sleep(0.03)
                assert publish_raw(broker, DECISIONS, payload, b"\x01\x02")
            with serving(pools, Broker.from_url(broker.url, protocol="3.1.1")):
                return await asking

    assert asyncio.run(main()).seq == 1
    assert broker.log.read_text().count(" as firstk-") == 3  # the client once, and the agent's two


def test_a_forbidden_topic_that_a_sender_chose_stops_nothing(tmp_path, pools, caplog):
    pools.open("secret", Policy(1, 0))
    (tmp_path / "acl").write_text("topic readwrite firstk/+/arrivals\ntopic readwrite firstk/default/#\n")
    with MqttBroker(tmp_path, f"acl_file {tmp_path}/acl") as broker, Peer(broker, DECISIONS) as peer:
        with serving(pools, broker.url, window=1):
            for id, pool in enumerate(["secret", "%64efault", "none", "default"]):
                peer.publish(f"firstk/{pool}/arrivals", {"id": id, "value": 1})
            assert ids(peer.await_count(DECISIONS, 1)) == ["3"]
        assert "firstk/secret/decisions" in caplog.text and "Not authorized" in caplog.text


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize("limit", ["max_packet_size 260", "message_size_limit 230"])
def test_a_status_or_answer_above_the_size_limit_stops_nothing(tmp_path, pools, protocol, limit):
    with MqttBroker(tmp_path, limit) as broker, Peer(broker, DECISIONS, STATUS) as peer:
        with serving(pools, Broker.from_url(broker.url, protocol=protocol)):
            for id in ("a", "ж" * 60, "b", "я" * 60, "c"):
                peer.publish(ARRIVALS, json.dumps({"id": id, "value": 1}, ensure_ascii=False).encode())
            wait_until(lambda: set(ids(peer.on(DECISIONS))) == set("abc"))
            time.sleep(0.6)
            connections = broker.log.read_text().count("New client connected")
            peer.publish(ARRIVALS, {"id": "d", "value": 1})
            wait_until(lambda: "d" in ids(peer.on(DECISIONS)))
            time.sleep(0.3)
            assert broker.log.read_text().count("New client connected") == connections
        assert not peer.on(STATUS) and not any(each["repeat"] for each in peer.on(DECISIONS))


def test_a_quota_is_waited_out_and_a_response_topic_is_not(broker, pools):
    refused = []

    def meddle(kind, body):
        if kind == PUBLISH and topic_of(body) == "inbox":
            return refusal(body, 151)
        if kind == PUBLISH and topic_of(body) == DECISIONS and len(refused) < 6:
            refused.append(body)
            return refusal(body, 151)
        return None

    with Relay(broker, meddle) as relay, Peer(broker, DECISIONS) as peer, serving(pools, relay.url, window=1):
        assert publish_raw(broker, ARRIVALS, {"id": "a", "value": 1}, b"\x08" + text("inbox"))
        peer.publish(ARRIVALS, {"id": "b", "value": 1})
        assert [(each["id"], each["repeat"]) for each in peer.await_count(DECISIONS, 2)] == [("a", False), ("b", False)]
    assert len(refused) == 6 and len({body[-50:] for body in refused}) == 1


def test_an_answer_outlasts_connections_that_break_under_it(broker, pools):
    cuts = [Relay.HANG_UP] * 3

    def meddle(kind, body):
        return cuts.pop() if cuts and kind == PUBLISH and topic_of(body) == DECISIONS else None

    with Relay(broker, meddle) as relay, Peer(broker, DECISIONS) as peer, serving(pools, relay.url):
        peer.publish(ARRIVALS, {"id": "a", "value": 1})
        assert ids(peer.await_count(DECISIONS, 1)) == ["a"] and not cuts


def test_the_client_reports_a_refused_request_at_once_and_waits_out_a_quota(tmp_path, pools):
    (tmp_path / "acl").write_text("topic read firstk/#\ntopic readwrite firstk/default/#\n")
    with MqttBroker(tmp_path, f"acl_file {tmp_path}/acl", "max_packet_size 1024") as broker:
        said = firstk("send", "a", 1, "--pool", "other", "--broker", broker.url, "--timeout", 200, code=2).stderr
        assert "Not authorized. Nothing was decided." in said and "firstk/other/arrivals" in said
        for protocol in ("5", "3.1.1"):
            with pytest.raises(BrokerError, match="packet limit"):
                offer(Broker.from_url(broker.url, protocol=protocol), "ж" * 200)
        codes = [151, 128]
        with (
            Relay(
                broker, lambda kind, body: refusal(body, codes.pop()) if kind == PUBLISH and codes else None
            ) as relay,
            serving(pools, broker.url),
        ):
            assert offer(relay.url, resend_after=0.1).seq == 1 and not codes


@pytest.mark.parametrize(
    ("code", "advice"),
    [(133, "client id"), (134, "password"), (138, "banned"), (155, "QoS 1"), (157, "other server"), (140, "log")],
)
def test_a_refused_connection_is_blamed_on_its_cause(broker, pools, code, advice):
    connack = b"\x20" + sized(bytes([0, code]) + sized(b"\x1f" + text("said\nso")))
    with Relay(broker, lambda kind, body: connack) as relay, pytest.raises(BrokerError, match=advice) as raised:
        asyncio.run(serve(pools, Broker.from_url(relay.url, username="me")))
    assert ("password" in str(raised.value)) == (code == 134) and r"'said\nso'" in str(raised.value)


@pytest.mark.parametrize("protocol", ["auto", "3.1.1"])
def test_a_broker_without_retained_messages(tmp_path, pools, protocol):
    with MqttBroker(tmp_path, "retain_available false") as broker, Peer(broker, STATUS, PRESENCE) as peer:
        with serving(pools, Broker.from_url(broker.url, protocol=protocol)):
            assert offer(broker.url).seq == 1
            wait_until(lambda: any(status["remaining"] == 999 for status in peer.on(STATUS)))
        assert [each["online"] for each in peer.await_count(PRESENCE, 2)] == [True, False]


def test_the_keep_alive_of_the_broker_is_the_one_in_force(tmp_path):
    async def main(broker):
        link = Link(Broker.from_url(broker.url), Identity("probe"), v5=True)
        await link.open()
        await link.close()
        return link._paho.keepalive

    with MqttBroker(tmp_path, "max_keepalive 10") as broker:
        assert asyncio.run(main(broker)) == 10


def test_a_pool_with_wildcards_in_its_name_passes_an_access_list_of_patterns(tmp_path):
    (tmp_path / "acl").write_text("pattern readwrite firstk/+/+\npattern readwrite firstk/+/%c/+\n")
    with MqttBroker(tmp_path, f"acl_file {tmp_path}/acl") as broker, Pools(default="C++ #1/a") as pools:
        pools.open(pools.default, Policy(1, 0))
        with serving(pools, broker.url):
            assert offer(broker.url, pool=pools.default, timeout=10).seq == 1


def test_arrivals_that_wait_under_the_plain_client_id_are_answered_first(broker):
    arrivals, decisions = "firstk/a%2Bb/arrivals", "firstk/a%2Bb/decisions"
    with Pools(default="a+b") as pools, Peer(broker, decisions) as peer:
        pools.open("a+b", Policy(1, 0))
        with serving(pools, broker.url, client_id="firstk-agent-a+b"):
            pass
        for i in range(50):
            peer.publish(arrivals, {"id": i, "value": 1}).wait_for_publish()
        with serving(pools, broker.url):
            peer.publish(arrivals, {"id": 50, "value": 1})
            assert ids(peer.await_count(decisions, 51)) == list(map(str, range(51)))
        with pytest.raises(BrokerError, match="no session"):
            asyncio.run(serve(pools, broker.url, client_id="firstk-agent-a+b", retire=True))

        def hang_up(kind, body):
            return Relay.HANG_UP if kind == CONNECT and b"a+b" in body else None

        with Relay(broker, hang_up) as relay, serving(pools, relay.url):
            assert offer(broker.url, "next", pool="a+b").seq == 52


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_retired_worker_answers_its_share_and_gets_no_more(tmp_path, broker, protocol):
    where = Broker.from_url(broker.url, protocol=protocol)
    with Pools(tmp_path / "l.db") as pools, Peer(broker, DECISIONS) as peer:
        pools.open("default", Policy(1000, 0))
        with serving(pools, where, share="g", client_id="old"):
            pass
        with serving(pools, where, share="g", client_id="new"):
            for i in range(200):
                peer.publish(ARRIVALS, {"id": i, "value": 1}).wait_for_publish()
            assert len(peer.await_count(DECISIONS, 100)) == 100
            options = ("--share", "g", "--client-id", "old", "--protocol", protocol, "--window", 5, "--retire")
            assert "Retired" in firstk("mqtt", "--broker", broker.url, "--ledger", tmp_path / "l.db", *options).stderr
            assert len(peer.await_count(DECISIONS, 200)) == 200
            for i in range(200, 210):
                peer.publish(ARRIVALS, {"id": i, "value": 1})
            assert sorted(map(int, ids(peer.await_count(DECISIONS, 210)))) == list(range(210))
    with Peer(broker, "firstk/agents/old/status", "firstk/agents/new/status") as late:
        assert [message.topic for message in wait_until(lambda: late.heard)] == ["firstk/agents/new/status"]


@pytest.mark.parametrize("password", ["s3/cret", "12/cret", "s3@cret", "/s3cret", "12?s3@cret/", "12#cret", "[s3]cret"])
@pytest.mark.parametrize("scheme", ["mqtt://", "mqtts://", "tcp://", ""])
def test_no_part_of_a_password_is_printed(scheme, password):
    url = f"{scheme}me:{password}@127.0.0.1:1883"
    for make in (Broker.from_url, Broker):
        with pytest.raises(InputError) as raised:
            make(url)
        assert not any(part in str(raised.value) for part in ("s3", "12", "cret"))


def test_sigterm_ends_an_agent_whose_ledger_hangs(tmp_path, broker, policy_file):
    arguments = ("mqtt", "--broker", broker.url, "--policy", policy_file, "--ledger", tmp_path / "l.db")
    with Peer(broker, DECISIONS, PRESENCE) as peer:
        with agent(tmp_path, *arguments, "--timeout", 3600) as process, mqtt.locked(tmp_path / "l.db"):
            peer.publish(ARRIVALS, {"id": "a", "value": 120}).wait_for_publish()
            time.sleep(0.3)
            process.terminate()
            assert process.wait(30) == 0 and "does not answer" in process.log.read_text()
        assert not peer.on(DECISIONS) and not peer.await_count(PRESENCE, 2)[-1]["online"]
        with agent(tmp_path, *arguments):
            assert ids(peer.await_count(DECISIONS, 1)) == ["a"]


_WITHOUT_SELECTOR = """
import asyncio, firstk.cli

class Loop(asyncio.SelectorEventLoop):
    add_reader = add_writer = add_signal_handler = asyncio.AbstractEventLoop.add_reader

asyncio.DefaultEventLoopPolicy._loop_factory = Loop
firstk.cli.main()
"""


def test_the_commands_do_not_use_a_default_loop_like_that_of_windows(tmp_path, broker, policy_file):
    windows = [sys.executable, "-c", _WITHOUT_SELECTOR]
    arguments = ("mqtt", "--broker", broker.url, "--policy", policy_file, "--ledger", tmp_path / "l.db")
    with mock.patch.object(mqtt, "FIRSTK", windows), agent(tmp_path, *arguments):
        sent = subprocess.run([*windows, "send", "a", "120", "--broker", broker.url], capture_output=True, check=True)
    assert json.loads(sent.stdout)["seq"] == 1
    with (
        mock.patch("asyncio.get_running_loop", lambda: mock.Mock(BaseProactorEventLoop)),
        pytest.raises(InputError, match="SelectorEventLoop"),
    ):
        Link(Broker.from_url(broker.url), Identity("probe"), v5=True)
