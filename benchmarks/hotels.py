"""`adaptive` beside the textbook's method on generated hotels, with no look-ahead.

    python -m benchmarks.hotels [stays | cancellations | nights] [HOTEL ...]

For stays the peer is the textbook LP, the rule `last_year`. For single nights it is EMSR-b, refitted weekly.
"""

from __future__ import annotations

import argparse

import attrs
import numpy as np

from benchmarks import emsr
from benchmarks.generated_hotels import HOTELS, Hotel
from firstk.basics.times import day_of
from firstk.replay import backtest
from firstk.replay.backtesting.hidden_demand import log_of

SEED = 100
"""The defaults were chosen on other seeds."""


def shares(hotel: Hotel, kind: str) -> tuple[int, float, float, float]:
    """The capacity, and the shares of the prophet's value that first come, the peer and `adaptive` keep."""
    stays = hotel.stays(SEED, cancellations=kind == "cancellations", one_night=kind == "nights")
    log, capacity = log_of(stays, "generated"), hotel.capacity
    if kind == "nights":  # as scarce as with stays
        log, capacity = (
            attrs.evolve(log, terms=None),
            round(capacity * len(stays) / len(np.unique(stays.start)) / hotel.rooms),
        )
    result = backtest(log, capacity, first=day_of(hotel.first_scored), rules=["adaptive"])
    peer = emsr.refitted(stays, hotel.first_scored, capacity) if kind == "nights" else result.rules["last_year"].value
    return capacity, result.rules["first_come"].share, peer / result.prophet, result.rules["adaptive"].share


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", nargs="?", default="stays", choices=("stays", "cancellations", "nights"))
    parser.add_argument("hotels", nargs="*", default=list(HOTELS), metavar="HOTEL", help=", ".join(HOTELS))
    asked = parser.parse_args()
    name, losses = "EMSR-b" if asked.kind == "nights" else "textbook LP", []
    print(f"| generated hotel | capacity | first come | {name} | `adaptive` | loss against the peer's |")
    for hotel in asked.hotels:
        capacity, first_come, peer, ours = shares(HOTELS[hotel], asked.kind)
        print(
            f"| {hotel} | {capacity} | {first_come:.3f} | {peer:.3f} | {ours:.3f} | {(1 - ours) / (1 - peer):.2f} |",
            flush=True,
        )
        losses += [hotel] * (ours < max(peer, first_come))
    print(f"adaptive earns less than the {name} or first come on: {', '.join(losses) or 'none'}.")


if __name__ == "__main__":
    main()
