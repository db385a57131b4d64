"""What all routes share, and the one way that a handler becomes a guarded, timed and described route."""

from __future__ import annotations

import asyncio
import functools
import math
import time
from collections.abc import Awaitable, Callable
from typing import Any, Literal, TypeVar

from fastapi import FastAPI, Request, Response

from firstk.adapters import wire
from firstk.adapters.aio import is_outage
from firstk.adapters.http import schemas
from firstk.adapters.http.fields import IGNORED_HEADER, Fields, fields_of
from firstk.adapters.http.metrics import Metrics
from firstk.adapters.http.readiness import Readiness
from firstk.adapters.http.reading import Reader
from firstk.adapters.http.tokens import Role, Tokens
from firstk.allocation.pools import Pools
from firstk.basics.times import Moment
from firstk.calendar import Calendar, Refitter
from firstk.errors import FirstkError, LedgerError

_KEPT_CALENDARS = 32

T = TypeVar("T")
Handler = Callable[[Request, Fields], Awaitable[Any]]


class Service:
    def __init__(
        self,
        app: FastAPI,
        pools: Pools,
        tokens: Tokens,
        refitter: Refitter | None,
        timeout: float,
        reader: Reader | None,
    ) -> None:
        self.app, self.pools, self.tokens, self.reader, self._refitter = app, pools, tokens, reader, refitter
        self.calendar = functools.lru_cache(_KEPT_CALENDARS)(lambda name: Calendar(pools, name))
        """By name. A calendar keeps the records that it has read."""
        self.metrics, self.readiness = Metrics(pools), Readiness(pools.ledger, timeout)
        self._timeout, self._last_outage = timeout, -math.inf

    def route(
        self,
        method: Literal["GET", "POST"],
        path: str,
        reply: schemas.Schema,
        body: schemas.Schema | None = None,
        *,
        name: str | None = None,
        query: schemas.Schema | None = None,
        needs: Role | None = "user",
        statuses: tuple[int, ...] = (200,),
        media_type: str = "application/json",
    ) -> Callable[[Handler], None]:
        """A handler gets the fields of the body or else of the query, and gives a response or the fields of one.

        Its docstring describes the route.
        """
        query = query or {}

        def register(handler: Handler) -> None:
            label = name or handler.__name__

            async def endpoint(request: Request) -> Response:
                start = time.perf_counter()
                try:
                    if needs is not None:
                        self.tokens.check(request, needs, self.tokens.bearer(request))
                    fields, ignored = await fields_of(request, query, body)
                    result = await handler(request, fields)
                except FirstkError as error:
                    self.note(error)
                    raise
                finally:
                    self.metrics.seconds.labels(label).observe(time.perf_counter() - start)
                response = result if isinstance(result, Response) else json_response(result)
                if ignored:
                    response.headers[IGNORED_HEADER] = ignored
                return response

            secured = needs == "admin" or (needs is not None and self.tokens.token is not None)
            described = schemas.operation(
                reply, body, path=path, query=query, secured=secured, statuses=statuses, media_type=media_type
            )
            self.app.add_api_route(
                path, endpoint, methods=[method], name=label, operation_id=label,
                description=handler.__doc__, response_class=Response, openapi_extra=described,
            )  # fmt: skip
            if method == "GET":
                self.app.add_api_route(path, endpoint, methods=["HEAD"], include_in_schema=False)

        return register

    async def on_thread(self, work: Callable[[], T], since: float | None = None) -> T:
        """Threads are few. So in an outage, work that has waited out the timeout for one does not wait again."""
        came = time.monotonic() if since is None else since

        def run() -> T:
            if came < self._last_outage and time.monotonic() > came + self._timeout:
                raise LedgerError("the ledger failed while this request waited for its turn")
            try:
                return work()
            except LedgerError as error:
                if is_outage(error):
                    self._last_outage = time.monotonic()
                raise

        return await asyncio.to_thread(run)

    def note(self, error: FirstkError) -> None:
        """Count an error that a caller is about to hear."""
        self.metrics.errors.labels(error.code).inc()
        if isinstance(error, LedgerError):
            self.readiness.doubt()

    def refit(self, calendar: Calendar, as_of: Moment | None = None) -> None:
        if self._refitter is None:
            calendar.refit(as_of)
        else:
            self._refitter.refit(calendar.name, as_of)


def json_response(fields: dict[str, Any], status: int = 200) -> Response:
    return Response(wire.encode(fields), status, media_type="application/json")
