"""Which earlier requests stand for those to come, and a sample of them that needs no random numbers."""

from __future__ import annotations

import math

import numpy as np

from firstk.basics.arrays import Floats, Ints
from firstk.basics.times import YEAR_DAYS
from firstk.calendar.demand.coverage import Coverage
from firstk.calendar.demand.rates import rates_of
from firstk.calendar.demand.stays import Stays

YEARS = 3
GOLDEN = (math.sqrt(5) - 1) / 2
"""Its multiples, less their whole parts, cover 0 to 1 evenly."""

_SEASON = np.arange(-24, 25)
_SEASON_WIDTH = 12.0
_YEAR_FADE = 0.5
_RECENT_NIGHTS, _RECENT_REACH = 42, 45.0
_RECENT_WEIGHT, _OTHER_SEASON, _OTHER_WEEKDAY = 0.8, 0.05, 0.05
"""Beside that of the same weekdays of last year's season."""


def like_cells(coverage: Coverage, night: Ints, stage: Ints) -> tuple[Ints, Floats]:
    """For each cell, the same stage of the same season in earlier years and of the latest nights, with weights."""
    size, stages = coverage.watched.shape
    years = np.arange(1, min(YEARS, size // YEAR_DAYS) + 1)[:, None]
    seasons = night[:, None] - (YEAR_DAYS * years + _SEASON).ravel()
    by_season = (np.exp(-0.5 * (_SEASON / _SEASON_WIDTH) ** 2) * _YEAR_FADE ** (years - 1)).ravel()
    by_season /= _SEASON_WIDTH * math.sqrt(2 * math.pi)
    # Cells that were watched whole come first, and the latest of them.
    ranks = np.ceil(coverage.watched * 2 - 1e-9) * size + np.arange(size)[:, None]
    latest = np.argsort(-ranks, axis=0)[:_RECENT_NIGHTS].T[stage]
    by_age = np.linspace(2, 0.2, latest.shape[1]) * _RECENT_WEIGHT / latest.shape[1]
    # They stand for a night of another season only if nothing else does.
    by_age = by_age * (np.exp(-abs(night[:, None] - latest) / _RECENT_REACH) + _OTHER_SEASON)
    sources = np.hstack([seasons, latest])
    weights = np.where((np.arange(7) == 0), 1.0, _OTHER_WEEKDAY)[(night[:, None] - sources) % 7] * (sources >= 0)
    return sources.clip(0) * stages + stage[:, None], weights * np.hstack([np.tile(by_season, (len(night), 1)), by_age])


def drawn_from(stays: Stays, cells: Ints, sources: Ints, shares: Floats, draws: Ints) -> tuple[Ints, Ints, Floats]:
    """An even sample of the units asked for in each target's `sources`: the rows, their targets and their weights."""
    order = np.lexsort((rates_of(stays), cells))
    units = stays.weight * stays.quantity
    in_cell = np.bincount(cells, units, sources.max() + 1)
    masses = shares * in_cell[sources]
    totals = masses.sum(axis=1)
    draws = draws * (totals > 0)
    target = np.repeat(np.arange(len(draws)), draws)
    turn = np.arange(len(target)) - (draws.cumsum() - draws)[target]
    # One search serves all targets, each with its own stretch of the line.
    line = (masses.cumsum(axis=1) / np.maximum(totals, 1e-300)[:, None] + np.arange(len(draws))[:, None]).ravel()
    source = sources.ravel()[line.searchsorted(target + (turn + 0.01 + 0.98 * (target * GOLDEN % 1)) / draws[target])]
    within = 1e-6 + 0.999998 * (np.arange(len(target)) * math.sqrt(2) % 1)
    places = units[order].cumsum().searchsorted(in_cell.cumsum()[source] - within * in_cell[source])
    rows = order[places.clip(max=len(order) - 1)]
    return rows, target, totals[target] / draws[target] / stays.quantity[rows]
