"""The calls that every awaitable way to a pool has, each of which comes down to `ask`."""

from __future__ import annotations

import abc
from typing import Any, cast

from firstk.basics.times import Moment
from firstk.core.answers import Decision, OpenHold, OpenHolds, Quotation, Receipt, Reply
from firstk.core.requests import Arrival, Confirm, Extend, Hold, Holds, Lookup, Quote, Release, Request


class Asker(abc.ABC):
    @abc.abstractmethod
    async def ask(self, request: Request) -> Reply:
        """The answer to any request. An error is raised."""

    async def offer(self, id: str, value: float, time: Moment | None = None, **more: Any) -> Decision:
        """`more` are the keywords of `Arrival`, such as `pool`, `quantity`, `uses`, `replaces` and `hold`."""
        return cast(Decision, await self.ask(Arrival(id, value, time, **more)))

    async def release(self, id: str, **where: Any) -> Receipt:
        """Here and below, `where` is `pool` or `calendar`."""
        return cast(Receipt, await self.ask(Release(id, **where)))

    async def confirm(self, id: str, **where: Any) -> Receipt:
        return cast(Receipt, await self.ask(Confirm(id, **where)))

    async def extend(self, id: str, hold: Hold, **where: Any) -> Receipt:
        return cast(Receipt, await self.ask(Extend(id, hold, **where)))

    async def lookup(self, id: str, **where: Any) -> Decision:
        return cast(Decision, await self.ask(Lookup(id, **where)))

    async def holds(self, **where: Any) -> list[OpenHold]:
        return list(cast(OpenHolds, await self.ask(Holds(**where))).holds)

    async def quote(self, **wanted: Any) -> Quotation:
        """`wanted` are the keywords of `Quote`."""
        return cast(Quotation, await self.ask(Quote(**wanted)))
