"""What has been found out about a table so far."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np

from firstk.basics.arrays import Floats
from firstk.replay.reading.options import Options
from firstk.replay.reading.survey import hints
from firstk.replay.reading.survey.fields import Field


class Doubt(NamedTuple):
    """Another reading that fits too."""

    question: str
    changes: dict[str, Any]
    """To the options. None takes one away."""


@attrs.define(eq=False)
class Findings:
    fields: list[Field]
    """Those that an option can name."""
    given: Options
    roles: dict[str, Field] = attrs.Factory(dict)
    """By what each looks like, such as "check-in"."""
    options: dict[str, Any] = attrs.Factory(dict)
    nights: Floats | None = None
    """The length of each row's stay, if rows are stays or parts of them."""
    reasons: list[str] = attrs.Factory(list)
    """For options that the headers do not explain."""
    warnings: list[str] = attrs.Factory(list)
    doubts: list[Doubt] = attrs.Factory(list)
    length_in_doubt: bool = False
    """Rows were taken for single nights, though a column of counts could be their length."""
    hotel: str | None = None
    """Where the file has several, the condition that keeps the largest."""

    @property
    def knows_headers(self) -> bool:
        """Whether they are in words that hint at anything, so that the lack of a hint says something."""
        return any(each.says(hints.ARRIVAL, hints.DEPARTURE) for each in self.roles.values())

    def free(self, *kinds: str) -> list[Field]:
        """The columns that have no role yet, of these kinds or of any."""
        return [each for each in self.fields if each not in self.roles.values() and each.holds in (kinds or each.holds)]

    def assign(self, role: str, candidates: Iterable[Field], option: str | None = None) -> Field | None:
        """To the first of these, unless the role is taken."""
        if role not in self.roles and (found := next(iter(candidates), None)) is not None:
            self.roles[role] = found
        if option and role in self.roles:
            self.options[option] = self.roles[role].names
        return self.roles.get(role)


class Growth(NamedTuple):
    power: float
    """1 if a value is in proportion to a factor, and 0 if it does not depend on it."""
    evidence: float
    """The log of the odds for a power of 1 against one of 0."""


SURE = 3
"""The evidence that overrules a header."""


def growth(values: Floats, factor: Floats, *others: Floats) -> Growth:
    """How values grow with a factor, where the others are equal: least squares on logarithms."""
    usable = np.all([each > 0 for each in (values, factor, *others)], axis=0)
    logs = np.log([each[usable] for each in (values, factor, *others)]).T
    if len(logs) < 2:
        return Growth(0, 0)
    logs[:, 0] = logs[:, 0].clip(*np.quantile(logs[:, 0], [0.01, 0.99], method="nearest"))
    rest = np.column_stack([np.ones(len(logs)), logs[:, 2:]])
    y, x = (logs[:, :2] - rest @ np.linalg.lstsq(rest, logs[:, :2])[0]).T
    if (spread := x @ x) < 1e-9:
        return Growth(0, 0)
    power = x @ y / spread
    # Rates are taken to vary by 30% until the rows say otherwise, and no hotel's prices follow a power exactly.
    noise = (np.sum((y - power * x) ** 2) + 2 * 0.3**2) / max(2, len(logs) - len(others))
    return Growth(float(power), float((power - 0.5) / (noise / spread + 0.15**2)))
