"""Requests for nights as flat arrays: what a calendar's forecast is estimated from.

Times are days since 1970-01-01 on the calendar's wall clock, so a night is a whole number. A time that is
a whole number stands for a date with no time of day, and is known from the next midnight.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints

_NONE: Any = attrs.Factory(lambda self: np.zeros(len(self.time), np.int64), takes_self=True)


@attrs.frozen(eq=False)
class Stays:
    """Each array has an entry for each request, in the order that they came."""

    time: Floats
    start: Ints
    """The first night."""
    nights: Ints
    quantity: Ints
    """Units a night."""
    value: Floats
    """For the whole stay and party."""
    group: Ints
    """A place in `group_names`."""
    cancelled: Floats
    """When it was cancelled. Infinite if it was not, or if that is not known."""
    tracked: Bools
    """Whether a cancellation would have been seen. Nobody learns what a refused guest would have done."""
    own: Bools
    """The calendar decided it itself. The others are imported history, which may lack what was refused."""
    booked: Bools
    """The calendar accepted it, so it has its units until it is cancelled."""
    weight: Floats
    """How many requests it stands for: 1, unless it is an estimate of demand that nobody logged."""
    group_names: tuple[str, ...] = ("",)
    type: Ints = attrs.field(default=_NONE, kw_only=True)
    """The room type that was asked for: a place in `type_names`."""
    given: Ints = attrs.field(default=attrs.Factory(lambda self: self.type, takes_self=True), kw_only=True)
    """The type whose rooms it holds, if it is booked."""
    ref: Ints = attrs.field(default=_NONE, kw_only=True)
    """Requests with one number, other than 0, come from one guest."""
    type_names: tuple[str, ...] = attrs.field(default=("",), kw_only=True)

    @classmethod
    def of(cls, time: Any, start: Any, value: Any, **others: Any) -> Stays:
        """From lists, arrays, or one value for all. By default: imported history of one unit for one night."""
        given = {**_DEFAULTS, "time": time, "start": start, "value": value, **others}
        fields: dict[str, Any] = {
            name: np.broadcast_to(np.asarray(each, _TYPES[name]), np.shape(time)) if name in _TYPES else tuple(each)
            for name, each in given.items()
        }
        return cls(**fields)

    @classmethod
    def joined(cls, parts: Sequence[Stays]) -> Stays:
        """All their requests in the order of time. Equal times keep the order given."""
        names = tuple(sorted({name for part in parts for name in part.group_names}))
        types = tuple(dict.fromkeys(name for part in parts for name in part.type_names))
        parts = [part.typed(types) for part in parts]
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _TYPES}
        columns["group"] = np.concatenate([np.searchsorted(names, part.group_names)[part.group] for part in parts])
        return cls(**columns, group_names=names, type_names=types).take(np.argsort(columns["time"], kind="stable"))

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Ints | Bools) -> Stays:
        places = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows
        return attrs.evolve(self, **{name: getattr(self, name)[places] for name in _TYPES})

    def typed(self, names: tuple[str, ...]) -> Stays:
        """With these `type_names`, and without the requests for any other type. One nameless type takes in all."""
        if names == self.type_names:
            return self
        other = 0 if names == ("",) else -1
        places = np.array([names.index(name) if name in names else other for name in self.type_names])
        stays = attrs.evolve(self, type=places[self.type], given=places[self.given], type_names=names)
        return stays if places.min() >= 0 else stays.take((stays.type >= 0) & (stays.given >= 0))

    def within(self, types: list[int]) -> Stays:
        """Those that hold or ask for rooms of these types, as if those were one."""
        return self.take(np.isin(self.given, types)).typed(("",))

    def known_at(self, moment: float) -> Stays:
        """The requests and cancellations that were known at `moment`, and no trace of the others."""
        known = self.take(known_from(self.time) <= moment)
        used, group = np.unique(known.group, return_inverse=True)
        return attrs.evolve(
            known,
            cancelled=np.where(known_from(known.cancelled) <= moment, known.cancelled, np.inf),
            group=group,
            group_names=tuple(self.group_names[place] for place in used) or ("",),
        )


def known_from(times: Floats) -> Floats:
    return np.where(times == np.floor(times), times + 1, np.nextafter(times, np.inf))


_TYPES = {
    **dict.fromkeys(("time", "value", "cancelled", "weight"), np.float64),
    **dict.fromkeys(("start", "nights", "quantity", "group", "type", "given", "ref"), np.int64),
    **dict.fromkeys(("tracked", "own", "booked"), np.bool_),
}
_DEFAULTS: dict[str, object] = {
    **dict.fromkeys(("nights", "quantity", "weight"), 1),
    **dict.fromkeys(("tracked", "own", "booked"), False),
    "group": 0,
    "cancelled": np.inf,
}
