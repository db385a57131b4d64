"""Running the application under uvicorn."""

from __future__ import annotations

import socket
from collections.abc import Callable

import uvicorn

from firstk.adapters.http.app import create_app
from firstk.adapters.http.readiness import DEFAULT_TIMEOUT_SECONDS
from firstk.adapters.http.reading import Reader
from firstk.adapters.http.tokens import is_loopback
from firstk.allocation.pools import Pools
from firstk.calendar import Refitter
from firstk.errors import InputError


def serve(
    pools: Pools,
    host: str = "127.0.0.1",
    port: int = 8000,
    *,
    token: str | None = None,
    admin_token: str | None = None,
    refitter: Refitter | None = None,
    timeout: float = DEFAULT_TIMEOUT_SECONDS,
    on_ready: Callable[[str], object] | None = None,
    on_stop: Callable[[], object] | None = None,
    reader: Reader | None = None,
) -> None:
    """Serve until SIGINT or SIGTERM, and then finish the requests that were taken.

    `on_ready` is told the URL, which matters with port 0. `on_stop` is called when the signal has come.
    """
    if token is None and not is_loopback(host):
        raise InputError(f"{host} is not a loopback address, so it needs a token: set FIRSTK_TOKEN or --token-file")
    app = create_app(
        pools, token=token, admin_token=admin_token, local_only=True, refitter=refitter, timeout=timeout, reader=reader
    )

    class Server(uvicorn.Server):
        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            if on_stop is not None:
                on_stop()
            await super().shutdown(sockets)

    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on {host} port {port}: {error}") from None
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # accepted connections inherit it
        if on_ready is not None:
            on_ready(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        Server(uvicorn.Config(app, log_config=None, access_log=False)).run([listener])
