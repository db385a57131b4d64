"""Columns that split the stays into hotels or room types."""

from __future__ import annotations

import shlex

import numpy as np

from firstk.basics.arrays import Floats
from firstk.replay.reading.cells.text import commonest
from firstk.replay.reading.names import listed, matches
from firstk.replay.reading.rows import conditions
from firstk.replay.reading.survey import hints
from firstk.replay.reading.survey.fields import Field
from firstk.replay.reading.survey.findings import Findings

_MOST_PARTS, _MOST_TYPES = 60, 10


def find_splits(found: Findings, rates: Floats) -> None:
    """By their names; or else because the nightly `rates` differ between their parts, or nothing has a known name."""
    chosen = {conditions.parse(text, [each.name for each in found.fields]).column for text in found.given.where}
    few = [
        each
        for each in found.free("text", "numbers")
        if 1 < len(each.distinct) <= min(_MOST_PARTS, max(3, len(each.text) / 2)) and each.filled.mean() > 0.5
        if not matches(list(chosen), each.name)
        if (each.holds == "text" or each.is_whole) and not each.says(hints.PEOPLE, hints.MONEY, hints.NIGHTS, "zone")
    ]
    types = found.assign("room type", sorted(filter(_names_types, few), key=lambda each: each.says("assign|space")))
    hotels = found.assign("hotel", (each for each in few if each.says(hints.HOTEL) and not _names_types(each)))
    if hotels is not None:
        kind = "hotels" if hotels.says("hotel|resort") else "properties"
        found.hotel = None if hotels.says(hints.LISTING) else _keeping(hotels)  # flats may well be rooms of one house
        found.warnings.append(
            f"{hotels.name!r} splits the stays into {_parts(hotels, kind)}, which were pooled. "
            f"Read one with --where {shlex.quote(_keeping(hotels))}."
        )
    if types is not None:
        found.options["type"] = types.names
        found.reasons.append(f"{types.name!r} splits the stays into {_parts(types, 'room types')}, for --type.")
    unknown = not found.knows_headers
    rest = [each for each in few if each in found.free() and len(each.distinct) <= _MOST_TYPES]
    explained = {each: _explained(each, rates) for each in rest}
    for each in sorted(explained, key=lambda each: -explained[each])[:3]:
        if (unknown and each.holds == "text" and not (types and hotels)) or (explained[each] > 0.25 and types is None):
            found.warnings.append(
                f"{each.name!r} splits the stays into {_parts(each, 'parts')}, which were pooled. If those are room "
                f"types, add --type {shlex.quote(each.name)}; if hotels, read one with "
                f"--where {shlex.quote(_keeping(each))}."
            )


def _names_types(field: Field) -> bool:
    if field.says(hints.KIND):
        return field.says(hints.ROOM, "^(?:requested )?[ck]ategor[a-z]+$")
    return (
        field.holds == "text" and field.says(rf"^(?:{hints.ROOM})\w*(?: name)?$") and len(field.distinct) <= _MOST_TYPES
    )


def _parts(field: Field, what: str) -> str:
    return f"{len(field.distinct)} {what} ({listed(commonest(field.text), 6)})"


def _keeping(field: Field) -> str:
    return conditions.written(field.name, "=", commonest(field.text)[:1])


def _explained(field: Field, rates: Floats) -> float:
    """The share of the variance of log rates that lies between the parts, less what chance would give."""
    known = (rates > 0) & np.isfinite(rates)
    logs, codes = np.log(rates[known]), np.unique(field.codes[known], return_inverse=True)[1]
    if len(logs) < 3 * len(field.distinct) or logs.var() < 1e-9:
        return 0.0
    means = np.bincount(codes, logs) / np.bincount(codes)
    return float(means[codes].var() / logs.var() - 3 * len(means) / len(logs))
