"""MQTT: an agent that consumes arrivals from a broker, and a client that sends them."""

from firstk.adapters.mqtt.agent import serve
from firstk.adapters.mqtt.broker import Broker, BrokerError
from firstk.adapters.mqtt.client import Client
from firstk.adapters.mqtt.topics import Topics

__all__ = ["Broker", "BrokerError", "Client", "Topics", "serve"]
