"""The routes that list, open and steer pools."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from starlette.requests import Request
from starlette.responses import Response

from firstk.adapters.http import schemas
from firstk.adapters.http.fields import Fields, given_of
from firstk.adapters.http.service import Service, json_response
from firstk.adapters.http.urls import flag_of, pool_of, whole_of
from firstk.allocation.allocator import Allocator
from firstk.allocation.pools import Pools
from firstk.basics.checks import check_count, check_pool
from firstk.core.answers import PoolStatus
from firstk.errors import InputError, shown
from firstk.policy import Policy


def add_routes(service: Service) -> None:
    pools, route = service.pools, service.route

    async def status_after(request: Request, step: Callable[[Allocator], PoolStatus]) -> dict[str, Any]:
        return await service.on_thread(lambda: step(pools[pool_of(request)]).to_dict())

    @route("GET", "/pools", schemas.STATUSES, query=schemas.POOL_FILTERS)
    async def list_pools(request: Request, fields: Fields) -> Any:
        """The status of every pool. With any parameter, a page of them, and in `next` the `after` for the next."""
        if fields.keys().isdisjoint(schemas.POOL_FILTERS):
            return {"pools": [status.to_dict() for status in await service.on_thread(pools.statuses)]}
        limit = check_count(whole_of(fields, "limit", schemas.DEFAULT_PAGE_POOLS), "limit", schemas.MAX_PAGE_POOLS)
        filters: dict[str, Any] = {name: flag_of(fields, name) for name in ("closed", "night")}
        filters.update({name: fields.get(name, "") for name in ("after", "prefix")})
        statuses, after = await service.on_thread(lambda: page_of_pools(pools, limit, **filters))
        return {"pools": [status.to_dict() for status in statuses], "next": after}

    @route("GET", "/pools/{pool}", schemas.STATUS)
    async def status(request: Request, fields: Fields) -> Any:
        """A pool's counts and the hash of its seed; the seed too, once it is closed."""
        return await status_after(request, Allocator.status)

    @route("POST", "/pools", schemas.STATUS, schemas.OPENING, needs="admin", statuses=(200, 201))
    async def open_pool(request: Request, fields: Fields) -> Any:
        """Open a pool (201). Opening it again with the same policy is 200, and with another 409."""
        pool, given = check_pool(fields.get("pool")), given_of(fields, ["seed", "origin"])

        def work() -> Response:
            existed = pool in pools
            opened = pools.open(pool, _policy(fields), **given)
            return json_response(opened.status().to_dict(), 200 if existed else 201)

        return await service.on_thread(work)

    @route("POST", "/pools/{pool}/resize", schemas.STATUS, schemas.RESIZING, needs="admin")
    async def resize(request: Request, fields: Fields) -> Any:
        """Change the capacity, to below the units out only with `force`."""
        capacity: Any = fields.get("capacity")
        return await status_after(request, lambda pool: pool.resize(capacity, **given_of(fields, ["force"])))

    @route("POST", "/pools/{pool}/reprice", schemas.STATUS, schemas.REPRICING, needs="admin")
    async def reprice(request: Request, fields: Fields) -> Any:
        """Put another policy in force. The capacity stays, and no guarantee is claimed any more."""
        return await status_after(request, lambda pool: pool.reprice(_policy(fields), origin=fields.get("origin")))

    @route("POST", "/pools/{pool}/floor", schemas.STATUS, schemas.FLOORING, needs="admin")
    async def floor(request: Request, fields: Fields) -> Any:
        """Sell no unit for less than `floor`, whatever the policy says. 0 lifts it."""
        least: Any = fields.get("floor")
        return await status_after(request, lambda pool: pool.set_floor(least))

    @route("POST", "/pools/{pool}/pause", schemas.STATUS, needs="admin")
    async def pause(request: Request, fields: Fields) -> Any:
        """Stop sales: an offer then gets 409 with the code `pool_paused`, and is not stored. Releases go on."""
        return await status_after(request, Allocator.pause)

    @route("POST", "/pools/{pool}/resume", schemas.STATUS, needs="admin")
    async def resume(request: Request, fields: Fields) -> Any:
        """Let sales go on."""
        return await status_after(request, Allocator.resume)

    @route("POST", "/pools/{pool}/close", schemas.STATUS, needs="admin")
    async def close_pool(request: Request, fields: Fields) -> Any:
        """End a pool for good, and reveal its seed."""
        return await status_after(request, Allocator.close_pool)


def page_of_pools(
    pools: Pools, limit: int, after: str, prefix: str, closed: bool | None = None, night: bool | None = None
) -> tuple[list[PoolStatus], str | None]:
    """In the order of their names, and with the `after` of the next page if there is one."""
    for name, text in (("after", after), ("prefix", prefix)):
        if not text.isprintable():
            raise InputError(f"{name} {shown(text)} holds a character that no pool's name has")
    names = pools.ledger.find_pools(after=after, limit=limit + 1, prefix=prefix, closed=closed, night=night)
    return pools.statuses(names[:limit]), names[limit - 1] if len(names) > limit else None


def _policy(fields: dict[str, Any]) -> Policy:
    if not isinstance(fields.get("policy"), dict):
        raise InputError('"policy" must be the object in a policy file')
    return Policy.from_dict(fields["policy"])
