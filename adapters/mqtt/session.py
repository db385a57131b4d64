"""The arrivals of one connection: decide, publish the answer, and only then acknowledge, in order."""

from __future__ import annotations

import asyncio
import functools
from collections import deque
from collections.abc import Mapping

import attrs

from firstk.adapters import wire
from firstk.adapters.aio import AsyncAllocator, is_outage
from firstk.adapters.mqtt.broker import BrokerError
from firstk.adapters.mqtt.link import Link
from firstk.adapters.mqtt.outbox import Letter, Outbox
from firstk.adapters.mqtt.packets import MOST_PROPERTY_BYTES, Message, Refusal
from firstk.adapters.mqtt.topics import Topics
from firstk.basics import telemetry
from firstk.core.answers import Answer, OpenHolds, Quotation
from firstk.core.requests import Request
from firstk.errors import FirstkError, InputError, shown

_HOW_TO_ALLOW = "this agent was started without --allow-record"


@attrs.frozen
class Duty:
    """What an agent answers for: every pool under its prefix, or `only` its own."""

    topics: Topics
    pool: str
    only: bool
    window: int
    allow_record: bool

    def subscription(self, share: str | None) -> str:
        topic = self.topics.of(self.pool, "arrivals") if self.only else f"{self.topics.prefix}/+/arrivals"
        return topic if share is None else f"$share/{share}/{topic}"


@attrs.define
class _Delivery:
    message_id: int
    qos: int
    stem: str
    """The arrivals topic without its last level."""
    correlation: bytes | None
    response_topic: str | None = None
    tags: Mapping[str, str] = attrs.Factory(dict)
    unconfirmed: int = 1
    """Its answer while that is being decided, and then the letters that carry it."""


class Session:
    """Arrivals come in on `inlet`, and answers go out through `outbox`, on a connection of its own.

    A broker may send far more than it was asked to (Mosquitto 2.0.11 sends a resumed session's whole
    queue), and nothing bounds QoS 0. So the inlet is not read while a window of arrivals is in hand.
    That takes two connections, or the confirmations of answers would wait behind the unread arrivals.
    """

    def __init__(self, inlet: Link, duty: Duty, allocator: AsyncAllocator) -> None:
        self.inlet, self.outbox = inlet, Outbox()
        self.taking = True
        self.taken = self.answered = 0
        self.idle = asyncio.Event()
        self.failure: BrokerError | None = None
        self._duty, self._allocator = duty, allocator
        self._deliveries: deque[_Delivery] = deque()
        self.idle.set()
        inlet.on_message = self._receive

    def _receive(self, message: Message) -> None:
        if not self.taking:
            return  # unacknowledged, so the broker keeps it for the next connection
        duty = self._duty
        delivery = _Delivery(message.id, message.qos, message.topic.rpartition("/")[0], message.correlation)
        self._deliveries.append(delivery)
        self.taken += 1
        self.inlet.pause(len(self._deliveries) >= duty.window)
        self.idle.clear()
        pool = duty.topics.pool_of(message.topic)
        # A persistent session keeps the wider subscriptions of earlier runs, which are not ours to answer.
        if pool is None or (duty.only and pool != duty.pool):
            self._finish(delivery)
            return
        try:
            decoded = wire.decode(message.payload, pool)
            request, delivery.tags = decoded if duty.allow_record else wire.without_record(decoded, _HOW_TO_ALLOW)
        except Exception as error:
            request = _internal(error, None)
        if message.retained:
            # Without an id: whoever sent it may well have had an answer when it was new.
            problem = "a retained arrival was replayed on subscribing, and ignored. Publish without retain."
            request = InputError(problem, code="retained")
        elif message.oversized:
            problem = f"the message's properties are larger than the limit of {MOST_PROPERTY_BYTES:,} bytes"
            request = InputError(problem, code="too_large", id=request.id)
        elif message.response_topic is not None and not duty.topics.allows_response(message.response_topic):
            problem = f"the response topic {shown(message.response_topic)} is malformed or one of firstk's own"
            request = InputError(problem, code="invalid_response_topic", id=request.id)
        else:
            delivery.response_topic = message.response_topic
        if isinstance(request, FirstkError):
            self._answer(delivery, request)
            self._finish(delivery)
        else:
            self._allocator.submit(request).add_done_callback(functools.partial(self._decided, delivery, request))

    def _decided(self, delivery: _Delivery, request: Request, future: asyncio.Future[Answer]) -> None:
        answer = future.result() if (fault := future.exception()) is None else _internal(fault, request.id)
        if not is_outage(answer):  # an outage ends here only at shutdown
            self.answered += 1
            self._answer(delivery, answer)
            self._finish(delivery)

    def _answer(self, delivery: _Delivery, answer: Answer) -> None:
        payload = wire.encode(wire.to_object(answer, delivery.tags))
        topic = f"{delivery.stem}/{'errors' if isinstance(answer, FirstkError) else 'decisions'}"
        letters = [Letter(topic, payload, patient=True, correlation=delivery.correlation)]
        if delivery.response_topic is not None:
            letters.append(Letter(delivery.response_topic, payload, correlation=delivery.correlation))
        delivery.unconfirmed += len(letters)
        for letter in letters:
            self.outbox.post(letter, functools.partial(self._settled, delivery, letter.topic, answer))

    def _settled(self, delivery: _Delivery, topic: str, answer: Answer, refusal: Refusal | None) -> None:
        if refusal is not None:
            # A sender chooses every other topic, and the size of an answer, so neither may stop the agent.
            if refusal.forbidden and topic == self._duty.topics.of(self._duty.pool, "decisions"):
                self.failure = BrokerError(f"the broker refused an answer on {topic!r}: {refusal.reason}")
                self.taking = False
                self.inlet.lost.set()
                return
            id = None if isinstance(answer, OpenHolds) else answer.id
            telemetry.logger().warning("publish_refused", topic=topic[:200], id=id, reason=refusal.reason)
            # These two record nothing, so an error may truthfully take their place.
            if refusal.too_large and isinstance(answer, OpenHolds | Quotation) and topic.endswith("/decisions"):
                problem = f"the broker does not take the answer: {refusal.reason}"
                self._answer(delivery, InputError(problem, code="too_large", id=id))
        self._finish(delivery)

    def _finish(self, delivery: _Delivery) -> None:
        delivery.unconfirmed -= 1
        while self._deliveries and not self._deliveries[0].unconfirmed:
            done = self._deliveries.popleft()
            self.inlet.acknowledge(done.message_id, done.qos)
        if len(self._deliveries) <= self._duty.window // 2:
            self.inlet.pause(False)
        if not self._deliveries:
            self.idle.set()


def _internal(error: BaseException, id: str | None) -> FirstkError:
    """A fault of firstk's that one request meets would meet it again after every restart, so it gets an answer."""
    telemetry.logger().error("internal_error", id=id, exc_info=error)
    return FirstkError("the agent failed on this request, and has logged why", code="internal_error", id=id)
