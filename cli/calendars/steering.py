"""`firstk calendar resize`, `floor`, `pause` and `resume`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Annotated

from firstk.calendar import Calendar
from firstk.cli.calendars.options import Name, Rooms, Type, opened, rooms
from firstk.cli.calendars.showing import MONTH_NIGHTS, show_nights, warn_of_excess
from firstk.cli.options import Floor, Force, LedgerOption, text

First = Annotated[str, text("The first night.", "--from")]
Last = Annotated[str | None, text("The last night. By default, the first.", "--to")]


def resize(
    name: Name,
    ledger: LedgerOption,
    capacity: Rooms,
    first: First,
    last: Last = None,
    type: Type = None,
    force: Force = False,
) -> None:
    """Give some nights a capacity of their own."""
    with _steered(ledger, name, first, last, type) as found:
        found.resize(rooms(capacity), first, last, type=type, force=force)
        warn_of_excess(found)


def floor(name: Name, ledger: LedgerOption, price: Floor, first: First, last: Last = None, type: Type = None) -> None:
    """Set a price floor for some nights, which outlasts refits."""
    with _steered(ledger, name, first, last, type) as found:
        found.set_floor(price, first, last, type=type)


def pause(name: Name, ledger: LedgerOption, first: First, last: Last = None, type: Type = None) -> None:
    """Stop sales of some nights."""
    with _steered(ledger, name, first, last, type) as found:
        found.pause(first, last, type=type)


def resume(name: Name, ledger: LedgerOption, first: First, last: Last = None, type: Type = None) -> None:
    """Let sales of some nights go on."""
    with _steered(ledger, name, first, last, type) as found:
        found.resume(first, last, type=type)


@contextlib.contextmanager
def _steered(ledger: str, name: str, first: str, last: str | None, type: str | None) -> Iterator[Calendar]:
    with opened(ledger, name) as found:
        yield found
        show_nights(found.show(first, last or first, type=type), MONTH_NIGHTS)
