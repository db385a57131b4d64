"""CSV and its kin. polars reads a regular file; the csv module reads one with stray quotes."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from firstk.basics.arrays import Ints
from firstk.errors import InputError
from firstk.replay.reading.cells.text import first_true
from firstk.replay.reading.names import squeezed
from firstk.replay.reading.options import Options
from firstk.replay.reading.sources.table import (
    BLOCK_ROWS,
    HEAD_ROWS,
    Table,
    asked_names,
    block_starts,
    find_header,
    header_names,
    looks_like_data,
    note_above,
    sample_rows,
)
from firstk.replay.reading.sources.wrapped import unwrap

_SEPARATORS = ("\t", ";", "|", ",")
_NO_SEPARATOR = "\x1f"
_HEAD_BYTES = 2**19
_CHUNK_BYTES = 2**24


def read_delimited(source: str, text: bytes, options: Options) -> Table:
    notes = []
    if (unwrapped := unwrap(text)) is not None:
        text = unwrapped
        notes.append(
            "Whole lines are quoted as one cell, as a spreadsheet saves what it did not split. They were split."
        )
    head = text[:_HEAD_BYTES].decode(errors="ignore")
    declared = re.match(r'"?sep=(.)"?[,;]*\n', head)
    separators = [declared[1]] if declared else [*(each for each in _SEPARATORS if each in head), _NO_SEPARATOR]
    layouts = [_layout(head, each, options) for each in separators]
    _, separator, names, skip, above = max(layouts, key=lambda layout: layout.merit)
    start = 0
    for _ in range(skip):
        start = text.find(b"\n", start) + 1 or len(text)

    def load(places: list[int]) -> pl.DataFrame:
        try:
            frame = _read_regular(text, start, skip + 1, separator, len(names), places)
        except (_IrregularError, pl.exceptions.PolarsError):
            frame = _read_irregular(source, text[start:].decode(), skip, separator, len(names), places)
        if (row := first_true(frame["overflows"])) is not None:
            raise InputError(
                f"{source}, line {frame['line'][row]}: more cells than the {len(names)} columns. "
                f"A cell that holds {separator!r} needs quotes around it."
            )
        frame.drop_in_place("overflows")
        return frame

    def blocks() -> pl.DataFrame:
        size = BLOCK_ROWS * len(head) // (1 + head.count("\n"))
        begins = (text.find(b"\n", start + at - 1) + 1 for at in block_starts(len(text) - start, size))
        parts = (text[at : text.rfind(b"\n", at, at + size) + 1] for at in begins)
        return pl.concat(_sample(each, separator, len(names), 2 * BLOCK_ROWS) for each in parts)

    large = len(text) > 2**22
    sample = _sample(text[start : start + _HEAD_BYTES], separator, len(names), sample_rows(source, len(names)))
    return Table(
        source,
        names,
        load,
        sample,
        semicolons=separator == ";",
        large=large,
        notes=notes + above,
        blocks=blocks if large else None,
    )


def _sample(text: bytes, separator: str, width: int, size: int) -> pl.DataFrame:
    rows = []
    with contextlib.suppress(csv.Error):  # loading the table will name the line
        for record, _ in itertools.islice(_records(text.decode(errors="ignore"), separator), size):
            rows.append([cell or None for cell in (*record, *[""] * width)[:width]])
    return pl.DataFrame(rows, schema=dict.fromkeys(map(str, range(width)), pl.String), orient="row")


def _records(text: str, separator: str) -> Iterator[tuple[list[str], int]]:
    """Each record with the number of lines read so far."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return ((record, reader.line_num) for record in reader)


class _Layout(NamedTuple):
    """How well a separator fits, with the column names that it gives and the lines above the data."""

    merit: tuple[float, ...]
    separator: str
    names: list[str]
    skip: int
    notes: list[str]


def _layout(head: str, separator: str, options: Options) -> _Layout:
    try:
        rows, ends = zip(*itertools.islice(_records(head, separator), HEAD_ROWS), strict=True)
    except (csv.Error, ValueError):
        return _Layout((-1,), separator, [], 0, [])
    first, has_names = find_header(rows, options)
    names = header_names(rows[first], has_names)
    body = [row for row in rows[first + has_names :] if any(cell.strip() for cell in row)]
    fitting = sum(len(row) > 1 and not any(map(str.strip, row[len(names) :])) for row in body) / max(1, len(body))
    found = len(asked_names(options) & set(map(squeezed, names)))
    splits = len(names) > 1 and (fitting > 0 or not body or found > 0)
    # A line of figures alone may be one number with a decimal comma.
    sure = splits and (options.no_header or not all(looks_like_data(cell) for cell in rows[first] if cell.strip()))
    merit = (found, sure, has_names, fitting) if splits or separator == _NO_SEPARATOR else (-1,)
    return _Layout(merit, separator, names, ends[first] if has_names else (0, *ends)[first], note_above(rows, first))


class _IrregularError(Exception):
    pass


def _read_regular(text: bytes, start: int, line: int, separator: str, width: int, places: list[int]) -> pl.DataFrame:
    """In chunks that end with a line, to bound the memory. Two spare columns catch cells that overflow."""
    header = (separator.join(map(str, range(width + 2))) + "\n").encode()
    frames: list[pl.DataFrame] = []
    quoted = b'"' in text
    while start < len(text) or not frames:
        stop = text.find(b"\n", start + _CHUNK_BYTES) + 1 or len(text)
        while quoted and text.count(b'"', start, stop) % 2 and stop < min(len(text), start + 2 * _CHUNK_BYTES):
            stop = text.find(b"\n", text.find(b'"', stop) + 1 or len(text)) + 1 or len(text)
        chunk = b"".join([header, memoryview(text)[start:stop], b"\n" * (text[stop - 1 : stop] != b"\n")])
        lines = _first_lines(chunk, separator)
        frame = pl.read_csv(
            chunk, separator=separator, infer_schema=False, columns=sorted({*places, width, width + 1}),
            truncate_ragged_lines=True,
        )  # fmt: skip
        if frame.height != len(lines) - 1:
            raise _IrregularError
        spare = pl.col(str(width), str(width + 1)).str.strip_chars() != ""
        numbered = pl.Series("line", lines[:-1] + line - 1, pl.UInt32)
        frames.append(frame.select(*map(str, places), numbered, overflows=pl.any_horizontal(spare)).rechunk())
        start, line = stop, line + int(lines[-1]) - 1
    # Stacked in place: `pl.concat` would hold a second copy of every cell for a moment.
    whole = frames[0]
    for frame in frames[1:]:
        whole.vstack(frame, in_place=True)
    return whole


def _first_lines(chunk: bytes, separator: str) -> Ints:
    """How many lines come before each record after the first, and in all. Raises on a stray quote."""
    codes = np.frombuffer(chunk, np.uint8)
    if b'"' not in chunk:
        return np.arange(1, np.count_nonzero(codes == ord("\n")) + 1)
    quotes, breaks = np.flatnonzero(codes == ord('"')), np.flatnonzero(codes == ord("\n"))
    outside = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
    if len(quotes) % 2 or not np.isin(outside, list(f'"\n{separator}'.encode())).all():
        raise _IrregularError
    return np.flatnonzero(quotes.searchsorted(breaks) % 2 == 0) + 1


def _read_irregular(source: str, text: str, skip: int, separator: str, width: int, places: list[int]) -> pl.DataFrame:
    rows, line = [], skip + 1
    unclosed = f"{source}, line {{}}: a quote opens here and is not closed where its cell ends"
    try:
        # The sentinel is swallowed by a quote that is still open at the end of the file.
        for record, read in _records(text + "\nend", separator):
            if any(cell.count("\n") and cell.count(separator) >= cell.count("\n") * (width - 1) > 0 for cell in record):
                raise InputError(unclosed.format(line))
            cells = [record[place] or None if place < len(record) else None for place in places]
            rows.append((*cells, line, any(map(str.strip, record[width:]))))
            line = skip + read + 1
    except csv.Error:
        raise InputError(unclosed.format(line)) from None
    if record != ["end"]:
        raise InputError(unclosed.format(rows[-1][-2]))
    schema = {**dict.fromkeys(map(str, places), pl.String), "line": pl.UInt32, "overflows": pl.Boolean}
    return pl.DataFrame(rows[:-1], schema=schema, orient="row")
