"""How often the true share is below the assured one, and below the one for an exact forecast.

python -m benchmarks.assuring [HISTORIES]
"""

import sys

import numpy as np

from tests.support.worlds import WORLDS, assured_and_true

if __name__ == "__main__":
    histories = int(sys.argv[1]) if sys.argv[1:] else 150
    for k, rounds in ((1, 7), (10, 1), (10, 7), (10, 28), (100, 7)):
        for name, world in WORLDS.items():
            assured, exact, true = assured_and_true(world, k, rounds, histories)
            print(
                f"k {k:3}, {rounds:2} rounds, {name:30} assured {assured.mean():.3f}, true {true.mean():.3f}; "
                f"below it in {np.mean(true < assured - 1e-12):.1%}, below the exact one in {np.mean(true < exact):.0%}"
            )
