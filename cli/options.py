"""Options that several commands share."""

from __future__ import annotations

import contextlib
import functools
import inspect
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from firstk.allocation.allocator import DEFAULT_POOL, Allocator
from firstk.allocation.pools import Pools
from firstk.basics.documents import marked_encoding, read_bytes
from firstk.errors import InputError, shown
from firstk.ledger import DEFAULT_TIMEOUT_SECONDS, is_postgres, open_ledger
from firstk.policy import Policy

Command = Callable[..., None]


def text(help: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, show_default=False, **more)


LedgerOption = Annotated[str, text("A SQLite path or a postgresql:// URL.", "--ledger", envvar="FIRSTK_LEDGER")]
PoolOption = Annotated[str, typer.Option("--pool", help="The pool's name.")]
AnyPool = Annotated[str | None, text("Only this pool.", "--pool")]
PolicyOption = Annotated[Path | None, text("Open the pool with this policy file, unless it is there.", "--policy")]
Capacity = Annotated[int, text("The number of units.", "--capacity", "-k")]
SeedOption = Annotated[
    str | None, text("The seed of the tie draws. Random unless given.", "--seed", envvar="FIRSTK_SEED")
]
Origin = Annotated[str | None, text("The zero of an adaptive policy's clock, such as the stay date.", "--origin")]
Timeout = Annotated[float, typer.Option("--timeout", min=0, help="Seconds to wait for a busy ledger.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
LowerIsBetter = Annotated[bool, typer.Option("--lower-is-better", help="Values are scores such as times or incomes.")]
StaticOnly = Annotated[bool, typer.Option("--static-only", help="Only rules that hold everyone to one threshold.")]
SoldOnly = Annotated[
    bool,
    typer.Option("--sold-only", help="The history holds only what was sold, and none of the requests turned away."),
]
Overbook = Annotated[int, typer.Option("--overbook", help="The most units a night that may be sold beyond capacity.")]
WalkCost = Annotated[float | None, text("What each unit costs that turns up beyond capacity, a night.", "--walk-cost")]
RefitEvery = Annotated[
    float, typer.Option("--refit-every", help="Days between refits of each calendar. 0 means never.")
]
Floor = Annotated[float, text("The least that a unit goes for. 0 lifts the floor.", "--price")]
Force = Annotated[
    bool, typer.Option("--force", help="Go below the units out. No booking is lost, and the excess shows.")
]
InCalendar = Annotated[str | None, text("The calendar, in place of --pool.", "--calendar")]
Start = Annotated[str | None, text("The first night in the calendar, such as 2027-07-01.", "--start")]
Type = Annotated[str | None, text("The room type that is asked for, in a house.", "--type")]
Given = Annotated[str | None, text("For a record: the room type that the guest has.", "--given")]
AnyOf = Annotated[
    list[str] | None, text("One alternative, such as economy or business=2,meal. Give it for each.", "--any-of")
]
Replaces = Annotated[str | None, text("The id of a booking that ends if this one is accepted.", "--replaces")]
Report = Annotated[Path | None, text("Write an HTML report.", "--report")]


def with_options(name: str, group: Callable[..., Any]) -> Callable[[Command], Command]:
    """Give a command all the options of `group`, and pass it the group's result as `name`."""

    def decorate(command: Command) -> Command:
        own, shared = (inspect.signature(each, eval_str=True).parameters for each in (command, group))

        @functools.wraps(command)
        def combined(**values: Any) -> None:
            grouped = group(**{key: values.pop(key) for key in shared})
            command(**values, **{name: grouped})

        parameters = [
            each.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for each in (*own.values(), *shared.values())
            if each.name != name
        ]
        combined.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        combined.__annotations__ = {each.name: each.annotation for each in parameters}
        return combined

    return decorate


def check_outputs(inputs: Iterable[str | Path | None], *outputs: Path | None) -> None:
    """Refuse, before any long work, an output that cannot be written or would replace an input."""
    sources = [str(each) for each in inputs if each is not None]
    for output in filter(None, outputs):
        if output.is_dir() or not output.parent.is_dir():
            raise InputError(
                f"{output}: cannot be written: " + ("it is a folder" if output.is_dir() else "no such folder")
            )
        for source in sources:
            if not is_postgres(source) and output.is_file() and os.path.exists(source) and output.samefile(source):
                raise InputError(f"{output}: this is also an input, and would be overwritten. Choose another name.")


def moment(text: str | None) -> str | float | None:
    """A time as it was typed: a number on a policy's clock, or ISO 8601."""
    with contextlib.suppress(ValueError):
        return text and float(text)
    return text


def units(texts: Iterable[str], option: str) -> dict[str, int]:
    """Each is POOL or POOL=UNITS."""
    found: dict[str, int] = {}
    for each in texts:
        pool, equals, count = each.rpartition("=")
        if equals and not re.fullmatch(r"[0-9]{1,20}", count):
            raise InputError(f"{option} takes POOL or POOL=UNITS, with a whole number of units; got {shown(each)}")
        pool, count = (pool, count) if equals else (each, "1")
        if pool in found:
            raise InputError(f"{option} names pool {shown(pool)} twice. For several units give POOL=UNITS.")
        found[pool] = int(count)
    return found


def alternatives(texts: list[str] | None) -> list[dict[str, int]] | None:
    return [units(each.split(","), "--any-of") for each in texts] if texts else None


def secret(file: Path | None, variable: str) -> str | None:
    """From a file, or else from the environment: never from an argument, which any user can see."""
    if file is None:
        return os.environ.get(variable) or None
    raw = read_bytes(file)
    return raw.decode(marked_encoding(raw) or "utf-8", "replace").rstrip("\r\n")


@contextlib.contextmanager
def open_pools(
    ledger: str,
    pool: str = DEFAULT_POOL,
    policy: Path | None = None,
    seed: str | None = None,
    origin: str | None = None,
    timeout: float = DEFAULT_TIMEOUT_SECONDS,
    create: bool = False,
    read_only: bool = False,
) -> Iterator[Pools]:
    """The ledger's pools, with `pool` opened if there is a policy. All is checked before a file is made."""
    loaded = None if policy is None else Policy.load(policy)
    if loaded is not None and not is_postgres(ledger) and not os.path.exists(ledger):
        Allocator(loaded, pool=pool, seed=seed, origin=origin).close()  # a trial in memory
    with (
        open_ledger(ledger, create=create or loaded is not None, timeout=timeout, read_only=read_only) as store,
        Pools(store, default=pool) as pools,
    ):
        if loaded is not None:
            pools.open(pool, loaded, seed=seed, origin=origin)
        elif seed is not None or origin is not None:
            Allocator(None, store, pool, seed=seed, origin=origin).close()  # they must be the pool's own
        yield pools
