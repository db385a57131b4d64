"""Which column of a table is the value, by its name. That also tells a workbook's data from its other sheets."""

from __future__ import annotations

import polars as pl

from firstk.replay.reading import vocabulary
from firstk.replay.reading.cells.numbers import are_numbers
from firstk.replay.reading.cells.text import as_text
from firstk.replay.reading.names import fold, words
from firstk.replay.reading.sources.table import Table


def guess_value(table: Table, taken: set[int]) -> list[int]:
    """The free columns whose names say most clearly that they are the value. Those that hold numbers come first."""
    free = {place: name for place, name in enumerate(table.names) if place not in taken and name.strip()}
    possible = {place: words(name) for place, name in free.items() if not words(name) & vocabulary.NOT_VALUE}
    main = {place: each for place, each in possible.items() if not each & vocabulary.ASIDE}
    tiers = [
        [place for place, name in free.items() if fold(name) in vocabulary.VALUE],
        [place for place, each in main.items() if each & vocabulary.VALUE],
        [place for place, each in main.items() if each & vocabulary.TOTAL],
        [place for place, each in possible.items() if each & vocabulary.VALUE],
        list(free) if len(free) == 1 else [],
    ]
    literal = [place for place, name in free.items() if fold(name) == "value"]
    numeric = ([place for place in tier if holds_numbers(table, place)] for tier in tiers)
    return literal or next(filter(None, numeric), []) or next(filter(None, tiers), [])


def holds_numbers(table: Table, place: int) -> bool:
    cells = table.sample[str(place)]
    if cells.dtype.is_numeric() or cells.dtype.is_temporal():
        return bool(cells.count()) and cells.dtype not in (pl.Date, pl.Datetime)
    numbers = are_numbers(as_text(cells))
    return 3 * numbers.sum() > numbers.count()
