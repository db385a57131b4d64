"""The calls of `Pools` as awaitables, for `AsyncAllocator` and the MQTT client. Each comes down to `ask`."""

from __future__ import annotations

import abc
from collections.abc import Mapping
from typing import Unpack, cast

from firstk.basics.times import Moment
from firstk.core.answers import Decision, OpenHold, OpenHolds, Quotation, Receipt, Reply
from firstk.core.keywords import OfferKeywords, QuoteKeywords, RecordKeywords, Where
from firstk.core.requests import Arrival, Confirm, Extend, Hold, Holds, Lookup, Quote, Recording, Release, Request


class Asker(abc.ABC):
    @abc.abstractmethod
    async def ask(self, request: Request) -> Reply:
        """The answer to any request. An error is raised."""

    async def offer(self, id: str, value: float, time: Moment | None = None, **more: Unpack[OfferKeywords]) -> Decision:
        return cast(Decision, await self.ask(Arrival(id, value, time, **more)))

    async def record(
        self, id: str, value: float, time: Moment | None = None, **more: Unpack[RecordKeywords]
    ) -> Decision:
        return cast(Decision, await self.ask(Recording(id, value, time, **more)))

    async def release(self, id: str, *, time: Moment | None = None, **where: Unpack[Where]) -> Receipt:
        return cast(Receipt, await self.ask(Release(id, time=time, **where)))

    async def confirm(self, id: str, **where: Unpack[Where]) -> Receipt:
        return cast(Receipt, await self.ask(Confirm(id, **where)))

    async def extend(self, id: str, hold: Hold, **where: Unpack[Where]) -> Receipt:
        return cast(Receipt, await self.ask(Extend(id, hold, **where)))

    async def lookup(self, id: str, **where: Unpack[Where]) -> Decision:
        return cast(Decision, await self.ask(Lookup(id, **where)))

    async def holds(self, **where: Unpack[Where]) -> list[OpenHold]:
        return list(cast(OpenHolds, await self.ask(Holds(**where))).holds)

    async def quote(self, uses: Mapping[str, int] | None = None, **wanted: Unpack[QuoteKeywords]) -> Quotation:
        return cast(Quotation, await self.ask(Quote(uses=uses, **wanted)))
