"""Timing two things in turns, so that both meet the same state of the machine."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(ours: Callable[[], object], peer: Callable[[], object], turns: int) -> tuple[float, float]:
    """The median seconds of each."""
    pairs = [(seconds(ours), seconds(peer)) for _ in range(turns)]
    return statistics.median(one for one, _ in pairs), statistics.median(other for _, other in pairs)


def report(
    what: str, ours: str, peer: str, ratio: float, least: float | None = None, most: float | None = None
) -> None:
    target = f"at least {least:.3g}" if least is not None else f"at most {most:.3g}"
    met = ratio >= least if least is not None else most is not None and ratio <= most
    print(
        f"{what}: {ours} against {peer}. Ratio {ratio:.2f}, target {target}: {'met' if met else 'MISSED'}", flush=True
    )


def peak_megabytes(pid: int | str = "self") -> float:
    """The process's highest resident memory so far, on Linux."""
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
