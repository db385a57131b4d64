"""A schedule from past rounds. Every setting is chosen from those rounds alone."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
import scipy

from firstk.basics.arrays import Floats, Ints
from firstk.basics.times import DAY_SECONDS
from firstk.fitting.adaptive.climbing import better_for_climbing
from firstk.fitting.adaptive.level import fit_level
from firstk.fitting.adaptive.pace import PACES, Pace, fit_pace
from firstk.fitting.adaptive.profile import BINS, excess_curves
from firstk.fitting.adaptive.program import Curve, Program, counted_prices, rounded, step_grid, unit_grid
from firstk.fitting.adaptive.recency import LONGEST_SERIES, predictions
from firstk.fitting.adaptive.stated import count_places
from firstk.fitting.playing.rounds import Prophet
from firstk.forecast.history import History
from firstk.policy import Schedule
from firstk.policy.schedule import DATED_CLOCKS

_STEPS = 80
_DIGITS = 4


def learned_schedule(history: History, capacity: int) -> Schedule:
    history = history.window(max(0, len(history) - LONGEST_SERIES), len(history))
    rounds, arrivals = history.round_of, len(history.values)
    times = history.on_clock
    # Arrivals that share a time keep their order within the round.
    order = np.lexsort(((history.places + 0.5) / history.counts[rounds], times))
    progress = np.empty(arrivals)
    progress[order] = (np.arange(arrivals) + 0.5) / arrivals
    bins = _bins(progress)

    wanted = Prophet(history, capacity).picks(np.zeros(arrivals, bool))
    level = fit_level(history, bins, wanted)
    values = history.values if level is None else history.values * level.rescale[rounds]
    curves = excess_curves(values, bins, rounds, float(wanted.mean()))
    usual = predictions(np.sqrt(history.counts), np.ones(len(history))) ** 2 + 1e-9
    usual *= arrivals / usual[:-1].sum()

    units = unit_grid(capacity)
    if history.times is None:
        fields, step_bins = _by_count(history.counts * usual[-1] / usual[:-1], times[order], curves, units)
    else:
        fields, step_bins = _by_time(fit_pace(history, bins, usual), times[order], curves, units)
    fields["prices"] = rounded(fields["prices"], _DIGITS).tolist()
    if level is not None and level.precision.any():
        fields.update(
            trend=level.trend[step_bins].round(5),
            precision=level.precision[step_bins].round(3),
            loading=level.loading[step_bins].round(3),
            memory=level.memory,
            prior_weight=level.prior_weight,
            deepest_dip=round(level.deepest_dip, 5),
        )
    schedule = better_for_climbing(
        Schedule.from_dict({"clock": history.clock, "units": units, **fields}), history, capacity
    )
    whole_days = history.clock in DATED_CLOCKS and not (times % DAY_SECONDS).any()
    return attrs.evolve(schedule, whole_days=True) if whole_days else schedule


Fields = tuple[dict[str, Any], Ints]
"""What `Schedule.from_dict` takes, and the bin of each of its steps."""


def _bins(progress: Floats) -> Ints:
    """Bins hold equal shares of all arrivals. `progress` is the share that comes earlier in the round."""
    return (progress * BINS).astype(np.int64).clip(0, BINS - 1)


def _by_count(past_counts: Floats, sorted_places: Floats, curves: list[Curve], units: Floats) -> Fields:
    counts, mass = _likely_counts(past_counts)
    places = count_places(counts, mass, _STEPS)
    ranks = sorted_places.searchsorted(places) + sorted_places.searchsorted(places, "right")
    bins = _bins(ranks / 2 / len(sorted_places))
    prices = counted_prices([curves[bin] for bin in bins], places, counts, mass, units)
    return {"times": places, "expected": places, "paces": (1.0,), "prices": prices}, bins


def _by_time(pace: Pace, sorted_times: Floats, curves: list[Curve], units: Floats) -> Fields:
    expected = step_grid(pace.usual, _STEPS)
    centres = np.append((expected[:-1] + expected[1:]) / 2, pace.usual)
    bins = _bins(centres / pace.usual)
    program, prices = Program(units, PACES), np.zeros((len(expected), len(PACES), len(units)))
    blurs = pace.blurs()
    for step in range(len(expected) - 2, -1, -1):
        program.add(centres[step + 1] - centres[step], curves[bins[step + 1]])
        prices[step] = blurs[bins[step]] @ program.worth
    ranks = (expected / pace.usual * len(sorted_times)).astype(int).clip(0, len(sorted_times) - 1)
    fields = {
        "times": sorted_times[ranks],
        "expected": expected.round(4),
        "pace_gain": pace.gain(centres).round(12),
    }
    return {**fields, "paces": PACES, "prices": prices}, bins


def _likely_counts(past: Floats) -> tuple[Floats, Floats]:
    """The distribution of the next count: the past ones, blurred, since it need not be any of them."""
    roots = np.sqrt(past)
    width = roots.std() * len(roots) ** -0.2
    counts = np.unique((np.linspace(max(0, roots.min() - 3 * width), roots.max() + 3 * width, 300) ** 2).round())
    if len(counts) == 1:
        return np.maximum(counts, 1), np.ones(1)
    centres = roots.mean() + (roots - roots.mean()) * np.sqrt(1 - len(roots) ** -0.4 / 2)
    below = scipy.special.ndtr((np.sqrt(counts[:-1, None] + 0.5) - centres) / width).mean(axis=1)
    return counts, np.diff(below, prepend=0.0, append=1.0) + 1e-12
