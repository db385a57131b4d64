"""Ways for arrivals to reach an allocator. MQTT is in `firstk.adapters.mqtt`, HTTP in `firstk.adapters.http`.

Each takes an `Allocator`, or `Pools` to route by pool, and gives a `FirstkError` in place of the
answer to a request that is in error.
"""

from firstk.adapters.aio import AsyncAllocator, consume
from firstk.adapters.iterator import decide_each
from firstk.adapters.jsonlines import run_lines

__all__ = ["AsyncAllocator", "consume", "decide_each", "run_lines"]
