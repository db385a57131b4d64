"""`firstk mqtt` and `firstk send`."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Coroutine
from pathlib import Path
from time import monotonic, sleep
from typing import Annotated, Any, cast

import typer

from firstk.allocation.allocator import DEFAULT_POOL
from firstk.calendar import DEFAULT_REFIT_DAYS, Refitter
from firstk.cli import options
from firstk.cli.output import print_json, warn
from firstk.core.requests import ACTIONS, Wanting, as_request
from firstk.errors import InputError

Prefix = Annotated[str, typer.Option("--prefix", help="The first levels of every topic.")]

_GRACE_SECONDS = 8.0  # Docker kills after ten


def _connection(
    broker: Annotated[str, options.text("mqtt://HOST:PORT, or mqtts:// for TLS.")],
    username: Annotated[str | None, options.text("The user name.", envvar="FIRSTK_MQTT_USERNAME")] = None,
    password_file: Annotated[
        Path | None, options.text("A file with the password. Or set FIRSTK_MQTT_PASSWORD.")
    ] = None,
    ca_file: Annotated[Path | None, options.text("The CA that signed the broker's certificate.")] = None,
    cert_file: Annotated[Path | None, options.text("A client certificate.")] = None,
    key_file: Annotated[Path | None, options.text("The client certificate's key.")] = None,
    protocol: Annotated[str, typer.Option(help="5, 3.1.1, or auto to try them in that order.")] = "auto",
) -> Any:
    from firstk.adapters.mqtt import Broker

    password, version = options.secret(password_file, "FIRSTK_MQTT_PASSWORD"), cast(Any, protocol)
    return Broker.from_url(
        broker,
        username=username,
        password=password,
        ca_file=ca_file,
        cert_file=cert_file,
        key_file=key_file,
        protocol=version,
    )


@options.with_options("connection", _connection)
def mqtt(
    connection: Any,
    ledger: options.LedgerOption,
    policy: options.PolicyOption = None,
    pool: options.PoolOption = DEFAULT_POOL,
    only_pool: Annotated[bool, typer.Option("--only-pool", help="Leave other pools' topics to other agents.")] = False,
    seed: options.SeedOption = None,
    origin: options.Origin = None,
    prefix: Prefix = "firstk",
    client_id: Annotated[str | None, options.text("Names the session. By default, made of prefix and pool.")] = None,
    share: Annotated[str | None, options.text("Divide arrivals among the workers with this share name.")] = None,
    window: Annotated[int, typer.Option(help="The most arrivals in hand at once.")] = 500,
    retire: Annotated[
        bool, typer.Option("--retire", help="Leave for good: answer what waits, end the session, and exit.")
    ] = False,
    allow_record: Annotated[
        bool, typer.Option("--allow-record", help="Let senders record bookings, beyond any price and capacity.")
    ] = False,
    refit_every: options.RefitEvery = DEFAULT_REFIT_DAYS,
    timeout: options.Timeout = 5.0,
) -> None:
    """Answer arrivals from an MQTT broker, for every pool and calendar of the ledger, until SIGTERM."""
    import asyncio

    from firstk.adapters.mqtt import serve

    async def attend(target: Any, refitter: Refitter) -> None:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        _on_signal(lambda: loop.call_soon_threadsafe(stop.set), refitter)
        await serve(
            target, connection, prefix=prefix, client_id=client_id, share=share, window=window, stop=stop,
            on_ready=lambda: warn(f"Ready: consuming {connection}.", ""), retire=retire, allow_record=allow_record,
        )  # fmt: skip
        if retire:
            warn("Stopped before it had retired." if stop.is_set() else f"Retired from {connection}.", "")

    with (
        options.open_pools(ledger, pool, policy, seed, origin, timeout) as pools,
        Refitter(pools, ledger, 0 if only_pool or retire else refit_every) as refitter,
    ):
        _run(attend(pools[pool] if only_pool else pools, refitter))


def _on_signal(stop: Callable[[], object], refitter: Refitter) -> None:
    """Stop, and end the process if it lingers: Python would wait for ever for a thread that waits on the ledger."""

    def see_it_end() -> None:
        deadline = monotonic() + _GRACE_SECONDS
        refitter.__exit__()  # now, or its process would outlive ours
        sleep(max(0.0, deadline - monotonic()))
        with contextlib.suppress(OSError):
            warn("the ledger or the broker does not answer. The arrivals in hand wait for the next start.")
        os._exit(0)

    def handle(*details: object) -> None:
        with contextlib.suppress(RuntimeError):  # a second signal, or one after the loop has closed
            watcher.start()
            stop()

    watcher = threading.Thread(target=see_it_end, daemon=True)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, handle)


def _run(work: Coroutine[Any, Any, None]) -> None:
    import asyncio

    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:  # Windows' default cannot watch a socket
        runner.run(work)


@options.with_options("connection", _connection)
def send(
    connection: Any,
    id: Annotated[str | None, typer.Argument(help="The applicant's id.", show_default=False)] = None,
    value: Annotated[
        float | None, typer.Argument(help="The value, for an offer or a record.", show_default=False)
    ] = None,
    action: Annotated[str, typer.Option(help=f"One of: {', '.join(ACTIONS)}.")] = "offer",
    pool: options.PoolOption = DEFAULT_POOL,
    time: Annotated[str | None, options.text("The arrival's time: ISO 8601 or a number.")] = None,
    hold: Annotated[float | None, options.text("Hold the units for so many seconds.")] = None,
    quantity: Annotated[int | None, options.text("The number of units; in a calendar, for each night.")] = None,
    uses: Annotated[list[str] | None, options.text("POOL or POOL=UNITS. Give it once for each pool.")] = None,
    any_of: options.AnyOf = None,
    calendar: options.InCalendar = None,
    start: options.Start = None,
    nights: Annotated[int | None, options.text("The length of the stay in the calendar.")] = None,
    type: options.Type = None,
    given: options.Given = None,
    ref: Annotated[str | None, options.text("The same on all requests of one guest, for a calendar.")] = None,
    group: Annotated[str | None, options.text("The applicant's group, for the calendar to learn from.")] = None,
    replaces: options.Replaces = None,
    replaces_pool: Annotated[str | None, options.text("A pool of that booking, if it is not this one's.")] = None,
    prefix: Prefix = "firstk",
    timeout: Annotated[float, typer.Option(help="Seconds to wait, resending meanwhile.")] = 30.0,
) -> None:
    """Send one request over MQTT, and print its answer as JSON. It is safe to run again."""
    from firstk.adapters.mqtt import Client

    old = None if (replaces, replaces_pool) == (None, None) else {"id": replaces, "pool": replaces_pool}
    stay = {"start": start, "nights": nights, "type": type, "given": given, "group": group, "ref": ref}
    several = {"uses": options.units(uses or [], "--uses") or None, "any_of": options.alternatives(any_of)}
    wanted = {"quantity": quantity, "replaces": old, **stay, **several}
    fields = {"id": id, "action": action, "value": value, "time": options.moment(time), "hold": hold}
    request = as_request(
        {name: each for name, each in {**fields, "calendar": calendar, **wanted}.items() if each is not None}
    )
    if calendar is None and any(each is not None for each in stay.values()):
        raise InputError(f"--{', --'.join(stay)} need --calendar")
    if not isinstance(request, Wanting) and (extra := [name for name, each in wanted.items() if each is not None]):
        problem = f"--{extra[0].replace('_', '-')} goes only with an offer, a record or a quote"
        raise InputError(f"{problem}. Name a booking by --pool or --calendar.")
    if request.ignored:
        warn(f"a {action} makes no use of: {', '.join(request.ignored)}.")

    async def ask() -> None:
        async with Client(connection, pool, prefix=prefix, timeout=timeout) as client:
            print_json((await client.ask(request)).to_dict())

    _run(ask())
