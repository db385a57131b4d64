"""Room types as scoring sees them: who may be given which, and who finds no room."""

from __future__ import annotations

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.calendar.houses import House


@attrs.frozen
class Upgrades:
    """The stays that were kept and had a better type than they asked for, their room nights, and what they paid."""

    stays: int
    room_nights: int
    value: float


@attrs.frozen(eq=False)
class Rooming:
    """For each arrival, the type that it asked for and the one that it got; if it got none, the former."""

    house: House
    asked: Ints
    given: Ints
    rooms: Ints | None = None
    """By type and night, where some nights have other rooms than the house."""


def allowed(house: House) -> Bools:
    """By the type asked for and the type given."""
    return np.array([np.isin(range(len(house.types)), each) for each in house.choices])


def has_upgrades(house: House) -> bool:
    return any(len(each) > 1 for each in house.choices)


def without_room(house: House, type: Ints, night: Ints, units: Ints, nights: int, rooms: Ints | None = None) -> Floats:
    """By night, how many `units` find no room of their type or above. Each is of a `type` and for a `night`."""
    guests = np.bincount(type * nights + night, units, len(house.types) * nights).reshape(-1, nights).astype(np.float64)
    rooms = np.repeat(house.rooms, nights).reshape(guests.shape) if rooms is None else rooms
    beyond: Floats = np.maximum(guests - rooms, 0).sum(axis=0)
    if has_upgrades(house) and (over := beyond > 0).any():
        beyond[over] = guests[:, over].sum(axis=0) - _housed(guests[:, over], rooms[:, over], allowed(house))
    return beyond


def _housed(units: Floats, rooms: Ints, allowed: Bools) -> Floats:
    """By night, the maximum flow from each type's guests to the rooms that they may have."""
    guests = 2 + np.arange(units.size).reshape(units.shape)
    beds, (asked, given) = guests + units.size, np.nonzero(allowed)
    edges = (0 * guests, guests, units), (guests[asked], beds[given], units[asked]), (beds, 0 * beds + 1, rooms)
    tails, heads, limits = (np.concatenate(each, axis=None).astype(np.int32) for each in zip(*edges, strict=True))
    graph = scipy.sparse.csr_array((limits, (tails, heads)), (2 + 2 * units.size,) * 2)
    flows = scipy.sparse.csgraph.maximum_flow(graph, 0, 1).flow[[0]].toarray()[0]
    return np.asarray(flows[guests].sum(axis=0), np.float64)
