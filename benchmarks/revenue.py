"""EMSR-b beside the product's rules, out of sample.

On a log: python -m benchmarks.revenue LOG --capacity 20 [--from DATE] [--window W] --round R --time T --value V
On generated logs: python -m benchmarks.revenue

Where a calendar plays the log, EMSR-b is refitted weekly too. Else it has the same windows as the rules.
"""

from __future__ import annotations

import argparse
import time
from typing import Any

from benchmarks import emsr
from benchmarks.generated_logs import KINDS
from firstk.fitting.playing.trials import Chronology
from firstk.replay import Log, backtest, read_log


def shares(log: Log, capacity: int, window: int | None, **options: Any) -> tuple[dict[str, float], float]:
    """Each rule's share of the prophet's value, and the seconds that the product's backtest took."""
    start = time.perf_counter()
    result = backtest(log, capacity, window, **options)
    took, labels = time.perf_counter() - start, set(result.replays["first_come"].labels)
    rounds = [r for r, label in enumerate(log.labels) if label in labels]
    if result.window is None:
        theirs = emsr.refitted(log.stays(), log.nights[rounds[0]], capacity)
    else:
        theirs = emsr.by_windows(
            Chronology(log.history, result.method == "look_ahead"), rounds, capacity, result.window
        )
    return {"EMSR-b": theirs / result.prophet, **{rule: each.share for rule, each in result.rules.items()}}, took


def loss_ratio(found: dict[str, float]) -> float:
    return (1 - found["adaptive"]) / (1 - found["EMSR-b"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("log", nargs="?")
    parser.add_argument("--capacity", type=int, default=20)
    parser.add_argument("--window", type=int)
    parser.add_argument("--from", dest="first")
    parser.add_argument("--look-ahead", action="store_true")
    for option in ("--value", "--round", "--time", "--id", "--round-by"):
        parser.add_argument(option)
    options = vars(parser.parse_args())
    source, capacity, window = (options.pop(name) for name in ("log", "capacity", "window"))
    scoring = {name: options.pop(name) for name in ("first", "look_ahead")}
    if source is not None:
        found, took = shares(read_log(source, **options), capacity, window, **scoring)
        for rule, share in sorted(found.items(), key=lambda item: -item[1]):
            print(f"{rule:12} {share:.4f}")
        print(f"adaptive loses {loss_ratio(found):.2f} of what EMSR-b loses. The backtest took {took:.1f} s.")
        return
    print("| generated log | capacity | window | EMSR-b | `utilization` | `adaptive` | loss against EMSR-b's |")
    for name, kind in KINDS.items():
        history = kind.history(scored=1000, seed=100)
        log = Log(name, history, list(map(str, range(len(history)))))
        found, _ = shares(log, kind.capacity, kind.window, rules=["utilization", "adaptive"])
        figures = " | ".join(f"{found[rule]:.3f}" for rule in ("EMSR-b", "utilization", "adaptive"))
        print(f"| {name} | {kind.capacity} | {kind.window} | {figures} | {loss_ratio(found):.2f} |", flush=True)


if __name__ == "__main__":
    main()
