"""Parties, stays, changes and calendars over a broker."""

import asyncio
import json
import time
from datetime import date, timedelta
from unittest import mock

import pytest

from firstk import Calendar, ConflictError, NotFoundError, Policy, PoolPausedError, Pools, audit
from firstk.adapters.mqtt import Broker, Client, statuses
from tests.support.commands import firstk
from tests.support.mqtt import ARRIVALS, DECISIONS, ERRORS, STATUS, Peer, agent, needs_mosquitto, serving
from tests.support.servers import MqttBroker, wait_until

NIGHTS = ("mon", "tue", "wed")


@pytest.fixture
def broker(tmp_path):
    with MqttBroker(tmp_path) as running:
        yield running


@pytest.fixture
def pools(tmp_path):
    with Pools(tmp_path / "l.db") as opened:
        for night in NIGHTS:
            opened.open(night, Policy(2, 100))
        yield opened


def remaining(peer):
    """By the last status of each pool."""
    heard = [json.loads(message.payload) for message in list(peer.heard) if message.topic.endswith("/status")]
    return {status["pool"]: status["remaining"] for status in heard}


@pytest.mark.parametrize("protocol", ["auto", "3.1.1"])
def test_the_client_makes_every_kind_of_request(broker, pools, protocol):
    where, stay = Broker.from_url(broker.url, protocol=protocol), {"mon": 1, "tue": 1}

    async def main():
        async with Client(where, resend_after=30) as client:
            quote = await client.quote(uses=stay)
            assert (quote.available, quote.price, quote.remaining) == (True, 200, {"mon": 2, "tue": 2})
            assert (await client.offer("cheap", 199, uses=stay)).state == "rejected"
            held = await client.offer("a", 250, uses=stay, hold=60)
            assert (held.state, held.uses, held.repeat) == ("held", stay, False)
            extended = await client.extend("a", 600, pool="tue")
            assert [(hold.id, hold.expires_at) for hold in await client.holds(pool="mon")] == [
                ("a", extended.expires_at)
            ]
            assert extended.expires_at > held.expires_at and (await client.confirm("a", pool="tue")).state == "booked"
            party = await client.offer("b", 250, pool="wed", quantity=2, replaces={"id": "a", "pool": "mon"})
            assert (party.state, party.remaining) == ("booked", 0)
            assert await client.lookup("a", pool="tue") == pools.lookup("a", "tue")
            assert (await client.offer("a", 250, uses=stay, hold=60)).state == "replaced"
            with pytest.raises(ConflictError):
                await client.confirm("a", pool="mon")
            with pytest.raises(NotFoundError):
                await client.offer("c", 900, uses={"mon": 1, "sun": 1})
            with pytest.raises(NotFoundError):
                await client.quote(calendar="none", start="2027-07-01")
            pools["wed"].pause()
            with pytest.raises(PoolPausedError):
                await client.offer("c", 900, pool="wed")
            assert (await client.release("b", pool="wed")).state == "released"

    with serving(pools, where):
        asyncio.run(main())
    assert all(report.ok for report in audit(pools.ledger))


def test_an_answer_goes_where_its_request_came_and_every_pool_gets_a_status(broker, pools):
    with Peer(broker, "firstk/+/decisions", "firstk/+/status") as peer, serving(pools, broker.url):
        peer.publish(ARRIVALS, {"action": "quote", "uses": {"mon": 3}, "ref": "q"})
        assert peer.await_count(DECISIONS, 1)[0].items() >= {"available": False, "ref": "q"}.items()
        change = {"id": "b", "value": 300, "replaces": {"id": "a", "pool": "tue"}, "uses": {"tue": 1, "wed": 1}}
        for address, request, left in [
            ("default", {"id": "a", "value": 400, "uses": {"mon": 1, "tue": 2}}, (1, 0, 2)),
            ("tue", change, (2, 1, 1)),
            ("wed", {"id": "b", "action": "release"}, (2, 2, 2)),
        ]:
            peer.publish(f"firstk/{address}/arrivals", request)
            wait_until(lambda left=left: remaining(peer) == dict(zip(NIGHTS, left, strict=True)), 8)  # before a sweep
        answers = [
            (each.topic, json.loads(each.payload).get("state")) for each in peer.heard if "decisions" in each.topic
        ]
    assert answers[1:] == [
        (DECISIONS, "booked"),
        ("firstk/tue/decisions", "booked"),
        ("firstk/wed/decisions", "released"),
    ]


def test_an_agent_for_one_pool_books_no_other(broker, pools):
    with Peer(broker, "firstk/mon/errors", "firstk/+/status") as peer, serving(pools["mon"], broker.url):
        peer.publish("firstk/mon/arrivals", {"id": "a", "value": 400, "uses": {"mon": 1, "tue": 1}})
        peer.publish("firstk/mon/arrivals", {"id": "b", "value": 400, "quantity": 2})
        assert peer.await_count("firstk/mon/errors", 1)[0]["error"]["code"] == "invalid_pool"
        wait_until(lambda: remaining(peer) == {"mon": 0}, 8)


@pytest.mark.parametrize("allowed", [False, True])
def test_a_record_needs_the_agents_leave(broker, pools, allowed):
    async def main():
        async with Client(Broker.from_url(broker.url, protocol="3.1.1")) as client:
            taken = await client.offer("a", 500, any_of=[{"mon": 3}, {"tue": 1}])
            return taken, *await asyncio.gather(client.record("b", 0, pool="mon", quantity=3), return_exceptions=True)

    with serving(pools, broker.url, allow_record=allowed):
        taken, recorded = asyncio.run(main())
    assert taken.uses == {"tue": 1} and pools["mon"].status().excess == allowed
    assert recorded.reason == "recorded" if allowed else recorded.code == "forbidden"


def test_requests_with_one_ref_each_get_their_own_answer(broker, pools):
    house = Calendar.open(pools, "main", {"double": 1, "suite": 1}, upgrades=["double", "suite"])
    stay = {"calendar": "main", "type": "double", "start": date.today() + timedelta(30), "ref": "one guest"}

    async def main():
        async with Client(broker.url) as client:
            return await asyncio.gather(*(client.offer(id, 100, **stay) for id in "abc"))

    with Peer(broker, "firstk/main/decisions") as peer, serving(pools, broker.url):
        answers = asyncio.run(main())
        assert {each["ref"] for each in peer.await_count("firstk/main/decisions", 3)} == {"one guest"}
    assert [(each.id, each.given) for each in answers] == [("a", "double"), ("b", "suite"), ("c", None)]
    assert house.show(stay["start"], stay["start"]).nights[-1].out == 2


def test_a_sweep_reads_only_the_pools_that_changed(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(statuses, "_SWEEP_SECONDS", 0.1)
    names = [f"night-{i}" for i in range(450)]
    with Pools(tmp_path / "l.db") as other, Pools(tmp_path / "l.db") as pools, Peer(broker, "firstk/+/status") as peer:
        for name in names:
            other.open(name, Policy(2, 0))
        with serving(pools, broker.url):
            wait_until(lambda: len(peer.heard) == len(names))
            with mock.patch.object(pools, "statuses", wraps=pools.statuses) as read:
                other.offer("a", 1, uses={"night-7": 1, "night-8": 1}, hold=1.5)
                wait_until(lambda: remaining(peer)["night-8"] == 1)
                wait_until(lambda: remaining(peer) == dict.fromkeys(names, 2))  # the hold lapses with no request
                time.sleep(0.3)
        assert {name for call in read.call_args_list for name in call.args[0]} == {"night-7", "night-8"}
        assert len(peer.heard) == len(names) + 4


@needs_mosquitto
def test_a_list_too_long_for_the_broker_is_an_error(tmp_path):
    with MqttBroker(tmp_path, "max_packet_size 1024") as broker, Pools() as pools, Peer(broker, ERRORS, STATUS) as peer:
        pools.open("default", Policy(50, 0)).offer_many({"id": i, "value": 1, "hold": 60} for i in range(50))
        with serving(pools, broker.url):
            peer.publish(ARRIVALS, {"action": "holds", "ref": "h"})
            (answer,) = peer.await_count(ERRORS, 1)
    assert (answer["ref"], answer["error"]["code"]) == ("h", "too_large")


def test_the_command_books_a_calendar_and_refits_it(tmp_path, broker, pools):
    double, start = Calendar.open(pools, "double", 2), date.today() + timedelta(30)
    nights, opened = [f"double/{start + timedelta(days)}" for days in range(2)], double.last_refit.at
    arguments = ("mqtt", "--broker", broker.url, "--ledger", tmp_path / "l.db", "--refit-every", 1e-5, "--allow-record")

    async def cancel():
        async with Client(Broker.from_url(broker.url, protocol="3.1.1")) as client:
            return await client.release("a", calendar="double")

    with Peer(broker, "firstk/+/decisions", "firstk/+/status") as peer, agent(tmp_path, *arguments) as process:
        stay = ("--calendar", "double", "--start", start, "--nights", 2)
        assert json.loads(firstk("send", "a", 900, *stay, "--broker", broker.url).stdout)["state"] == "booked"
        assert peer.await_count("firstk/double/decisions", 1)[0]["uses"] == dict.fromkeys(nights, 1)
        assert peer.await_count(f"firstk/double%2F{start}/status", 1)[0]["remaining"] == 1
        assert asyncio.run(cancel()).state == "released"
        wait_until(lambda: [remaining(peer).get(night) for night in nights] == [2, 2])
        peer.publish(ARRIVALS, {"id": "b", "value": 900, "calendar": "double", "start": str(start)})
        assert peer.await_count(DECISIONS, 1)[0]["pool"] == nights[0]
        peer.publish(ARRIVALS, {"action": "record", "id": "c", "value": 0, "uses": {"mon": 1}})
        assert peer.await_count(DECISIONS, 2)[1]["reason"] == "recorded"
        wait_until(lambda: double.last_refit.at > opened)
        process.terminate()
        assert process.wait() == 0 and "refit_failed" not in process.log.read_text()


def test_send(broker, pools):
    def send(*arguments, code=0):
        done = firstk("send", *arguments, "--broker", broker.url, code=code)
        return done.stderr if code else json.loads(done.stdout)

    with serving(pools, broker.url):
        assert send("--action", "quote", "--uses", "mon", "--uses", "tue=2")["price"] == 300
        assert send("a", 301, "--uses", "mon", "--uses", "tue=2")["uses"] == {"mon": 1, "tue": 2}
        changed = send("b", 201, "--pool", "wed", "--quantity", 2, "--replaces", "a", "--replaces-pool", "tue")
        assert changed["state"] == "booked" and pools.lookup("a", "mon").state == "replaced"
        assert send("c", 999, "--any-of", "wed", "--any-of", "mon=2,tue")["uses"] == {"mon": 2, "tue": 1}
        assert "--allow-record" in send("d", 0, "--action", "record", "--pool", "wed", code=2)
    assert "whole number" in send("a", 1, "--uses", "mon=1.5", code=2)
    assert "need --calendar" in send("a", 1, "--nights", 2, code=2)
    assert "--uses goes only" in send("a", "--action", "release", "--uses", "mon", code=2)
