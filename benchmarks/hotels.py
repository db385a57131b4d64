"""`adaptive` beside the textbook's method on generated hotels, with no look-ahead.

    python -m benchmarks.hotels [stays | cancellations | nights | accepted | quiet | houses] [HOTEL ...]

For stays the peer is the textbook LP, the rule `last_year`. For single nights it is EMSR-b, refitted weekly.
`accepted` hides what the prices refuse, `quiet` asks each hotel for from half to twice its capacity, and `houses` have
room types and upgrades.
"""

from __future__ import annotations

import argparse
import time

import attrs
import numpy as np

from benchmarks import emsr
from benchmarks.generated_hotels import HOTELS, HOUSES, Hotel
from firstk.basics.times import day_of
from firstk.replay import backtest
from firstk.replay.backtesting.hidden_demand import log_of

KINDS = ("stays", "cancellations", "nights", "accepted", "quiet", "houses")
SEED = 100
"""The defaults were chosen on other seeds."""


def shares(hotel: Hotel, kind: str) -> tuple[int, float, float, float]:
    """The capacity, and the shares of the prophet's value that first come, the peer and `adaptive` keep."""
    stays = hotel.stays(SEED, cancellations=kind in ("cancellations", "quiet"), one_night=kind == "nights")
    log, first = log_of(stays, "generated"), hotel.first_scored
    if kind == "nights":  # as scarce as with stays
        rooms = round(hotel.capacity * len(stays) / len(np.unique(stays.start)) / hotel.rooms)
        log, hotel = attrs.evolve(log, terms=None), attrs.evolve(hotel, capacity=rooms)
    result = backtest(log, **hotel.house, first=day_of(first), rules=["adaptive"], accepted_only=kind == "accepted")
    peer = emsr.refitted(stays, first, hotel.capacity) if kind == "nights" else result.rules["last_year"].value
    return hotel.capacity, result.rules["first_come"].share, peer / result.prophet, result.rules["adaptive"].share


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", nargs="?", default="stays", choices=KINDS)
    parser.add_argument("hotels", nargs="*", metavar="HOTEL", help=", ".join(HOTELS | HOUSES))
    asked = parser.parse_args()
    name, losses = "EMSR-b" if asked.kind == "nights" else "textbook LP", []
    print(f"| generated hotel | capacity | first come | {name} | `adaptive` | loss against the peer's | seconds |")
    hotels = {name: (HOTELS | HOUSES)[name] for name in asked.hotels} or (HOUSES if asked.kind == "houses" else HOTELS)
    if asked.kind == "quiet":
        hotels = {f"{name}, {times:.0%}": each.asked(times) for name, each in hotels.items() for times in (0.5, 1, 2)}
    for hotel, each in hotels.items():
        began = time.monotonic()
        capacity, first_come, peer, ours = shares(each, asked.kind)
        loss, took = (1 - ours) / max(1 - peer, 1e-9), time.monotonic() - began
        print(
            f"| {hotel} | {capacity} | {first_come:.3f} | {peer:.3f} | {ours:.3f} | {loss:.2f} | {took:.0f} |",
            flush=True,
        )
        losses += [hotel] * (ours < max(peer, first_come))
    print(f"adaptive earns less than the {name} or first come on: {', '.join(losses) or 'none'}.")


if __name__ == "__main__":
    main()
