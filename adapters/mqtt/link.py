"""One connection to a broker. All access to the private parts of aiomqtt and paho is here.

aiomqtt 2 acknowledges a message on receipt, so a crash would lose what was not yet decided (its issue
345); it discards messages when its queue is full; and it hides the reason code of a refused publish.
So it opens and closes the connection, and messages go through the paho client underneath.
"""

from __future__ import annotations

import asyncio
import contextlib
import math
import socket
import ssl
from asyncio.proactor_events import BaseProactorEventLoop
from collections.abc import Awaitable, Callable
from typing import Any

import aiomqtt
import attrs
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from firstk.adapters.mqtt.broker import Broker, BrokerError
from firstk.adapters.mqtt.packets import TOO_LARGE, Message, Refusal, read_confirmation, read_message
from firstk.basics import telemetry
from firstk.errors import InputError, shown

Confirmed = Callable[[Refusal | None], None]
"""Called when the broker has answered a publish: with None, or with its refusal."""

_UNSUPPORTED_PROTOCOL, _RETAIN_NOT_SUPPORTED = 132, 154
_PASSING_REFUSALS = (128, 136, 137, 151, 159)  # unspecified, unavailable, busy, over quota, too fast
_EXCUSES = (137, 139, 141, 142, 150, 151, 152)  # busy, shutting down, keep-alive, taken over, rate, quota, by order
_FOREVER_SECONDS = 0xFFFFFFFF
_KEEP_ALIVE_SECONDS = 30
_MOST_OVERHEAD_BYTES = 20
_PACKETS_A_TURN = 32
"""Of the event loop. paho would read one, and a turn takes as long as that."""


class LinkLostError(Exception):
    """The connection broke or could not be made, and a new one may work."""


class HungUpError(LinkLostError):
    """The broker took the connection and closed it, or fell silent, without an answer."""


class PublishLostError(LinkLostError):
    """The connection broke over one publish, so there is no reason to wait before the next."""


class ProtocolRefusedError(LinkLostError):
    """The broker does not speak this version of MQTT."""


class RetainRefusedError(LinkLostError):
    """The broker has no retained messages, and so takes no retained will."""


@attrs.frozen
class Identity:
    client_id: str
    persistent: bool = False
    receive_maximum: int = 1000
    """How many unacknowledged messages an MQTT 5 broker may send."""
    will: tuple[str, bytes] | None = None
    dispensable: bool = False
    """Whether a broker that only ever hangs up on it is taken to have refused it, and is not waited for."""


class Link:
    """Messages go to `on_message`, and stay the broker's until `acknowledge`. It is used once."""

    def __init__(
        self, broker: Broker, identity: Identity, v5: bool, patience: float = 10.0, retains: bool = True
    ) -> None:
        self.v5, self._broker, self._identity = v5, broker, identity
        self._loop = asyncio.get_running_loop()
        if isinstance(self._loop, BaseProactorEventLoop):
            raise InputError(
                "MQTT needs a selector event loop, which is not Windows' default. "
                "Run it with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop)."
            )
        self.lost = asyncio.Event()
        self.on_message: Callable[[Message], None] = lambda message: None
        self._unconfirmed: dict[int, Confirmed] = {}
        self.was_open = self._paused = False
        self._handled = 0
        self.retains = retains
        """Whether the broker has retained messages, as far as is known."""
        self.resumed = False
        """Whether the broker had a session under this client id."""
        self.farewell = "the connection was lost"
        self.excused = False
        """Whether the broker ended the connection for a reason that no single publish gave."""
        self._most_bytes, self._explanation = math.inf, ""
        options: dict[str, Any] = {
            "protocol": aiomqtt.ProtocolVersion.V311,
            "clean_session": not identity.persistent,
        }
        if v5:
            properties = _properties(PacketTypes.CONNECT, ReceiveMaximum=identity.receive_maximum)
            properties.SessionExpiryInterval = _FOREVER_SECONDS if identity.persistent else 0
            options = {
                "protocol": aiomqtt.ProtocolVersion.V5,
                "clean_start": not identity.persistent,
                "properties": properties,
            }
        self._client = aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=identity.client_id,
            tls_context=broker.tls,
            will=identity.will and aiomqtt.Will(*identity.will, qos=1, retain=retains),
            keepalive=_KEEP_ALIVE_SECONDS,
            timeout=patience,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )
        self._paho: Any = self._client._client
        self._paho.disable_logger()
        self._handle_other_packet = self._paho._packet_handle
        self._paho._packet_handle = self._handle_packet  # type: ignore[method-assign]
        self._paho.on_publish = None
        self._paho.on_connect = self._on_connect
        self._paho.on_disconnect = self._on_disconnect
        self._paho.on_socket_register_write = self._on_wants_to_write

    async def open(self) -> None:
        try:
            await self._client.__aenter__()
        except aiomqtt.MqttError as error:
            raise self._explain(error) from None
        self.was_open = True

    async def close(self) -> None:
        """Say goodbye if the connection is up, after all that was queued; then drop it in any case."""
        try:
            if self.was_open and not self.lost.is_set():
                with contextlib.suppress(aiomqtt.MqttError):
                    await self._client.__aexit__(None, None, None)
        finally:
            self.lost.set()
            try:
                await asyncio.sleep(0)  # aiomqtt adds its reader a turn late
            finally:
                self._paho._sock_close()
                for future in (self._client._connected, self._client._disconnected):
                    if future.done() and not future.cancelled():
                        future.exception()  # seen, so that asyncio does not log it

    async def subscribe(self, topic: str) -> None:
        (granted,) = await self.unless_lost(self._client.subscribe(topic, qos=1, timeout=math.inf))
        if granted.value in _PASSING_REFUSALS and self.v5:
            raise LinkLostError(f"the broker put off the subscription to {topic!r}: {granted}")
        if granted != 1:
            raise BrokerError(f"{self._broker} refused a QoS 1 subscription to {topic!r}: {granted}")

    async def unsubscribe(self, topic: str) -> None:
        await self.unless_lost(self._client.unsubscribe(topic, timeout=math.inf))

    def publish(
        self,
        topic: str,
        payload: bytes,
        confirmed: Confirmed = lambda refusal: None,
        *,
        retain: bool = False,
        correlation: bytes | None = None,
        response_topic: str | None = None,
    ) -> None:
        """At QoS 1. What the broker has said that it would hang up on is refused here."""
        if self.lost.is_set():
            return
        size = len(f"{topic}{response_topic or ''}".encode()) + len(payload) + len(correlation or b"")
        if size + _MOST_OVERHEAD_BYTES > self._most_bytes:
            refusal = Refusal(TOO_LARGE, f"it is above the packet limit of {self._most_bytes:,} bytes")
            self._loop.call_soon(confirmed, refusal)
            return
        properties = None
        if self.v5 and (correlation is not None or response_topic is not None):
            properties = _properties(PacketTypes.PUBLISH, CorrelationData=correlation, ResponseTopic=response_topic)
        try:
            sent = self._paho.publish(topic, payload, 1, retain and self.retains, properties)
        except ValueError as error:
            self._loop.call_soon(confirmed, Refusal(144, str(error)))
            return
        if sent.rc:
            self.lost.set()
        else:
            self._unconfirmed[sent.mid] = confirmed

    def acknowledge(self, message_id: int, qos: int) -> None:
        """A message's number means nothing on another connection, so a lost link acknowledges nothing."""
        if qos and not self.lost.is_set():
            (self._paho._send_puback if qos == 1 else self._paho._send_pubrec)(message_id)

    def pause(self, paused: bool) -> None:
        """Stop or resume reading. While it is stopped, TCP holds the broker back."""
        if paused != self._paused and (connection := self._paho.socket()) is not None:
            self._paused = paused
            if paused:
                self._loop.remove_reader(connection.fileno())
            else:
                self._loop.add_reader(connection.fileno(), self._read)

    async def unless_lost(self, work: Awaitable[Any]) -> Any:
        async def loss() -> None:
            await self.lost.wait()
            raise LinkLostError(self.farewell)

        try:
            return await first(work, loss())
        except aiomqtt.MqttError as error:
            raise LinkLostError(str(error)) from None

    def _read(self) -> None:
        try:
            for _ in range(_PACKETS_A_TURN):
                handled = self._handled
                self._paho.loop_read()
                if self._handled == handled or self._paused:
                    break
            while isinstance(connection := self._paho.socket(), ssl.SSLSocket) and connection.pending():
                self._paho.loop_read()
        except Exception:
            telemetry.logger().exception("mqtt_read_failed")
            self.lost.set()

    def _on_wants_to_write(self, *details: Any) -> None:
        self._loop.call_soon_threadsafe(self._await_writable)  # paho also asks from the thread that connects

    def _await_writable(self) -> None:
        """The socket may have closed since paho asked. aiomqtt would then watch a number that is no longer its own."""
        if (connection := self._paho.socket()) is not None and self._paho._registered_write:
            self._loop.add_writer(connection.fileno(), self._write)

    def _write(self) -> None:
        try:
            self._paho.loop_write()
        except Exception:
            telemetry.logger().exception("mqtt_write_failed")
            self.lost.set()

    def _handle_packet(self) -> Any:
        self._handled += 1
        header, body = self._paho._in_packet["command"], self._paho._in_packet["packet"]
        if header >> 4 == PacketTypes.PUBLISH:
            self.on_message(read_message(header, body, self.v5))
        elif header >> 4 == PacketTypes.PUBACK:
            message_id, refusal = read_confirmation(body)
            if (confirmed := self._unconfirmed.pop(message_id, None)) is not None:
                self._loop.call_soon(confirmed, refusal)
                return self._paho._do_on_publish(message_id, None, None)  # which sends the next in line
        else:
            return self._handle_other_packet()
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason: Any, properties: Any) -> None:
        # paho ignores how many unconfirmed messages the broker takes, and a broker hangs up on more.
        self._paho._max_inflight_messages = min(getattr(properties, "ReceiveMaximum", 100), 1000)
        self._most_bytes = getattr(properties, "MaximumPacketSize", math.inf)
        self.retains = self.retains and bool(getattr(properties, "RetainAvailable", True))
        self.resumed = flags.session_present
        said = [getattr(properties, name, None) for name in ("ReasonString", "ServerReference")]
        self._explanation = "".join(f" ({shown(text, 200)})" for text in said if text)
        self._paused = True
        self.pause(False)  # aiomqtt's own reader would keep a failure to itself
        self._client._on_connect(client, userdata, flags, reason, properties)

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, reason: Any, properties: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self.farewell, self.excused = f"the broker ended the connection: {reason}", reason.value in _EXCUSES
        self.lost.set()
        if not self._client._connected.done():  # aiomqtt would wait out its timeout
            self._client._connected.set_exception(
                aiomqtt.MqttError("the broker closed the connection without an answer")
            )
        elif not self._client._connected.cancelled():
            self._client._on_disconnect(client, userdata, flags, reason, properties)

    def _explain(self, error: aiomqtt.MqttError) -> Exception:
        reason, cause = getattr(error, "rc", None), error.__context__
        if (code := getattr(reason, "value", None)) is not None:
            if code == _UNSUPPORTED_PROTOCOL:
                return ProtocolRefusedError("it does not speak this version of MQTT")
            refused = f"{self._broker} refused the connection: {reason}{self._explanation}"
            if code == _RETAIN_NOT_SUPPORTED:
                return RetainRefusedError(refused)
            if code in _PASSING_REFUSALS:
                return LinkLostError(refused)
            return BrokerError(f"{refused}. {self._advice(code)}", code="broker_refused")
        if isinstance(cause, ssl.SSLError) and not isinstance(cause, ssl.SSLEOFError | ssl.SSLZeroReturnError):
            return BrokerError(f"{self._broker}: TLS failed: {cause}. Check the CA and certificate files.")
        reached = isinstance(cause, ConnectionResetError | ssl.SSLError) or not isinstance(cause, OSError)
        return (HungUpError if reached or self._paho.socket() else LinkLostError)(str(error))

    def _advice(self, code: int) -> str:
        client = f"the client id {shown(self._identity.client_id, 200)}"
        if code in (134, 135) and self._broker.username is None:
            return "It may want a user name and password: give --username."
        return {
            133: f"It does not allow {client}, or under 3.1.1 a keep-alive of {_KEEP_ALIVE_SECONDS} s.",
            134: "Check the user name and password.",
            135: f"Check the user name and password, and that this user may connect with {client}.",
            138: f"Its operator has banned this user, this address or {client}.",
            155: "firstk needs QoS 1.",
            **dict.fromkeys((156, 157), "Give the other server as --broker."),
        }.get(code, "The broker's log may say more.")


async def first(*works: Awaitable[Any]) -> Any:
    """The result or error of the work that ends first. The others are cancelled, and have ended on return."""
    tasks = [asyncio.ensure_future(work) for work in works]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await end(*tasks)
    return next(task for task in tasks if task in done).result()


async def end(*tasks: asyncio.Future[Any]) -> None:
    """Cancel tasks and wait for them, more than once if need be: Python 3.11's `wait_for` can swallow a cancel."""
    while pending := [task for task in tasks if task.cancel()]:
        await asyncio.wait(pending, timeout=1)
    for task in tasks:
        if not task.cancelled():
            task.exception()  # seen, so that asyncio does not log it


def _properties(packet_type: int, **fields: Any) -> Properties:
    properties = Properties(packet_type)  # type: ignore[no-untyped-call]
    for name, value in fields.items():
        if value is not None:
            setattr(properties, name, value)
    return properties
