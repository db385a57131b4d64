"""The application, put together from its routes."""

from __future__ import annotations

import contextlib
import importlib.metadata
from collections.abc import AsyncIterator

from fastapi import FastAPI
from starlette.exceptions import HTTPException

from firstk.adapters.aio import AsyncAllocator
from firstk.adapters.http import page
from firstk.adapters.http.bodies import MAX_BODY_BYTES, MAX_POLICY_BYTES
from firstk.adapters.http.fields import IGNORED_HEADER
from firstk.adapters.http.problems import problem
from firstk.adapters.http.readiness import DEFAULT_TIMEOUT_SECONDS
from firstk.adapters.http.reading import Reader
from firstk.adapters.http.routes import bookings, calendars, monitoring
from firstk.adapters.http.routes import pools as pool_routes
from firstk.adapters.http.service import Service
from firstk.adapters.http.tokens import Tokens
from firstk.adapters.http.urls import KeepEncodedSlashes
from firstk.allocation.pools import Pools
from firstk.calendar import Refitter
from firstk.errors import FirstkError

_DESCRIPTION = (
    "Each id is decided once and for good, so any request may be sent again. A rejection is a 200 with "
    "`accepted` false, and never an error. `state` says where a booking stands now. A body may have "
    f"{MAX_BODY_BYTES:,} bytes, and one that holds a policy {MAX_POLICY_BYTES:,}. A name in a query or body that "
    "another route takes, or that is nearly one of its own route's, gets 422. One that is the sender's own comes back "
    f"in the header `{IGNORED_HEADER}`, unless it is in a request about a booking."
)


def create_app(
    pools: Pools,
    *,
    token: str | None = None,
    admin_token: str | None = None,
    local_only: bool = False,
    refitter: Refitter | None = None,
    timeout: float = DEFAULT_TIMEOUT_SECONDS,
    reader: Reader | None = None,
) -> FastAPI:
    """An ASGI application over `pools`. With `local_only` and no token, it answers to localhost alone.

    A refit that is asked for runs in the process of `refitter`, or without one on a thread of this process.
    `/health` waits `timeout` seconds for the ledger. With a `reader`, the page takes exports and gives restrictions.
    """
    allocator = AsyncAllocator(pools)

    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        yield
        await allocator.drain()

    # The stock documentation pages load scripts from elsewhere, so there is only /openapi.json.
    app = FastAPI(
        title="firstk",
        version=importlib.metadata.version("firstk"),
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        lifespan=lifespan,
    )
    app.add_middleware(KeepEncodedSlashes)
    for kind in (FirstkError, HTTPException, Exception):
        app.add_exception_handler(kind, problem)

    service = Service(app, pools, Tokens(token, admin_token, local_only), refitter, timeout, reader)
    bookings.add_routes(service, allocator)
    for topic in (pool_routes, calendars, monitoring, page):
        topic.add_routes(service)
    app.openapi().setdefault("components", {})["securitySchemes"] = {"bearer": {"type": "http", "scheme": "bearer"}}
    return app
