"""What commands print. Users' text is never taken as markup or as a terminal's control codes."""

from __future__ import annotations

import contextlib
import json
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from firstk.replay import Finding


def plain(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(text: str = "", indent: str = "") -> None:
    width = min(110, shutil.get_terminal_size((110, 0)).columns) if sys.stdout.isatty() else 10**6
    print(
        textwrap.fill(
            plain(text),
            width,
            initial_indent=indent,
            subsequent_indent=" " * len(indent),
            break_long_words=False,
            break_on_hyphens=False,
        )
    )


def warn(text: str, level: str = "warning") -> None:
    print(f"{level}: {plain(text)}" if level else plain(text), file=sys.stderr, flush=True)


def print_json(fields: dict[str, Any]) -> None:
    print(json.dumps(fields, allow_nan=False))


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    """The first `text_columns` are aligned left, and the others, which hold numbers, right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for place, header in enumerate(headers):
        grid.add_column(header, justify="left" if place < text_columns else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(plain(str(cell))) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(grid)


def amount(value: float | None) -> str:
    return "-" if value is None else f"{value:,.2f}" if abs(value) >= 1 or value == 0 else f"{value:.3g}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def show_findings(findings: Iterable[Finding]) -> None:
    flagged = [finding for finding in findings if finding.flagged]
    say("The log against the guarantee's assumptions:" + ("" if flagged else " no check found a departure."))
    for finding in flagged:
        say(f"{finding.message} {finding.effect} What to try: {finding.advice}", "  - ")


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """On standard error, where that is a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(label, total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)
