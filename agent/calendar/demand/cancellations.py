"""The chance that a booking is kept, by its group, its nightly rate, its lead time and the time still to go.

It is a life table. A booking passes through stages, which are shares of its own lead time, and then through
its day of arrival. A stage teaches only once it is over, so an open booking never counts as a kept one.
"""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.calendar.demand.blocks import blocks
from firstk.calendar.demand.rates import rates_of
from firstk.calendar.demand.stays import Stays, known_from

# Guests cancel soon after booking or shortly before arriving, so the stages are short at both ends.
_ELAPSED = np.array([0, 0.04, 0.12, 0.3, 0.5, 0.7, 0.84, 0.92, 0.96, 0.985, 1])
_STAGES = len(_ELAPSED)
_LEADS = np.array([0, 2, 4, 7, 14, 28, 50, 90, 150, 240])
"""The longest lead time of each class but the last, in days."""
_CLASSES = len(_LEADS) + 1
_NEIGHBOURS = 0.5 ** np.abs(np.subtract.outer(np.arange(_CLASSES), np.arange(_CLASSES)))
_RATE_QUANTILES = (0.15, 0.35, 0.55, 0.72, 0.87)
_HALF_LIFE_DAYS = 365
_KEPT_BEFOREHAND = 20
"""Bookings that count as kept through every stage, so that a first cancellation is not taken for the rule."""
_GROUP, _RATE, _LEAD, _STAGE = range(4)
_REFINEMENTS = (
    # What the factor depends on, whether like lead times share it, and how many cancellations it takes to move it.
    ((_STAGE,), False, 0.1),
    ((_LEAD,), True, 2),
    ((_GROUP,), False, 2),
    ((_RATE,), False, 30),
    ((_LEAD, _STAGE), True, 6),
    ((_GROUP, _STAGE), False, 6),
    ((_GROUP, _LEAD), True, 6),
    ((_RATE, _LEAD), True, 60),
    ((_GROUP, _RATE), False, 60),
    ((_LEAD, _STAGE), False, 15),
    ((_GROUP, _LEAD), False, 15),
    ((_GROUP, _LEAD, _STAGE), False, 30),
)


@attrs.frozen(eq=False)
class Cancellations:
    """Times are as in `Stays`. They may be arrays that broadcast with its rows, and default to each row's own."""

    hazards: Floats
    """By group and classes of rate and lead time, the hazard summed up to each stage's start and the last one's end."""
    rates: Floats
    """Where the classes of nightly rates part."""
    rate: float = 0.0
    """The share of the units learned from that are cancelled, or are expected to be."""
    cohesion: float = 1.0
    """The correlation between the fates of two bookings of one block."""
    swing: float = 0.0
    """The relative variance of a factor that moves the hazards of all who arrive on one day."""

    def kept(self, stays: Stays, since: Floats | float | None = None) -> Floats:
        """The chance of turning up, for a booking that is still held at `since`."""
        return self.held(stays, np.inf, since)

    def held(self, stays: Stays, until: Floats | float, since: Floats | float | None = None) -> Floats:
        """The chance of still being held at `until`, likewise."""
        hazard = self._hazard(stays, until) - (0.0 if since is None else self._hazard(stays, since))
        return np.exp(-np.maximum(hazard, 0))

    def _hazard(self, stays: Stays, until: Floats | float) -> Floats:
        place = _progress(stays, until)
        stage = np.minimum(place.astype(np.int64), _STAGES - 1)
        cell = _row(stays, self.rates) + stage
        before, after = self.hazards.take(cell), self.hazards.take(cell + 1)
        return np.asarray(before + (place - stage) * (after - before))


def fit_cancellations(stays: Stays, as_of: float) -> Cancellations:
    """Learns from the tracked requests, as far as they had come by `as_of`."""
    shape = (len(stays.group_names), len(_RATE_QUANTILES) + 1, _CLASSES, _STAGES + 1)
    never = Cancellations(np.zeros(shape), np.zeros(len(_RATE_QUANTILES)))
    believed = stays.tracked & (stays.weight > 0)
    if not (believed & np.isfinite(stays.cancelled)).any():
        return never
    stays = stays.take(believed)
    over = _progress(stays, as_of).astype(np.int64)
    ended = np.ceil(_progress(stays, known_from(stays.cancelled))).astype(np.int64) - 1
    ended = np.where(np.maximum(stays.time, stays.cancelled) < stays.start, ended.clip(0), _STAGES - 1)
    lost = np.isfinite(stays.cancelled) & (ended < over)
    if not lost.any():
        return never

    seen = np.minimum(stays.start, as_of)
    units = stays.quantity * 0.5 ** ((seen.max() - seen) / _HALF_LIFE_DAYS)
    rates = np.quantile(rates_of(stays), _RATE_QUANTILES)
    row = _row(stays, rates)

    def table(stages: Ints, amounts: Floats) -> Floats:
        return np.bincount(row + stages, amounts, np.prod(shape)).reshape(shape).astype(np.float64)

    losses = table(ended, units * lost)[..., :-1]
    at_risk = table(np.where(lost, ended + 1, over), units)[..., :0:-1].cumsum(axis=_STAGE)[..., ::-1]
    block = blocks(stays)
    sizes = np.bincount(block, stays.quantity)[block]
    clump = (np.bincount(stays.group, units * sizes, shape[0]) + 1) / (np.bincount(stays.group, units, shape[0]) + 1)
    hazards = np.zeros(shape)
    hazards[..., 1:] = -np.log1p(-_chances(losses, at_risk, clump)).cumsum(axis=_STAGE)

    model = Cancellations(hazards, rates)
    kept = model.kept(stays)
    cohesion, swing = _dependence(stays, block, kept, lost, (over == _STAGES).astype(np.float64))
    # A rate that rests on few cancellations may be wrong for everyone at once.
    doubt = float(np.average(sizes, weights=units) / stays.quantity[lost].sum())
    rate = float(1 - np.average(kept, weights=units))
    return Cancellations(hazards, rates, rate, cohesion, swing + min(doubt, 1.0))


def _row(stays: Stays, rates: Floats) -> Ints:
    """The flat place in the table of each booking's first stage."""
    kind = stays.group * (len(rates) + 1) + np.searchsorted(rates, rates_of(stays))
    return (kind * _CLASSES + np.searchsorted(_LEADS, stays.start - stays.time)) * (_STAGES + 1)


def _progress(stays: Stays, moment: Floats | float) -> Floats:
    """How many stages are over. The day of arrival goes all at once, as a no-show is known only at its end."""
    lead = stays.start - stays.time
    elapsed = np.where(lead > 0, (moment - stays.time) / np.maximum(lead, 1e-9), 1.0)
    return np.asarray(np.interp(elapsed, _ELAPSED, np.arange(_STAGES)) + (moment >= stays.start + 1))


def _chances(losses: Floats, at_risk: Floats, clump: Floats) -> Floats:
    """Of being cancelled in each stage. Each refinement corrects the coarser ones as far as its evidence goes.

    `clump` is, for each group, how many units make one independent piece of evidence.
    """
    at_risk = at_risk + _KEPT_BEFOREHAND * at_risk.sum(axis=_STAGE, keepdims=True) / at_risk.sum()
    possible = np.ones(losses.shape)
    possible[..., 0, :-1] = 0  # booked on the day of arrival
    chances = possible * losses.sum() / (possible * at_risk).sum()
    overall = float(np.average(clump, weights=at_risk.sum(axis=(_RATE, _LEAD, _STAGE))))
    for axes, shared, evidence in _REFINEMENTS:
        others = tuple(axis for axis in range(4) if axis not in axes)
        seen, expected = (amounts.sum(axis=others, keepdims=True) for amounts in (losses, chances * at_risk))
        if shared:
            seen, expected = _NEIGHBOURS @ seen, _NEIGHBOURS @ expected
        prior = evidence * (clump[:, None, None, None] if _GROUP in axes else overall)
        chances = np.minimum(chances * (seen + prior) / (expected + prior), 0.999)
    return np.asarray(chances)


def _dependence(stays: Stays, block: Ints, kept: Floats, lost: Bools, settled: Floats) -> tuple[float, float]:
    """`cohesion` and `swing`, from how the surprises of settled bookings go together."""
    day = stays.start - stays.start.min()
    surprise = settled * stays.quantity * (lost - (1 - kept))

    def within_blocks(amounts: Floats) -> float:
        return float((np.bincount(block, amounts) ** 2).sum() - (amounts**2).sum())

    def between_blocks(amounts: Floats) -> float:
        amounts = amounts / np.bincount(block, stays.quantity)[block]
        return float((np.bincount(day, amounts) ** 2).sum() - (np.bincount(block, amounts) ** 2).sum())

    spread = settled * stays.quantity * np.sqrt(kept * (1 - kept))
    exposed = settled * stays.quantity * kept * -np.log(kept)
    # With no blocks to learn from, the careful guess is that they cancel as one.
    cohesion = (within_blocks(surprise) + 1) / (within_blocks(spread) + 1)
    swing = between_blocks(surprise) / (between_blocks(exposed) + 1)
    return float(np.clip(cohesion, 0, 1)), float(np.clip(swing, 0, 1))
