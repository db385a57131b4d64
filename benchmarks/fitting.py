"""`fit` against fast-poibin inside scipy's brentq. Run: python -m benchmarks.fitting"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.optimize
import scipy.stats

from benchmarks.timing import in_turns, peak_megabytes, report
from firstk import Forecast, Group, fit, gamma


def unlike(n: int) -> Any:
    return scipy.stats.lognorm(0.6, scale=np.random.default_rng(0).lognormal(4, 0.5, n))


def peer_miss(applicants: Any, k: int, threshold: float) -> float:
    from fast_poibin import PoiBin

    mass = PoiBin(applicants.sf(threshold)).pmf
    return float(mass @ np.minimum(1, np.arange(len(mass)) / k)) - gamma(k)


def compare(n: int, k: int, turns: int) -> None:
    applicants = unlike(n)
    miss = peer_miss(applicants, k, fit(Forecast([Group(applicants)]), k).threshold)  # which also compiles the peer
    ours, peer = in_turns(
        lambda: fit(Forecast([Group(applicants)]), k),
        lambda: scipy.optimize.brentq(lambda t: peer_miss(applicants, k, t), 1, 10_000, xtol=1e-9),
        turns,
    )
    report(
        f"n = {n:,}, k = {k:,} (off target by {abs(miss):.0e})", f"{ours:.3f} s", f"{peer:.2f} s", peer / ours, least=20
    )


def main() -> None:
    fit(Forecast([Group(unlike(10**6))]), 10_000)
    print(f"Peak memory after fitting a million, before the peer is loaded: {peak_megabytes():.0f} MB")
    compare(100_000, 1000, 3)
    compare(1_000_000, 10_000, 1)
    many, few = (Forecast([Group(scipy.stats.lognorm(0.6), n)]) for n in (10**9, 10**4))
    ours, peer = in_turns(lambda: fit(many, 1000), lambda: fit(few, 1000), 21)
    report("Like applicants, 10^9 against 10^4", f"{ours * 1e3:.1f} ms", f"{peer * 1e3:.1f} ms", ours / peer, most=2)


if __name__ == "__main__":
    main()
