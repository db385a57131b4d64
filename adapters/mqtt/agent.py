"""The agent: a persistent subscription to arrivals, its presence, and leaving a broker for good."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Awaitable, Callable

import attrs

from firstk.adapters import wire
from firstk.adapters.aio import AsyncAllocator
from firstk.adapters.mqtt.broker import Broker, BrokerError
from firstk.adapters.mqtt.link import Identity, Link, first
from firstk.adapters.mqtt.outbox import Letter, Outbox
from firstk.adapters.mqtt.reconnecting import keep_connected
from firstk.adapters.mqtt.session import Duty, Session
from firstk.adapters.mqtt.statuses import Statuses
from firstk.adapters.mqtt.topics import DEFAULT_PREFIX, Topics, is_publishable, level
from firstk.adapters.target import Target, default_pool
from firstk.allocation.pools import Pools
from firstk.basics import telemetry
from firstk.basics.checks import check_whole
from firstk.errors import InputError, shown

_DRAIN_SECONDS = 5.0
_QUIET_SECONDS = 1.0


async def serve(
    target: Target,
    broker: Broker | str,
    *,
    prefix: str = DEFAULT_PREFIX,
    client_id: str | None = None,
    share: str | None = None,
    window: int = 500,
    stop: asyncio.Event | None = None,
    on_ready: Callable[[], object] | None = None,
    retire: bool = False,
    allow_record: bool = False,
) -> None:
    """Answer arrivals until `stop` is set, then finish those that were taken and return.

    `Pools` answers for every pool under `prefix`, an `Allocator` for its own. The broker keeps
    arrivals under `client_id` while the agent is away. Workers with the same `share` divide the
    arrivals between them, and each needs its own `client_id`. `window` bounds the arrivals in hand.
    `on_ready` is called each time that the subscription stands. With `allow_record`, whoever may publish
    arrivals may also `record` a booking, beyond any price and capacity.

    With `retire` it unsubscribes, answers what the broker had kept for it, ends its session and returns.
    """
    broker = Broker.from_url(broker) if isinstance(broker, str) else broker
    pool = default_pool(target)
    window = check_whole(window, "window", most=10_000)
    duty = Duty(Topics(prefix), pool, not isinstance(target, Pools), window, allow_record)
    if share is not None:
        if level(share) != share or not is_publishable(share):
            raise InputError(f"the share name {shown(share)} must be one topic level, without + or #")
        if not client_id:
            raise InputError("each worker of a share needs a client id of its own that lasts: give --client-id")
    client_id, plain_id = (client_id, client_id) if client_id else duty.topics.client_ids(pool)
    async with AsyncAllocator(target, retrying=True) as allocator:
        agent = _Agent(allocator, broker, duty, client_id, share, stop or asyncio.Event())
        if plain_id != client_id:
            await agent.inherit(plain_id)
        if not retire:
            await agent.attend(on_ready)
        elif not await agent.retire(client_id) and not agent.stop.is_set():
            raise BrokerError(
                f"{broker} keeps no session for the client id {shown(client_id)}: it has retired, or had another id.",
                code="unknown_session",
            )


@attrs.frozen
class _Agent:
    allocator: AsyncAllocator
    broker: Broker
    duty: Duty
    client_id: str
    share: str | None
    stop: asyncio.Event

    async def attend(self, on_ready: Callable[[], object] | None) -> None:
        async def work(session: Session, statuses: Statuses) -> None:
            subscription = self.duty.subscription(self.share)
            await session.inlet.subscribe(subscription)
            await self._announce(session, *self._presence(self.client_id, True))
            telemetry.info("mqtt_ready", broker=str(self.broker), subscription=subscription)
            if on_ready is not None:
                on_ready()
            await statuses.keep_fresh()

        await self._consume(self.client_id, work)

    async def retire(self, client_id: str) -> bool:
        """Whether the broker had a session under this id. Unless the agent is stopped meanwhile, it has none after."""
        existed = emptied = False

        async def work(session: Session, statuses: Statuses) -> None:
            nonlocal existed, emptied
            existed, taken = existed or session.inlet.resumed, None
            # No packet says that a queue is empty. It is when nothing comes in a quiet time and a round trip.
            while existed:
                for only in (False, True):
                    await session.inlet.unsubscribe(attrs.evolve(self.duty, only=only).subscription(self.share))
                if taken == session.taken:
                    break
                await session.idle.wait()
                taken = session.taken
                await asyncio.sleep(_QUIET_SECONDS)
            if existed and session.inlet.retains:
                await self._announce(session, self.duty.topics.agent(client_id), b"")  # which removes the retained one
            emptied = True

        async def forget(link: Link) -> None:
            await link.open()  # a clean start ends the session

        await self._consume(client_id, work)
        if emptied:
            await keep_connected(self.broker, Identity(client_id), forget, self.stop)
        return existed

    async def inherit(self, former_id: str) -> None:
        """Take over from the session of another id, with no moment in which neither has the subscription."""

        async def subscribe(link: Link) -> None:
            await link.open()
            await link.subscribe(self.duty.subscription(self.share))

        await first(keep_connected(self.broker, self._identity(self.client_id), subscribe), self.stop.wait())
        try:
            await self.retire(former_id)
        except BrokerError as error:  # a broker that refuses this id has kept nothing under it
            if error.code != "broker_refused":
                raise

    async def _consume(self, client_id: str, work: Callable[[Session, Statuses], Awaitable[None]]) -> None:
        """Answer the arrivals of a session, through every lost connection, until `work` or the agent ends."""

        async def answer(session: Session) -> None:
            statuses = Statuses(self.allocator.target, session, self.duty.topics)
            await first(self.stop.wait(), work(session, statuses))
            session.taking = False
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_DRAIN_SECONDS):
                    await session.idle.wait()
                    await statuses.publish()
            try:
                if self.stop.is_set():
                    await asyncio.wait_for(self._announce(session, *self._presence(client_id, False)), 1)
            except TimeoutError:
                session.inlet.lost.set()  # so that the broker publishes the will

        async def run(inlet: Link) -> None:
            await first(self.stop.wait(), self.allocator.drain())  # what the last connection took comes first
            session = Session(inlet, self.duty, self.allocator)
            await first(self.stop.wait(), inlet.open())
            try:
                if inlet.was_open:
                    await inlet.unless_lost(first(answer(session), self._publish(session.outbox, inlet.v5)))
            except Exception as error:
                inlet.lost.set()
                raise session.failure or error from None

        await keep_connected(self.broker, self._identity(client_id), run, self.stop)

    async def _publish(self, outbox: Outbox, v5: bool) -> None:
        async def carry(link: Link) -> None:
            await link.open()
            await outbox.carry(link)

        broker = attrs.evolve(self.broker, protocol="5" if v5 else "3.1.1")
        await keep_connected(broker, Identity(f"{self.client_id}-answers"), carry)

    async def _announce(self, session: Session, topic: str, payload: bytes) -> None:
        (refusal,) = await session.outbox.deliver([Letter(topic, payload, retain=session.inlet.retains)])
        if refusal is not None:
            telemetry.logger().warning("publish_refused", topic=topic, reason=refusal.reason)

    def _identity(self, client_id: str) -> Identity:
        will = self._presence(client_id, False)
        return Identity(client_id, True, self.duty.window, will, dispensable=client_id != self.client_id)

    def _presence(self, client_id: str, online: bool) -> tuple[str, bytes]:
        return self.duty.topics.agent(client_id), wire.encode({"agent": client_id, "online": online})
