"""asyncio: the same allocator, called on threads so that the event loop never waits on the disk."""

from __future__ import annotations

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

from firstk.adapters.awaitable import Asker
from firstk.adapters.target import MAX_BATCH, Target, answers_to, default_pool
from firstk.allocation.failures import answer_all
from firstk.basics import telemetry
from firstk.basics.checks import check_whole
from firstk.core.answers import Answer, Reply
from firstk.core.requests import Request, RequestLike, Wanting
from firstk.errors import FirstkError, LedgerError, PoolBusyError

T = TypeVar("T")

_THREADS = 64
_SHARED = ""  # the line of the pools that have been booked together; no pool has this name
_MOST_JOINED = 100_000
_SHUT_DOWN: Any = getattr(asyncio, "QueueShutDown", ())  # Python 3.13 and later


class AsyncAllocator(Asker):
    """Awaitable offers for web handlers. Those that wait together share a commit, in the order they came.

    Each pool and calendar has its own line, so a few locked pools hold up no other; pools that have been
    booked together share one. At most `max_waiting`
    requests are taken at a time; further callers wait. A request that was taken is decided even if
    its caller is cancelled. While `retrying`, a ledger that is down is waited for, not reported.
    """

    def __init__(
        self, target: Target, *, max_batch: int = MAX_BATCH, max_waiting: int = 10_000, retrying: bool = False
    ) -> None:
        self.target, self.retrying = target, retrying
        self._default = default_pool(target)
        self._max_batch = check_whole(max_batch, "max_batch")
        self._room = asyncio.Semaphore(check_whole(max_waiting, "max_waiting"))
        self._lines: dict[str, deque[tuple[Request, asyncio.Future[Answer]]]] = {}
        self._workers: dict[str, asyncio.Task[None]] = {}
        self._joined: set[str] = set()
        self._threads = ThreadPoolExecutor(_THREADS, "firstk")
        self._closed = False

    async def ask(self, request: Request) -> Reply:
        await self._room.acquire()
        future = self.submit(request)
        future.add_done_callback(lambda _: self._room.release())
        answer = await asyncio.shield(future)
        if isinstance(answer, FirstkError):
            raise answer
        return answer

    def submit(self, request: Request) -> asyncio.Future[Answer]:
        """Take a request at once, for a caller that bounds its own flow. An error is the future's result."""
        future: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        if self._closed:
            future.set_result(LedgerError("this AsyncAllocator was closed", code="ledger_closed", id=request.id))
        elif (name := self._line_of(request)) in self._lines:
            self._lines[name].append((request, future))
        else:
            self._lines[name] = deque([(request, future)])
            self._workers[name] = asyncio.create_task(self._work(name))
        return future

    def _line_of(self, request: Request) -> str:
        if request.calendar is not None:
            return f"{request.calendar}/"
        placed = request.pool or (isinstance(request, Wanting) and request.alternatives)
        pools = {*request.pools} if placed else {*request.pools, self._default}
        if len(pools) > 1:
            if len(self._joined) > _MOST_JOINED and _SHARED not in self._lines:
                self._joined.clear()
            self._joined |= pools
        return _SHARED if pools & self._joined else pools.pop()

    async def drain(self) -> None:
        """Wait until every request that was taken has its answer."""
        while self._workers:
            await asyncio.wait(self._workers.values())

    async def aclose(self) -> None:
        """Take no more, and finish what was taken. The target stays open."""
        self._closed, self.retrying = True, False
        await _to_the_end(asyncio.ensure_future(self.drain()))
        self._threads.shutdown(wait=False)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def _work(self, pool: str) -> None:
        line, pause = self._lines[pool], 0.05
        while line:
            batch = [line.popleft() for _ in range(min(len(line), self._max_batch))]
            # What a pool's own line took before the pool was joined comes first.
            while pool == _SHARED and (
                earlier := [self._workers[name] for name in self._joined & self._workers.keys()]
            ):
                with contextlib.suppress(asyncio.CancelledError):
                    await asyncio.wait(earlier)
            call = asyncio.get_running_loop().run_in_executor(
                self._threads, _outcomes, self.target, [request for request, _ in batch]
            )
            # A loop that shuts down cancels every task. This one ends by itself, once its line is empty.
            while not call.done():
                try:
                    await asyncio.wait([call])
                except asyncio.CancelledError:
                    self.retrying = False
            if self.retrying and (first := next(filter(is_outage, call.result()), None)):
                telemetry.logger().warning("ledger_retry", pool=pool, error=str(first))
                line.extendleft(reversed(batch))
                try:
                    await asyncio.sleep(pause := min(2.0, 2 * pause))
                except asyncio.CancelledError:
                    self.retrying = False
            else:
                for (_, future), answer in zip(batch, call.result(), strict=True):
                    if future.done():  # its caller has cancelled it
                        continue
                    if isinstance(answer, Answer):
                        future.set_result(answer)
                    else:
                        future.set_exception(answer)
        del self._lines[pool], self._workers[pool]


def _outcomes(target: Target, requests: list[Request]) -> list[Answer | BaseException]:
    """A fault that is no `FirstkError` goes to the request that causes it, and not to all that share its commit."""
    try:
        return [*answer_all(target.apply, requests)]
    except BaseException as fault:
        return [fault] if len(requests) == 1 else [_outcomes(target, [each])[0] for each in requests]


def is_outage(answer: object) -> bool:
    """Whether the whole ledger failed, as against one pool or one request."""
    return (
        isinstance(answer, LedgerError)
        and not isinstance(answer, PoolBusyError)
        and answer.code in ("ledger_unavailable", "ledger_busy")
    )


async def consume(
    target: Target,
    source: asyncio.Queue[Any] | AsyncIterable[RequestLike],
    *,
    max_batch: int = MAX_BATCH,
    allow_record: bool = True,
) -> AsyncGenerator[Answer, None]:
    """Yield the answer to each request of a queue or async iterable, in order.

    A queue ends with `None`, or when it is shut down; each item gets its `task_done` once it is
    durable. Whatever was taken is decided, even if the consumer is cancelled or stops early: wrap
    this in `contextlib.aclosing` so that it happens at once. If the ledger fails then, a
    `LedgerError` names the ids that are left undecided. `allow_record` is as for `decide_each`.
    """
    max_batch = check_whole(max_batch, "max_batch")
    intake = _QueueIntake(source) if isinstance(source, asyncio.Queue) else _IterableIntake(source, max_batch)
    unheard: deque[Answer] = deque()

    async def decide(batch: list[Any]) -> None:
        loop = asyncio.get_running_loop()
        await _to_the_end(loop.run_in_executor(None, lambda: unheard.extend(answers_to(target, batch, allow_record))))

    try:
        while batch := await intake.take(max_batch):
            await decide(batch)
            while unheard:
                intake.done(1)
                yield unheard.popleft()
    finally:
        intake.done(len(unheard))
        if rest := await intake.close():
            await decide(rest)
        if failed := [answer for answer in unheard if isinstance(answer, LedgerError)]:
            raise LedgerError(f"{failed[0]} These were taken and not decided: {[each.id for each in failed]}")


async def _to_the_end(future: asyncio.Future[T]) -> T:
    """Await a future, and put any cancellation off until it is done."""
    cancelled = None
    while not future.done():
        try:
            await asyncio.wait([future])
        except asyncio.CancelledError as error:
            cancelled = error
    if cancelled is not None:
        raise cancelled
    return future.result()


class _QueueIntake:
    def __init__(self, queue: asyncio.Queue[Any]) -> None:
        self._queue, self._ended, self._end_owed = queue, False, 0

    async def take(self, most: int) -> list[Any]:
        batch: list[Any] = []
        while not self._ended and len(batch) < most and not (batch and self._queue.empty()):
            try:
                item = await self._queue.get()
            except _SHUT_DOWN:
                break
            if item is None:
                self._ended, self._end_owed = True, 1
            else:
                batch.append(item)
        return batch

    def done(self, count: int) -> None:
        for _ in range(count):
            self._queue.task_done()

    async def close(self) -> list[Any]:
        self.done(self._end_owed)
        return []


class _IterableIntake:
    """Reads ahead on a task, so that what comes during one commit shares the next."""

    def __init__(self, source: AsyncIterable[RequestLike], most: int) -> None:
        self._items: list[Any] = []
        self._changed, self._room = asyncio.Event(), asyncio.Event()
        self._reader = asyncio.create_task(self._read(source, most))
        self._reader.add_done_callback(lambda _: self._changed.set())

    async def _read(self, source: AsyncIterable[RequestLike], most: int) -> None:
        async for item in source:
            self._items.append(item)
            self._changed.set()
            if len(self._items) >= most:
                self._room.clear()
                await self._room.wait()

    async def take(self, most: int) -> list[Any]:
        while not self._items and not self._reader.done():
            self._changed.clear()
            await self._changed.wait()
        if not self._items:
            self._reader.result()  # the source's own error, after all that it gave has been answered
        batch, self._items = self._items, []
        self._room.set()
        return batch

    def done(self, count: int) -> None:
        """An iterable keeps no count."""

    async def close(self) -> list[Any]:
        self._reader.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.wait([self._reader])
        return self._items
