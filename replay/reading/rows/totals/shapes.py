"""How a row stands out from the others, whatever its figure: by the cells that it lacks, or by a word like Total."""

from __future__ import annotations

import attrs
import numpy as np
import polars as pl

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.replay.reading import vocabulary

_BLANK, _WORDS, _MIXED, _CODE = range(4)
_LABEL_COLUMNS = 4
_FIRST_AND_LAST_WORD = (r"(\p{L}+)", r"(\p{L}+)\P{L}*$")


@attrs.frozen(eq=False)
class Shapes:
    """An entry for each row."""

    odd: Bools
    """It lacks a cell that many rows have, or has words where they have a number, date or code."""
    bare: Bools
    """It is odd, and has no more than a label."""
    barely: Bools
    """It lacks one cell, and that is all."""
    own: Bools
    """It begins with an id or date of its own, as an applicant does."""
    kind: Ints
    """The same for rows that are odd in the same way."""
    filled: Ints
    """How many cells it has."""
    labels: list[Ints]
    """For the first and the last word of each column of text: the same for rows of a kind that share it, or 0."""
    word: Ints
    """The same for rows with the same cell that holds a word for a total or a statistic."""
    worded: Bools
    says_sum: Bools
    only_word: Bools
    """That cell has nothing else, and the word is no name."""
    plainly: Bools
    """That, or the cell ends in a word for a total."""
    surely: Bools
    """The word is one like Subtotal, which nothing else is called."""

    @classmethod
    def of(cls, cells: list[pl.Series], size: int) -> Shapes:
        classes = np.array([_classes(each) for each in cells]).reshape(len(cells), size)
        usual = np.array([_usual(each) for each in classes], np.int64)
        short = classes < usual[:, None]
        odd, own = short.sum(axis=0) > 0, np.zeros(size, bool)
        if not usual.any():
            own[:] = True  # a column of figures alone has nothing that could be a label
        elif usual[first := int(usual.astype(bool).argmax())] >= _MIXED:
            new = cells[first].ne_missing(cells[first].shift()).to_numpy()
            own = new & ((classes[first] == _CODE) | ((classes[first] == usual[first]) & ~odd))
        wordy = (classes == _WORDS) | (classes == _MIXED)
        texts = [each for each, has_words in zip(cells, wordy, strict=True) if has_words.any()]
        words = _words(texts, size)
        patterns = (".", vocabulary.SUM, vocabulary.ONLY_SUMMARY, vocabulary.ENDS_IN_SUM, vocabulary.SURELY_SUM)
        worded, says_sum, only_word, ends_in_sum, surely = (
            words.str.contains(f"(?i){each}").to_numpy() for each in patterns
        )
        weights = np.random.default_rng(0).integers(0, 2**56, len(cells) + 1)
        kind = np.unique(weights @ np.vstack([short, own]), return_inverse=True)[1]
        ends = [_codes(each.str.extract(end)) for each in texts[:_LABEL_COLUMNS] for end in _FIRST_AND_LAST_WORD]
        return cls(
            odd,
            odd & ((wordy.sum(axis=0) <= 1) | (short & wordy).any(axis=0)),
            (short.sum(axis=0) == 1) & ~(short & wordy).any(axis=0),
            own,
            kind,
            (classes != _BLANK).sum(axis=0),
            [np.unique(np.append(0, (end * size + kind) * (end > 0)), return_inverse=True)[1][1:] for end in ends],
            _codes(words),
            worded,
            says_sum,
            only_word,
            only_word | ends_in_sum,
            surely,
        )

    @property
    def apart(self) -> Bools:
        return self.odd & ~self.own

    def reversed(self) -> Shapes:
        fields = attrs.asdict(self, recurse=False)
        labels = [each[::-1] for each in fields.pop("labels")]
        return Shapes(labels=labels, **{name: each[::-1] for name, each in fields.items()})


def count(kinds: Ints, amounts: Bools | Floats | None = None) -> Floats:
    """For each row, the size of its kind, or the sum of these amounts over it."""
    return np.bincount(kinds, amounts).astype(np.float64)[kinds]


def share(kinds: Ints, marks: Bools) -> Floats:
    return count(kinds, marks) / count(kinds)


def _codes(cells: pl.Series) -> Ints:
    return cells.rank("dense").fill_null(0).to_numpy().astype(np.int64)


def _classes(cells: pl.Series) -> Ints:
    if cells.dtype != pl.String:
        return np.asarray(_CODE * (cells.fill_nan(None) if cells.dtype.is_float() else cells).is_not_null().to_numpy())
    blank, digit, phrase = (
        cells.str.contains(pattern).fill_null(True).to_numpy()
        for pattern in (r"^\s*$|^NULL$", r"\d", r"\p{L}{3}\S*\s+\S|\S\s+\S*\p{L}{3}")
    )
    return np.select([blank, ~digit, phrase], [_BLANK, _WORDS, _MIXED], _CODE)


def _usual(classes: Ints) -> int:
    """The fullest class that a third of the rows reach. Summaries can be more than half of a table."""
    return int(np.sort(classes)[(2 * len(classes)) // 3])


def _words(texts: list[pl.Series], size: int) -> pl.Series:
    """A row may have two, such as the grade Average and Total. The rarer says more about it."""
    found, rarest = pl.repeat("", size, eager=True), np.full(size, np.inf)
    for cells in texts:
        distinct = cells.unique()
        fitting = distinct.filter(distinct.str.contains(f"(?i){vocabulary.SUM}|{vocabulary.STATISTIC}"))
        if len(fitting):
            counts = count(_codes(cells))
            rarer = cells.is_in(fitting.implode()).fill_null(False).to_numpy() & (counts < rarest)
            found, rarest = cells.zip_with(pl.Series(rarer), found), np.where(rarer, counts, rarest)
    return found
