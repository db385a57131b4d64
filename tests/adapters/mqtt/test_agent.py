import asyncio
import contextlib
import json
import socket
import subprocess

import psycopg
import pytest
import trustme
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from firstk import Allocator, ConflictError, NotFoundError, Policy, Pools, audit
from firstk.adapters.mqtt import Broker, BrokerError, Client, serve
from firstk.adapters.mqtt.link import Identity, Link
from tests.support.commands import firstk
from tests.support.mqtt import ARRIVALS, DECISIONS, ERRORS, PRESENCE, STATUS, Peer, agent, locked, needs_mosquitto
from tests.support.servers import MqttBroker, wait_until


@pytest.fixture
def broker(tmp_path):
    with MqttBroker(tmp_path) as running:
        yield running


@pytest.fixture
def command(tmp_path, policy_file):
    return lambda url, *more: ("mqtt", "--broker", url, "--policy", policy_file, "--ledger", tmp_path / "l.db", *more)


def arrivals_in(location, pool="default"):
    with Allocator(None, location, pool) as allocator:
        return allocator.status().arrivals


@pytest.mark.parametrize("amqtt", [False, True], ids=["default broker", "amqtt"])
def test_answers_errors_status_and_sigterm(tmp_path, command, amqtt):
    with MqttBroker(tmp_path, amqtt=amqtt) as broker, Peer(broker, "firstk/#") as peer:
        peer.publish(ARRIVALS, {"id": "stale", "value": 500}, retain=True).wait_for_publish()
        with agent(tmp_path, *command(broker.url)) as process:
            peer.await_count(ERRORS, 1)
            for payload in (
                b"\xff{",
                b"x" * 70_000,
                {"id": "a", "value": 120, "pool": "other"},
                {"id": "a", "value": 120},
            ):
                peer.publish(ARRIVALS, payload).wait_for_publish()
            peer.publish("firstk/defualt/arrivals", {"id": "b", "value": 120})
            assert peer.await_count(DECISIONS, 1)[0].items() >= {"id": "a", "state": "booked", "seq": 1}.items()
            codes = {each["error"]["code"] for each in peer.await_count(ERRORS, 4)}
            assert codes == {"retained", "invalid_json", "too_large", "invalid_pool"}
            assert peer.await_count("firstk/defualt/errors", 1)[0]["error"]["code"] == "unknown_pool"
            process.terminate()
            assert process.wait() == 0
        with Peer(broker, STATUS, PRESENCE) as late:
            assert (late.await_count(STATUS, 1)[0]["remaining"], late.await_count(PRESENCE, 1)[0]["online"]) == (
                2,
                False,
            )
    with Pools(tmp_path / "l.db") as pools:
        assert pools.names() == ["default"]


def test_it_waits_for_the_broker_and_leaves_a_will(tmp_path, command):
    broker = MqttBroker(tmp_path)
    with agent(tmp_path, *command(broker.url), ready=False) as process:
        wait_until(lambda: "broker_unreachable" in process.log.read_text())
        with broker, Peer(broker, PRESENCE) as peer:
            assert peer.await_count(PRESENCE, 1)[0]["online"]
            assert json.loads(firstk("send", "a", 120, "--broker", broker.url).stdout)["state"] == "booked"
            process.kill()
            wait_until(lambda: not peer.on(PRESENCE)[-1]["online"])


@needs_mosquitto
@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_one_decision_each_through_kills_and_a_broker_restart(tmp_path, protocol):
    Policy(700, 1, 0.5).save(tmp_path / "p.json")
    ledger, ids = tmp_path / "l.db", [f"id-{i}" for i in range(5000)]
    settings = ("persistence true", f"persistence_location {tmp_path}/")
    with MqttBroker(tmp_path, *settings) as broker, Peer(broker, DECISIONS) as peer:
        arguments = (
            "mqtt",
            "--broker",
            broker.url,
            "--policy",
            tmp_path / "p.json",
            "--ledger",
            ledger,
            "--protocol",
            protocol,
        )
        with agent(tmp_path, *arguments):
            pass

        def publish(thousand):
            for sent in [
                peer.publish(ARRIVALS, {"id": ids[i], "value": i % 3})
                for i in range(thousand * 1000, (thousand + 1) * 1000)
            ]:
                wait_until(sent.is_published)

        # Each stop comes early in a new thousand, so the agent has arrivals in hand however fast it is.
        for thousand in (0, 1, 3, 4):
            publish(thousand)
            with agent(tmp_path, *arguments, ready=False):
                wait_until(lambda thousand=thousand: arrivals_in(ledger) > 1000 * thousand + 50)
                if thousand == 1:
                    broker.stop()
                    broker.start()
                    wait_until(lambda: peer.connections == 2)
                    publish(2)
                    wait_until(lambda: arrivals_in(ledger) > 2050)
        with agent(tmp_path, *arguments):
            wait_until(lambda: len({answer["id"] for answer in peer.on(DECISIONS)}) == len(ids))
        answers = peer.on(DECISIONS)
    with Allocator(None, ledger) as allocator:
        stored = list(allocator.export())[1:]
    assert (
        sorted(record["id"] for record in stored) == sorted(ids) and sum(record["accepted"] for record in stored) == 700
    )
    assert all(
        (each["id"], each["reason"]) == (stored[each["seq"] - 1]["id"], stored[each["seq"] - 1]["reason"])
        for each in answers
    )


@needs_mosquitto
def test_nothing_is_acknowledged_while_the_ledger_is_down(tmp_path, broker, command):
    arguments = command(broker.url, "--timeout", 0.05, "--window", 10, "--protocol", "3.1.1")
    with Peer(broker, DECISIONS, ERRORS) as peer:
        with agent(tmp_path, *arguments) as process, locked(tmp_path / "l.db"):
            for i in range(100):
                peer.publish(ARRIVALS, {"id": str(i), "value": 120})
            wait_until(lambda: "ledger_retry" in process.log.read_text())
            process.kill()
        assert not peer.heard
        with agent(tmp_path, *arguments):
            assert [each["id"] for each in peer.await_count(DECISIONS, 100)] == list(map(str, range(100)))


@needs_mosquitto
def test_a_flood_at_qos_0_is_held_back_and_not_dropped(tmp_path, broker, command):
    with Peer(broker, DECISIONS) as peer, agent(tmp_path, *command(broker.url, "--window", 4)):
        for i in range(2000):
            peer.publish(ARRIVALS, {"id": str(i), "value": 1}, qos=0)
        wait_until(lambda: len(peer.heard) == 2000)


@needs_mosquitto
def test_response_topics(tmp_path, broker, command):
    with Peer(broker, DECISIONS, ERRORS, "me/inbox", v5=True) as peer, agent(tmp_path, *command(broker.url)):
        for id, topic in enumerate([ARRIVALS, "other/x/arrivals", STATUS, "$SYS/x", "a/" * 300, "me/inbox"]):
            properties = Properties(PacketTypes.PUBLISH)
            properties.ResponseTopic, properties.CorrelationData = topic, b"\x00tag"
            peer.publish(ARRIVALS, {"id": str(id), "value": 120}, properties=properties)
        assert peer.await_count("me/inbox", 1) == peer.await_count(DECISIONS, 1) and peer.on(DECISIONS)[0]["seq"] == 1
        assert {each["error"]["code"] for each in peer.await_count(ERRORS, 5)} == {"invalid_response_topic"}
        assert {message.properties.CorrelationData for message in peer.heard} == {b"\x00tag"}


@needs_mosquitto
def test_a_refused_answer_is_an_error_and_the_arrival_is_kept(tmp_path, command):
    (tmp_path / "acl").write_text(f"topic readwrite {ARRIVALS}\ntopic read firstk/#\n")
    with MqttBroker(tmp_path, f"acl_file {tmp_path}/acl") as broker, Peer(broker) as peer:
        with agent(tmp_path, *command(broker.url)) as process:
            peer.publish(ARRIVALS, {"id": "a", "value": 120})
            assert process.wait() == 2 and "refused an answer" in process.log.read_text()
        assert "refused an answer" in firstk(*command(broker.url), code=2).stderr


@needs_mosquitto
def test_tls_and_passwords(tmp_path, command):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    for name in ("server", "client"):
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / f"{name}.pem")
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "me", "hunter2"], check=True)
    (tmp_path / "secret").write_text("hunter2\r\n")
    files = [
        f"{key} {tmp_path / name}"
        for key, name in [
            ("cafile", "ca.pem"),
            ("certfile", "server.pem"),
            ("keyfile", "server.pem"),
            ("password_file", "users"),
        ]
    ]
    with MqttBroker(tmp_path, *files, "require_certificate true", "allow_anonymous false") as broker:
        url, ca, cert = (
            f"mqtts://me@127.0.0.1:{broker.port}",
            ("--ca-file", tmp_path / "ca.pem"),
            ("--cert-file", tmp_path / "client.pem"),
        )
        with agent(tmp_path, "-v", *command(url, *ca, *cert), env={"FIRSTK_MQTT_PASSWORD": "hunter2"}) as process:
            sent = firstk("send", "a", 120, "--broker", url, *ca, *cert, "--password-file", tmp_path / "secret")
        assert json.loads(sent.stdout)["state"] == "booked" and "hunter2" not in process.log.read_text()
        for options, cause in [
            ((*ca, *cert), "password"),
            (ca, "certificate"),
            (("--ca-file", tmp_path / "other.pem", *cert), "TLS failed"),
        ]:
            refused = firstk(*command(url, *options), code=2, env={"FIRSTK_MQTT_PASSWORD": "wrong-guess"}).stderr
            assert cause in refused and "wrong-guess" not in refused
        assert "hunter2" not in firstk(*command(url.replace("me@", "me:hunter2@")), code=2).stderr


@needs_mosquitto
def test_workers_share_a_subscription_and_outlast_a_locked_pool(tmp_path, broker, postgres):
    url = postgres.new_database()
    with Pools(url) as pools, psycopg.connect(url) as host, contextlib.ExitStack() as stack:
        pools.open("default", Policy(100, 0))
        pools.open("locked", Policy(1, 0)).offer("x", 1, connection=host)
        peer = stack.enter_context(Peer(broker, DECISIONS, "firstk/locked/errors"))
        arguments = ("-v", "mqtt", "--broker", broker.url, "--ledger", url, "--share", "g", "--timeout", 5)
        workers = [stack.enter_context(agent(tmp_path, *arguments, "--client-id", name)) for name in "abc"]
        peer.publish("firstk/locked/arrivals", {"id": "y", "value": 1})
        for i in range(300):
            peer.publish(ARRIVALS, {"id": str(i), "value": 1})
        assert sum(each["accepted"] for each in peer.await_count(DECISIONS, 300)) == 100
        assert peer.await_count("firstk/locked/errors", 1)[0]["error"]["code"] == "ledger_busy"
        assert all("event='decision'" in worker.log.read_text() for worker in workers)
    assert audit(url, "default")[0].records == 301


@pytest.mark.parametrize("protocol", ["auto", "3.1.1"])
def test_the_client_resends_until_an_agent_answers(broker, policy, protocol):
    async def main():
        pools, stop, where = Pools(), asyncio.Event(), Broker.from_url(broker.url, protocol=protocol)
        pools.open("a/b+#%", policy)
        async with Client(where, "a/b+#%", timeout=0.2) as impatient:
            with pytest.raises(BrokerError, match="same id"):
                await impatient.offer("x", 120)
        async with Client(where, "a/b+#%", resend_after=0.05) as client, Client(where, "none") as lost:
            asking = asyncio.create_task(client.offer("a", 120, hold=60))
            await asyncio.sleep(0.2)
            serving = asyncio.create_task(serve(pools, where, stop=stop))
            assert (await asking).expires_at and (await client.confirm("a")).status == "confirmed"
            assert (await client.release("a")).remaining == 3
            with pytest.raises(ConflictError):
                await client.offer("a", 121)
            with pytest.raises(NotFoundError):
                await lost.offer("a", 1)
        stop.set()
        await serving
        return pools["a/b+#%"].status().arrivals

    assert asyncio.run(main()) == 1


def test_connections_have_no_nagle_delay(broker):
    async def main():
        link = Link(Broker.from_url(broker.url), Identity("probe"), v5=False)
        await link.open()
        flag = link._paho.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        await link.close()
        return flag

    assert asyncio.run(main())


@needs_mosquitto
def test_an_agent_for_one_pool_leaves_others_alone_and_serves_any_client(tmp_path, broker, command):
    with agent(tmp_path, *command(broker.url, "--protocol", "3.1.1")):
        pass
    arguments = command(broker.url, "--only-pool", "--protocol", "3.1.1")
    with Peer(broker, "firstk/other/errors") as peer, agent(tmp_path, *arguments):
        peer.publish("firstk/other/arrivals", {"id": "x", "value": 120}).wait_for_publish()
        assert (
            json.loads(firstk("send", "a", 120, "--broker", broker.url).stdout)["state"] == "booked" and not peer.heard
        )


def test_a_connection_that_ends_just_after_a_publish_leaves_nothing_on_the_loop(broker):
    async def scenario():
        failures = []
        asyncio.get_running_loop().set_exception_handler(lambda loop, context: failures.append(context))
        link = Link(Broker.from_url(broker.url), Identity("brief"), v5=False)
        await link.open()
        await asyncio.sleep(0)
        broker.stop()
        link.publish(DECISIONS, b"{}")
        link._read()  # the loop would do this in the same turn, with the end of the stream waiting
        assert link.lost.is_set()
        await link.close()
        return failures

    assert asyncio.run(scenario()) == []


@needs_mosquitto
def test_an_answer_too_large_for_the_broker_stops_nothing(tmp_path, command):
    with (
        MqttBroker(tmp_path, "max_packet_size 1024") as broker,
        Peer(broker, DECISIONS) as peer,
        agent(tmp_path, *command(broker.url)) as process,
    ):
        peer.publish(ARRIVALS, json.dumps({"id": "ж" * 200, "value": 1}, ensure_ascii=False).encode())
        peer.publish(ARRIVALS, {"id": "next", "value": 1})
        assert peer.await_count(DECISIONS, 1)[0]["id"] == "next" and "packet limit" in process.log.read_text()


@needs_mosquitto
def test_tls_to_a_plain_port_is_an_error(broker, command):
    assert "TLS" in firstk(*command(broker.url.replace("mqtt:", "mqtts:")), code=2).stderr
