"""The routes for those who watch: health, metrics and the feed of records."""

from __future__ import annotations

import asyncio
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST
from starlette.requests import Request
from starlette.responses import Response

from firstk.adapters.http import schemas
from firstk.adapters.http.fields import Fields
from firstk.adapters.http.service import Service
from firstk.adapters.http.urls import flag_of, whole_of


def add_routes(service: Service) -> None:
    route = service.route

    @route("GET", "/health", schemas.HEALTH, needs=None)
    async def health(request: Request, fields: Fields) -> Any:
        """Readiness: whether the ledger can be read and written. It needs no token."""
        await service.readiness.check()
        return {"status": "ok"}

    @route("GET", "/health/live", schemas.HEALTH, needs=None)
    async def live(request: Request, fields: Fields) -> Any:
        """Liveness: the server answers, whatever the state of the ledger. It needs no token."""
        return {"status": "ok"}

    @route("GET", "/metrics", {"type": "string"}, media_type="text/plain")
    async def prometheus(request: Request, fields: Fields) -> Any:
        """Prometheus metrics."""
        return Response(await asyncio.to_thread(service.metrics.render), media_type=CONTENT_TYPE_LATEST)

    @route("GET", "/feed", schemas.FEED, query=schemas.FEED_FILTERS)
    async def feed(request: Request, fields: Fields) -> Any:
        """The records of all pools after a cursor, as `firstk export` writes them, and the cursor to go on from."""
        after, limit = whole_of(fields, "after", 0), whole_of(fields, "limit", schemas.DEFAULT_FEED_RECORDS)
        past_gaps = bool(flag_of(fields, "past_gaps"))
        records = await service.on_thread(lambda: service.pools.feed(after, limit, past_gaps=past_gaps))
        return {"records": records, "cursor": records[-1]["cursor"] if records else after}
