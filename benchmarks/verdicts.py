"""Whether the range of the verdict on a log of sales covers the true gain, on generated hotels whose demand is known.

    python -m benchmarks.verdicts [--seed N] [HOTEL ...]

Each hotel sells first come, first served, and the verdict sees those sales alone. The true gain is that of a
calendar which has the same history, and then meets every request.
"""

from __future__ import annotations

import argparse
import itertools

import attrs

from benchmarks.generated_hotels import HOTELS, Desk, Hotel
from firstk.basics.times import day_of
from firstk.replay import backtest
from firstk.replay.backtesting.hidden_demand import log_of
from firstk.replay.backtesting.verdict import Estimate

SEED = 0
ASKED = (0.7, 1.0, 1.5)
"""Rooms asked for on an average night, over the capacity. The hotels take these in turn."""
MOST_ROOMS, REFIT_DAYS = 60, 42


def verdict_and_truth(hotel: Hotel, seed: int, cancellations: bool) -> tuple[Estimate, float]:
    stays = hotel.stays(seed, cancellations=cancellations)
    sold, first = Desk(stays).sell(hotel.capacity), hotel.first_scored
    options = {"first": day_of(first), "rules": ["adaptive"], "refit_every": REFIT_DAYS, "sold_only": True}
    sales, whole = (
        backtest(log_of(stays.take(rows), "generated"), hotel.capacity, **options)
        for rows in (sold, sold | (stays.start >= first))
    )
    return sales.estimate, whole.replays["adaptive"].gain.amount


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("hotels", nargs="*", default=list(HOTELS), metavar="HOTEL", help=", ".join(HOTELS))
    parser.add_argument("--seed", type=int, default=SEED)
    given, covered, harmed = parser.parse_args(), [], []
    print("| generated hotel | asked | full nights | most lost | estimate | its range | true gain | recommended |")
    for case, (name, asked) in enumerate(zip(given.hotels, itertools.cycle(ASKED))):
        hotel = attrs.evolve(HOTELS[name], capacity=min(MOST_ROOMS, HOTELS[name].capacity)).asked(asked)
        found, truth = verdict_and_truth(hotel, given.seed + case, cancellations=case % 2 == 1)
        amounts = -found.most_lost, found.gain.amount, found.gain.low, found.gain.high, truth
        lost, estimate, low, high, true = (f"{each / found.earned:+.1%}" for each in amounts)
        print(
            f"| {name} | {asked} | {found.full_nights} | {lost} | {estimate} | {low} to {high} | {true} "
            f"| {found.recommended} |",
            flush=True,
        )
        covered.append(found.gain.low - 0.01 <= truth <= found.gain.high + 0.01)
        harmed += [truth < 0] * (found.recommended != "first_come")
    print(
        f"The range covers the true gain in {sum(covered)} of {len(covered)}. adaptive is recommended in "
        f"{len(harmed)}, and really loses in {sum(harmed)} of those."
    )


if __name__ == "__main__":
    main()
