"""A client that sends a request, waits for its answer, and resends until it has one."""

from __future__ import annotations

import asyncio
import contextlib
import secrets
from typing import Any, Self

from firstk import errors
from firstk.adapters import wire
from firstk.adapters.awaitable import Asker
from firstk.adapters.mqtt.broker import Broker, BrokerError
from firstk.adapters.mqtt.link import Identity, Link, LinkLostError, end
from firstk.adapters.mqtt.outbox import Letter, Outbox
from firstk.adapters.mqtt.packets import Message, Refusal
from firstk.adapters.mqtt.reconnecting import keep_connected
from firstk.adapters.mqtt.topics import DEFAULT_PREFIX, Topics
from firstk.allocation.allocator import DEFAULT_POOL
from firstk.basics.checks import check_pool
from firstk.core.answers import Reply, reply_from
from firstk.core.requests import Request, Wanting, to_mapping

_ERRORS: dict[str, type[errors.FirstkError]] = {
    "expired": errors.HoldExpiredError,
    **dict.fromkeys(("pool_closed", "pool_archived"), errors.PoolClosedError),
    "pool_paused": errors.PoolPausedError,
    "ledger_busy": errors.LedgerBusyError,
    **dict.fromkeys(("internal_error", "forbidden"), errors.FirstkError),
    **dict.fromkeys(("conflict", "not_accepted", "not_held", "released", "replaced"), errors.ConflictError),
    **dict.fromkeys(("unknown_pool", "unknown_calendar", "unknown_id"), errors.NotFoundError),
    **dict.fromkeys(("ledger_closed", "pool_damaged", "not_storable"), errors.LedgerError),
}
_UNCERTAIN = "The request may still be decided: send it again with the same id."


class Client(Asker):
    """Use it with `async with`. Resending is safe, since an id is decided once.

    A request that names no pool or calendar is for `pool`. After `timeout` seconds without an answer it
    raises `BrokerError`. The request may still be decided, so ask again with the same id to learn how.
    """

    def __init__(
        self,
        broker: Broker | str,
        pool: str = DEFAULT_POOL,
        *,
        prefix: str = DEFAULT_PREFIX,
        timeout: float = 30.0,
        resend_after: float = 2.0,
    ) -> None:
        self._broker = Broker.from_url(broker) if isinstance(broker, str) else broker
        self._pool, self._topics = check_pool(pool), Topics(prefix)
        self._timeout, self._resend_after = timeout, resend_after
        self._id = f"firstk-{secrets.token_hex(8)}"
        self._link: Link | None = None
        self._outbox, self._unanswered = Outbox(), False
        self._waiting: dict[str, asyncio.Future[dict[str, Any] | Refusal]] = {}
        self._addresses: dict[str, str] = {}
        """Where each request that waits was sent, by its ref."""
        self._heard_at: set[str] = set()
        """The addresses whose decisions and errors this link has subscribed to."""

    async def __aenter__(self) -> Self:
        self._connecting = asyncio.create_task(keep_connected(self._broker, Identity(self._id), self._listen))
        return self

    async def __aexit__(self, *exception: object) -> None:
        await end(self._connecting)

    async def ask(self, request: Request) -> Reply:
        ref, address = secrets.token_hex(8), self._address(request)
        fields = to_mapping(request)
        payload = wire.encode({**fields, wire.CALL if "ref" in fields else "ref": ref})
        letter = Letter(self._topics.of(address, "arrivals"), payload, response_topic=self._topics.replies(self._id))
        taken, cause = False, "no agent answered"

        def settled(refusal: Refusal | None) -> None:
            nonlocal taken, cause
            if refusal is None:
                taken, cause = True, "no agent answered"
            elif refusal.passing:
                cause = f"the broker said {refusal.reason!r}, and no agent answered"
            else:
                self._hear(ref, refusal)

        self._addresses[ref] = address
        try:
            async with asyncio.timeout(self._timeout):
                while True:
                    heard = self._waiting.setdefault(ref, asyncio.get_running_loop().create_future())
                    if self._link is not None:
                        with contextlib.suppress(LinkLostError):
                            await self._subscribe(self._link, address)
                    self._outbox.post(letter, settled)
                    waits: list[asyncio.Future[Any]] = [heard, self._connecting]
                    await asyncio.wait(waits, timeout=self._resend_after, return_when=asyncio.FIRST_COMPLETED)
                    if self._connecting.done() and not heard.done():
                        self._connecting.result()
                    elif not heard.done():
                        self._unanswered = True
                    elif isinstance(outcome := self._waiting.pop(ref).result(), Refusal):
                        after = _UNCERTAIN if taken else "Nothing was decided."
                        problem = f"{self._broker} refused the request on {letter.topic!r}: {outcome.reason}. {after}"
                        raise BrokerError(problem, code="broker_refused", id=request.id)
                    else:
                        with contextlib.suppress(errors.LedgerBusyError):
                            return _reply(outcome)
        except TimeoutError:
            cause = cause if self._link else "the broker could not be reached"
            problem = f"{self._broker}: {cause} within {self._timeout:g} s. {_UNCERTAIN}"
            raise BrokerError(problem, code="timeout", id=request.id) from None
        finally:
            del self._addresses[ref]
            self._waiting.pop(ref, None)
            self._outbox.withdraw(letter)

    def _address(self, request: Request) -> str:
        """The pool or calendar on whose topics a request and its answer go."""
        listed = request.alternatives if isinstance(request, Wanting) else []
        own = not listed or any(self._pool in uses for uses in listed)
        return request.pool or request.calendar or (self._pool if own else min(listed[0]))

    def _hear(self, ref: str, outcome: dict[str, Any] | Refusal) -> None:
        if (heard := self._waiting.get(ref)) is not None and not heard.done():
            heard.set_result(outcome)

    async def _subscribe(self, link: Link, address: str) -> None:
        """Under MQTT 5 only after a silence: an agent that speaks 3.1.1 sees no response topic."""
        heard_at = self._heard_at
        if address in heard_at or (link.v5 and not self._unanswered):
            return
        for leaf in ("decisions", "errors"):
            try:
                await link.subscribe(self._topics.of(address, leaf))
            except BrokerError:
                if not link.v5:
                    raise
        heard_at.add(address)

    async def _listen(self, link: Link) -> None:
        def receive(message: Message) -> None:
            link.acknowledge(message.id, message.qos)
            with contextlib.suppress(errors.InputError, TypeError, KeyError):
                fields = wire.parse_json(message.payload)
                self._hear(fields[wire.CALL if wire.CALL in fields else "ref"], fields)

        link.on_message, self._heard_at = receive, set()
        await link.open()
        if link.v5:
            await link.subscribe(self._topics.replies(self._id))
        self._link = link
        try:
            for address in set(self._addresses.values()):
                await self._subscribe(link, address)
            await self._outbox.carry(link)
        finally:
            self._link = None


def _reply(fields: dict[str, Any]) -> Reply:
    if (error := fields.get("error")) is None:
        return reply_from(fields)
    raise _ERRORS.get(error["code"], errors.InputError)(error["message"], code=error["code"], id=fields["id"])
