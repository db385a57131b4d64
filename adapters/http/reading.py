"""What the page needs of a reader of files. Adapters read none themselves, so the host hands one in."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from firstk.calendar import Calendar

if TYPE_CHECKING:
    from firstk.calendar.sync.outcomes import Synced
    from firstk.calendar.views.restrictions import Rate


class Export(NamedTuple):
    sync: Callable[..., Synced]
    """`Calendar.sync` of its stays. It is given the keywords `as_of`, `whole`, `dry_run` and `force`."""
    summary: Sequence[str]
    """How it was read, for a person to check."""
    warnings: Sequence[str]


class Reader(Protocol):
    """Each call gets the path of an uploaded file, and raises `InputError` for one that it cannot read."""

    def export(self, path: str, calendar: Calendar) -> Export: ...

    def rates(self, path: str) -> tuple[Sequence[Rate], Sequence[str]]:
        """With warnings."""
