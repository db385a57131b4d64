"""A generator that runs ahead in a second process. Unlike `multiprocessing`, it never imports the caller's script."""

from __future__ import annotations

import contextlib
import itertools
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from subprocess import DEVNULL, PIPE, Popen
from typing import TypeVar

T = TypeVar("T")

_CHILD = """
import gc, pickle, sys
gc.set_threshold(100_000)
sys.path[:] = pickle.load(sys.stdin.buffer)
for item in pickle.load(sys.stdin.buffer)():
    pickle.dump([item], sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
    sys.stdout.buffer.flush()
pickle.dump([], sys.stdout.buffer)
"""


def is_there() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return cores > 1 and bool(sys.executable) and not getattr(sys, "frozen", False)


@contextlib.contextmanager
def meanwhile(call: Callable[[], Iterable[T]]) -> Iterator[Iterator[T]]:
    """Gives the items as they come. If the process fails, the call is made here for the rest, and so is its error."""
    command, environment = [sys.executable, "-P", "-c", _CHILD], {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    with contextlib.ExitStack() as stack:
        child = None
        with contextlib.suppress(OSError), tempfile.TemporaryFile() as task:
            task.write(pickle.dumps(sys.path) + pickle.dumps(call))
            task.seek(0)
            child = stack.enter_context(Popen(command, stdin=task, stdout=PIPE, stderr=DEVNULL, env=environment))
            stack.callback(child.kill)

        def items() -> Iterator[T]:
            given = 0
            with contextlib.suppress(EOFError, pickle.UnpicklingError):
                while child and child.stdout:
                    if not (sent := pickle.load(child.stdout)):
                        return
                    given += 1
                    yield sent[0]
            yield from itertools.islice(call(), given, None)

        yield items()
