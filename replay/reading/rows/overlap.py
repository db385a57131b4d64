"""Rows that several files share, as pages and years of one export do."""

from __future__ import annotations

import polars as pl

from firstk.replay.reading.cells.text import as_text
from firstk.replay.reading.rows.rows import Rows


def fingerprints(cells: list[pl.Series], values: pl.Series) -> pl.Series:
    """The same for rows with the same cells, whether a CSV file or a workbook has them."""
    texts = (as_text(each).str.replace(r"[ T]00:00:00(?:\.0+)?$|\.0+$|(\.\d*[1-9])0+$", "$1") for each in cells)
    return pl.DataFrame({str(place): each for place, each in enumerate([values, *texts])}).hash_rows()


def count_once(rows: Rows, columns: int) -> None:
    """Leave out each row that an earlier file has too. Two like rows in one file are two applicants.

    Where rows have too little to tell applicants apart, like rows in two files are common by chance. Then only a
    stretch that ends one file and begins the other is an overlap.
    """
    c = pl.col
    frame = rows.frame.select("table", "fingerprint", nth=pl.int_range(pl.len()).over("table", "fingerprint"))
    again = ~frame.select(pl.struct("fingerprint", "nth").is_first_distinct()).to_series()
    if not again.any():
        return
    distinct = not (frame["nth"] > 0).any() and columns > 2
    if not (distinct or "id" in rows.roles or "time" in rows.roles):
        pages = [part["fingerprint"].to_list() for part in frame.partition_by("table", maintain_order=True)]
        marks = [mark for place, page in enumerate(pages) for mark in _at_the_seams(page, pages[:place])]
        alike, again = frame.select(c("table") > c("table").min().over("fingerprint")).to_series(), pl.Series(marks)
        if (alike & ~again).any():
            rows.notes.append(
                f"Kept although an earlier file has the same cells: {rows.named(alike & ~again)}. "
                "If the files overlap, name a column that tells applicants apart with --id or --time."
            )
    rows.leave_out(again, "rows that an earlier file has too")


def _at_the_seams(page: list[int], earlier: list[list[int]]) -> list[bool]:
    head = max((_shared(other, page) for other in earlier), default=0)
    tail = max((_shared(page, other) for other in earlier), default=0)
    return [place < head or place >= len(page) - tail for place in range(len(page))]


def _shared(first: list[int], second: list[int]) -> int:
    """The longest stretch that ends the first and begins the second, by Knuth, Morris and Pratt's table."""
    joined: list[int | None] = [*second, None, *first]
    borders, length = [0], 0
    for each in joined[1:]:
        while length and joined[length] != each:
            length = borders[length - 1]
        length += joined[length] == each
        borders.append(length)
    return (
        length if length > 1 or len(second) == length or second.count(second[0]) == first.count(second[0]) == 1 else 0
    )
