"""Rows that sum up others: subtotals, totals of those, averages and the like, in any language.

A row is one if its figure agrees with its neighbours too well for chance. The more it stands out, by its shape or by
a word, the less agreement it takes, and rows of one kind are judged together. Most words alone are not enough: Total
is a company, Max a name and Average a grade.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from firstk.basics.arrays import Bools, Floats
from firstk.replay.reading.rows.totals.evidence import Evidence, Figures
from firstk.replay.reading.rows.totals.shapes import Shapes, count, share

LONG_ROWS = 20_000

_END_ROWS, _FOOTER_ROWS = 500, 20
_MOST_PASSES = 40
_MOST_SUBTOTALS = 300


class Summaries(NamedTuple):
    found: Bools
    doubtful: Bools
    """They add up, but that could be chance."""


def summaries(cells: list[pl.Series], values: Floats) -> Summaries:
    """`cells` are the other columns. A value that is NaN, as that of a title is, ends a section."""
    found, doubtful, valued = np.zeros(len(values), bool), np.zeros(len(values), bool), ~np.isnan(values)
    if valued.any():
        with np.errstate(over="ignore", invalid="ignore"):  # sums of absurd values agree with nothing
            shapes = Shapes.of([each.filter(valued) for each in cells], int(valued.sum()))
            figures = Figures.of(values[valued], np.cumsum(~valued)[valued], shapes)
            found[valued], doubtful[valued] = _search(figures, shapes)
    return Summaries(found, doubtful)


def summaries_at_the_ends(cells: list[pl.Series], values: Floats) -> Summaries | None:
    """A quick search of a long table, with all but its ends taken as one row. None if the middle needs a look too."""
    size, figures = len(values), np.nan_to_num(values)
    with np.errstate(over="ignore", invalid="ignore"):
        # Only a figure that is far above the usual can be the sum of all before it or after it.
        rows = _END_ROWS + np.flatnonzero(figures[_END_ROWS:-_END_ROWS] > 20 * abs(figures[:: size // 1000]).mean())
        upto, own = np.cumsum(figures)[rows] if len(rows) else 0, figures[rows]
        if (np.minimum(abs(upto - 2 * own), abs(figures.sum() - upto - own)) <= 1 + 1e-9 * own).any():
            return None
        ends = np.r_[: _END_ROWS + 1, size - _END_ROWS : size]
        short = values[ends]
        short[_END_ROWS] = figures[_END_ROWS:-_END_ROWS].sum()
    at_ends, found = summaries([each.gather(ends) for each in cells], short), np.zeros(size, bool)
    found[ends] = at_ends.found
    return (
        None if at_ends.doubtful[-1] or found[1 : size - _FOOTER_ROWS].any() else Summaries(found, np.zeros(size, bool))
    )


def _search(figures: Figures, shapes: Shapes) -> Summaries:
    """Each pass takes out the rows that agree with what is left, so that the next finds the totals of those."""
    found = figures.found
    for _ in range(_MOST_PASSES):
        below, above = Evidence(figures, shapes), Evidence(figures.reversed(), shapes.reversed(), upside_down=True)
        if (better := max(below, above, key=lambda each: each.strength)).taken.any():
            better.take()
            continue
        more = (
            _by_word(figures, shapes)
            | _trailing(below)
            | _of_nothing_new(figures, shapes)
            | (_nearly_all(figures, shapes, 0.1) & shapes.bare & shapes.apart)
        )
        if not (more & ~found).any():
            break
        found |= more
    doubtful = below.doubtful | above.doubtful[::-1] | _nearly_all(figures, shapes, 0.5)
    doubtful[-1] |= below.whole[-1] and below.parts[-1] > 3
    return Summaries(found, doubtful & ~found & ~figures.is_part)


def _by_word(figures: Figures, shapes: Shapes) -> Bools:
    """Rows whose word needs no sum, or is borne out by another figure."""
    values, once, closing = figures.values, count(shapes.word) == 1, figures.closing(shapes.worded)
    found = shapes.surely | (share(shapes.word, shapes.only_word & shapes.bare & shapes.apart) == 1)
    if shapes.worded.any() and len(others := values[~figures.found & ~shapes.worded]):
        statistics = (len(others), others.min(), others.max(), np.median(others))
        fits = shapes.worded & ~shapes.says_sum & np.isclose(values[:, None], statistics, atol=0.006).any(axis=1)
        found |= fits & once & (shapes.apart | (closing & (shapes.only_word | ((fits & closing).sum() > 1))))
        found |= shapes.only_word & shapes.says_sum & once & closing & (values >= others.max())
    return np.asarray(found & ~figures.is_part)


def _trailing(evidence: Evidence) -> Bools:
    """What follows a summary and looks like one: an average, a share of it, or the sum of an earlier part."""
    figures, shapes, found = evidence.figures, evidence.shapes, evidence.figures.found
    if not found.any():
        return found
    rows, once, again = np.arange(len(found)), count(shapes.word) == 1, _sums_of_summaries(figures, shapes)
    again &= shapes.odd | shapes.worded | (found & ~shapes.odd & ~shapes.worded).any()  # as odd as summaries are
    like = shapes.apart | (shapes.worded & (~shapes.own | once)) | again
    # Rows that close the table and add up to all above them are no parts of a last total, but its breakdown.
    last = ~found & (np.cumsum(found) == np.cumsum(found)[~found].max(initial=0)) & (np.cumsum(found) > 0)
    before = rows < last.argmax()
    wholes = np.array([figures.values[before & ~found].sum(), figures.values[before & found].sum()])
    plausible = last.sum() > 1 and (like[last].all() or ((before & found).sum() > 2 and not shapes.own[last].any()))
    breakdown = last & plausible & (abs(wholes - figures.values[last].sum()) < 0.02).any()
    among_their_like = figures.closing(shapes.apart) & (shapes.kind == np.roll(shapes.kind, 1))
    like = (like & (~figures.is_part | among_their_like)) | breakdown
    follows = like & found[np.maximum.accumulate(rows * (found | ~like))]
    by_kind = shapes.apart & (share(shapes.kind, follows | found) > 0.5)
    by_word = shapes.worded & ~once & (share(shapes.word, follows | found) > 0.9)
    closing = figures.closing(follows) & (again | breakdown | shapes.only_word | (shapes.worded & ~shapes.says_sum))
    total = np.append(False, found[:-1]) & evidence.since_a_break & ~shapes.own & ~figures.is_part
    return np.asarray((follows & (by_kind | by_word | closing)) | (total & (evidence.whole | evidence.doubtful)))


def _sums_of_summaries(figures: Figures, shapes: Shapes) -> Bools:
    """Rows whose figure is that of some summaries in a row."""
    ends = np.append(0, np.cumsum(figures.values[figures.found][:_MOST_SUBTOTALS]))
    return np.isin(figures.values.round(2), (ends[:, None] - ends).round(2)) & (figures.values > 0) & ~shapes.own


def _of_nothing_new(figures: Figures, shapes: Shapes) -> Bools:
    """Totals of 0 and totals of totals, which no rows beside them bear out.

    They have a label, or as few cells, as only summaries have; or they are all that a table of their own holds.
    """
    zero = (figures.values == 0) & ~shapes.own
    possible = (zero | _sums_of_summaries(figures, shapes)) & ~figures.is_part
    if not possible.any() or not (plain := ~figures.found & ~possible).any():
        return np.zeros(len(zero), bool)
    like = zero & (count(figures.sections) == 1) & (shapes.says_sum | (shapes.filled <= shapes.filled[plain].min() / 2))
    for kinds in (shapes.filled + 1, *shapes.labels):
        like |= (kinds > 0) & (count(kinds, figures.found) > 0) & (count(kinds, plain) == 0)
    return np.asarray(possible & like)


def _nearly_all(figures: Figures, shapes: Shapes, slack: float) -> Bools:
    """A last row that is about the sum of all, if it is odd in a way of its own or some rows have no figure."""
    rows, marks = np.flatnonzero(~figures.found), np.zeros(len(figures.found), bool)
    if len(rows) > 3 and not shapes.own[last := rows[-1]]:
        parts, figure = figures.values[rows[:-1]], figures.values[last]
        withheld = figures.sections[last] > figures.sections[0]
        alone = shapes.odd[last] and count(shapes.kind, ~figures.found)[last] == 1
        about = -slack * alone * figure <= figure - parts.sum() <= (0.5 if withheld else slack) * figure
        marks[last] = about and figure > 1.2 * parts.max() and (alone or (withheld and not shapes.odd[last]))
    return marks
