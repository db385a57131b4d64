"""Running the application under uvicorn."""

from __future__ import annotations

import socket
from collections.abc import Callable

import uvicorn

from firstk.adapters.http.app import create_app
from firstk.adapters.http.guards import is_loopback
from firstk.allocation.pools import Pools
from firstk.errors import InputError


def serve(
    pools: Pools,
    host: str = "127.0.0.1",
    port: int = 8000,
    *,
    token: str | None = None,
    admin_token: str | None = None,
    on_ready: Callable[[str], object] | None = None,
) -> None:
    """Serve until SIGINT or SIGTERM. `on_ready` is told the URL, which matters with port 0."""
    if token is None and not is_loopback(host):
        raise InputError(f"{host} is not a loopback address, so it needs a token: set FIRSTK_TOKEN or --token-file")
    app = create_app(pools, token=token, admin_token=admin_token, local_only=True)
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on {host} port {port}: {error}") from None
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # accepted connections inherit it
        if on_ready is not None:
            on_ready(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False)).run([listener])
