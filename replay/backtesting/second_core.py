"""A call that runs in a second process meanwhile. Unlike `multiprocessing`, it never imports the caller's script."""

from __future__ import annotations

import contextlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from subprocess import DEVNULL, PIPE, Popen
from typing import TypeVar

T = TypeVar("T")

_CHILD = """
import gc, pickle, sys
gc.set_threshold(100_000)
sys.path[:] = pickle.load(sys.stdin.buffer)
pickle.dump(pickle.load(sys.stdin.buffer)(), sys.stdout.buffer)
"""


def is_there() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return cores > 1 and bool(sys.executable) and not getattr(sys, "frozen", False)


@contextlib.contextmanager
def meanwhile(call: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Gives a function that waits for the result. If the process fails, that makes the call here, and so its error."""
    command, environment = [sys.executable, "-P", "-c", _CHILD], {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    with contextlib.ExitStack() as stack:
        child = None
        with contextlib.suppress(OSError), tempfile.TemporaryFile() as task:
            task.write(pickle.dumps(sys.path) + pickle.dumps(call))
            task.seek(0)
            child = stack.enter_context(Popen(command, stdin=task, stdout=PIPE, stderr=DEVNULL, env=environment))
            stack.callback(child.kill)

        def result() -> T:
            try:
                found: T = pickle.loads(child.communicate()[0] if child else b"")
            except (EOFError, pickle.UnpicklingError):
                return call()
            return found

        yield result
