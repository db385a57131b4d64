"""Which requests a log would hold if they had been made.

A night with few requests may be a weak one, or one that is still open, or one that the log began too late for.
So counts are always set against what was watched.
"""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.calendar.demand.blocks import days_ahead
from firstk.calendar.demand.stays import Stays

LONGEST_LEAD = 540
_STAGES = 10
_LEAST_GAP_DAYS = 21
_GAP_REQUESTS = 12


@attrs.frozen(eq=False)
class Coverage:
    """A grid of nights by stages of booking. Stage 0 has the shortest leads, and each about as many requests."""

    nights: Ints
    stage_of_lead: Ints
    leads: Floats
    """The mean lead in each stage."""
    usual: Floats
    """The requests of an average night in each stage."""
    watched: Floats
    """For each night and stage, the share of its requests that the log would hold."""

    @classmethod
    def of(cls, stays: Stays, nights: Ints, as_of: float) -> Coverage:
        """Every request must start on one of `nights`, with a lead of at most `LONGEST_LEAD`."""
        leads = days_ahead(stays)
        longest = int(leads.max())
        days = np.arange(nights[0] - longest, nights[-1] + 1)
        seen = np.zeros((len(nights), longest + 1), bool)
        for own in np.unique(stays.own):
            starts = stays.start[stays.own == own]
            booked = starts - leads[stays.own == own]
            # A calendar has been listening up to now, and an export only until it was made.
            on_days = _watched(np.append(booked, math.ceil(as_of) - 1) if own else booked, days)
            seen |= _watched(starts, nights)[:, None] & sliding_window_view(on_days, longest + 1)[:, ::-1]
        rates = np.bincount(leads, stays.weight) / np.maximum(seen.sum(axis=0), 1)
        asked = np.flatnonzero(rates)
        shorter = (rates.cumsum() - rates / 2) / rates.sum()
        stages = np.unique((shorter * _STAGES).astype(int)[asked], return_inverse=True)[1]
        stage_of_lead = stages[asked.searchsorted(np.arange(longest + 1))]
        usual = np.bincount(stage_of_lead, rates).astype(np.float64)
        shares = (stage_of_lead[:, None] == np.arange(len(usual))) * rates[:, None] / usual
        return cls(nights, stage_of_lead, np.arange(longest + 1) @ shares, usual, seen @ shares)

    def cells(self, stays: Stays) -> Ints:
        """Each request's place in the flattened grid."""
        return (stays.start - int(self.nights[0])) * len(self.usual) + self.stage_of_lead[days_ahead(stays)]

    def by_type(self, stays: Stays, amounts: Floats) -> Floats:
        """For each type, the grid of the sums of `amounts`, which has one for each request."""
        size = self.watched.size
        sums = np.bincount(self.cells(stays) + stays.type * size, amounts, len(stays.type_names) * size)
        return sums.reshape(-1, *self.watched.shape).astype(np.float64)


def _watched(events: Ints, days: Ints) -> Bools:
    """The days from the first event to the last, but for silences too long to be chance."""
    ordered = np.sort(events)
    middle_half = ordered[3 * len(ordered) // 4] - ordered[len(ordered) // 4]
    longest = max(_LEAST_GAP_DAYS, _GAP_REQUESTS * 2 * middle_half / len(ordered))
    ends = np.concatenate([[-np.inf], ordered, [np.inf]])
    return np.asarray(ends[ends.searchsorted(days)] - ends[ends.searchsorted(days, "right") - 1] <= longest)
