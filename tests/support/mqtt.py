"""A plain paho client and the agent as a process, so that tests see the agent from outside."""

import contextlib
import json
import os
import subprocess
import threading

import paho.mqtt.client as paho

from tests.support.commands import FIRSTK
from tests.support.servers import wait_until


class Peer:
    """Publishes, and keeps every message of the topics that it hears in `heard`."""

    def __init__(self, broker, *topics, v5=False):
        self.heard, subscribed = [], threading.Event()
        options = {"protocol": paho.MQTTv5} if v5 else {"clean_session": False}
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, f"peer-{os.urandom(4).hex()}", **options)
        self.client.on_message = lambda client, data, message: self.heard.append(message)
        self.connections = 0
        self.client.on_connect = lambda *details: setattr(self, "connections", self.connections + 1)
        self.client.on_subscribe = lambda *details: subscribed.set()
        self.client.reconnect_delay_set(0.05, 0.2)
        self.client.connect("127.0.0.1", broker.port)
        self.client.loop_start()
        self.client.subscribe([(topic, 1) for topic in topics or ["nothing"]])
        assert subscribed.wait(30)

    def publish(self, topic, payload, qos=1, **options):
        return self.client.publish(
            topic, payload if isinstance(payload, bytes) else json.dumps(payload), qos, **options
        )

    def on(self, topic):
        return [json.loads(message.payload) for message in list(self.heard) if message.topic == topic]

    def await_count(self, topic, count):
        wait_until(lambda: len(self.on(topic)) >= count)
        return self.on(topic)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.client.disconnect()
        self.client.loop_stop()


@contextlib.contextmanager
def agent(folder, *arguments, ready=True, env=None):
    log = folder / f"agent-{os.urandom(4).hex()}.log"
    with log.open("wb") as stderr:
        process = subprocess.Popen([*FIRSTK, *map(str, arguments)], stderr=stderr, env={**os.environ, **(env or {})})
    process.log = log
    try:
        if ready:
            wait_until(lambda: "Ready" in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
        yield process
    finally:
        process.kill()
        process.wait()
    assert "Traceback" not in log.read_text(), log.read_text()
