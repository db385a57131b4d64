"""Durable decisions through Mosquitto against a bare aiomqtt echo. Run: python -m benchmarks.queueing"""

from __future__ import annotations

import asyncio
import contextlib
import json
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import aiomqtt
import numpy as np

from benchmarks.timing import peak_megabytes, report
from firstk import Policy
from tests.support.commands import FIRSTK
from tests.support.mqtt import Peer
from tests.support.servers import MOSQUITTO, MqttBroker, wait_until

ARRIVALS, DECISIONS = "firstk/default/arrivals", "firstk/default/decisions"
COUNT, BURSTS = 5000, 7


async def echo(port: int, protocol: str) -> None:
    """The peer: it stores nothing, and publishes concurrently at QoS 1."""
    options = {"protocol": aiomqtt.ProtocolVersion.V5 if protocol == "5" else aiomqtt.ProtocolVersion.V311}
    nodelay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with (
        aiomqtt.Client("127.0.0.1", port, socket_options=nodelay, **options) as client,
        asyncio.TaskGroup() as tasks,
    ):
        client.pending_calls_threshold = 10**9
        await client.subscribe(ARRIVALS, qos=1)
        print("Ready", file=sys.stderr, flush=True)
        async for message in client.messages:
            tasks.create_task(client.publish(DECISIONS, message.payload, qos=1))


@contextlib.contextmanager
def running(command: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        assert process.stderr is not None and b"Ready" in process.stderr.readline()
        yield process
        process.terminate()


def send(peer: Peer, name: str, count: int) -> None:
    for sent in [peer.publish(ARRIVALS, {"id": f"{name}-{i}", "value": i % 100}) for i in range(count)]:
        sent.wait_for_publish()


def measure(broker: MqttBroker, name: str) -> tuple[float, str]:
    """Answers a second in the median burst, and the round trip of arrivals that come one at a time."""
    with Peer(broker, DECISIONS) as peer:
        peer.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        rates = []
        for burst in range(BURSTS):
            start = time.monotonic()
            send(peer, f"{name}-{burst}", COUNT)
            wait_until(lambda: len(peer.heard) >= COUNT)
            rates.append(COUNT / (peer.heard[-1].timestamp - start))
            peer.heard.clear()
        rate, sent = float(np.median(rates)), {}
        for i in range(500):
            sent[f"{name}-lone-{i}"] = time.monotonic()
            peer.publish(ARRIVALS, {"id": f"{name}-lone-{i}", "value": 1})
            time.sleep(0.005)
        wait_until(lambda: len(peer.heard) >= 500)
        trips = [message.timestamp - sent[json.loads(message.payload)["id"]] for message in peer.heard]
    p50, p99 = np.percentile(trips, [50, 99]) * 1e3
    return rate, f"{rate:,.0f} a second (p50 {p50:.1f} ms, p99 {p99:.1f} ms)"


def main(protocol: str) -> None:
    with tempfile.TemporaryDirectory() as folder, MqttBroker(folder) as broker:
        with running([sys.executable, "-m", "benchmarks.queueing", str(broker.port), protocol]):
            peer_rate, peer_text = measure(broker, "echo")
        Policy(10**6, 50).save(Path(folder, "p.json"))
        agent = [*FIRSTK, "mqtt", "--broker", broker.url, "--policy", f"{folder}/p.json", "--ledger", f"{folder}/l.db"]
        agent += ["--protocol", protocol]
        with running(agent):
            rate, text = measure(broker, "agent")
        report(f"MQTT {protocol}", text, peer_text, rate / peer_rate, least=1)
        for backlog in (COUNT, 10 * COUNT):
            with Peer(broker, DECISIONS) as peer:
                send(peer, f"backlog-{backlog}", backlog)
                with running(agent) as process:
                    wait_until(lambda backlog=backlog: len(peer.heard) >= backlog, 300)
                    print(f"  peak memory under a backlog of {backlog:,}: {peak_megabytes(process.pid):.0f} MB")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        asyncio.run(echo(int(sys.argv[1]), sys.argv[2]))
    else:
        assert MOSQUITTO, "this benchmark needs Mosquitto"
        main("5")
        main("3.1.1")
