"""A CSV file that a spreadsheet has opened with the wrong separator, and saved with each line as one cell."""

from __future__ import annotations

import csv
import re
import statistics

_HEAD_BYTES = 2**16
_CELL = r'"(?:[^"]|"")*+"'
_NUMBER = re.compile(r"\W*[\d.,]+\W*")


def unwrap(text: bytes) -> bytes | None:
    """The file as it was before, or None if that did not happen to it.

    The spreadsheet quotes only the lines that need it. It has split those that hold its own separator, and padded
    the others with that.
    """
    lines = [line for line in text[:_HEAD_BYTES].decode(errors="ignore").split("\n")[:40] if line.strip()]
    wrapped = [found for line in lines if (found := re.fullmatch(rf"({_CELL})([,;\t]?)\2*", line))]
    if not wrapped or all(_NUMBER.fullmatch(each[1]) for each in wrapped[1:] or wrapped):
        return None
    inner = max(",;\t|", key="".join(each[1] for each in wrapped).count)
    outer = next((each[2] for each in wrapped if each[2]), ";" if inner == "," else ",")
    if outer == inner and len(wrapped) < len(lines):
        return None  # titles, or rows with only their first cell

    def restored(line: str) -> str:
        whole = (
            outer.join(next(csv.reader([line], delimiter=outer))) if re.match(rf"{_CELL}(?:{outer}|$)", line) else line
        )
        return whole if outer == inner else whole.rstrip(outer)

    def width(line: str) -> int:
        return len(next(csv.reader([restored(line)], delimiter=inner), ()))

    try:
        usual = statistics.median_high(map(width, lines))
        fitting = [each[0] for each in wrapped if width(each[0]) == usual > 1]
        if (
            len(fitting) < len(wrapped) / 2
            or fitting == lines[:1]
            or (len(fitting) < 2 and '""' not in "".join(fitting))
        ):
            return None
        return "\n".join(map(restored, text.decode().split("\n"))).encode()
    except csv.Error:
        return None
