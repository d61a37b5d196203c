"""Fetch the results of finished tasks, so that a silent worker does not hold up the others."""

import asyncio
import queue
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial
from typing import Any

from distributed import Client, Future

from tmr.sweeps.running.tasks import WAIT_SECONDS

ANSWER_SECONDS = 2.0


class ResultFetcher:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._results: dict[Future, Any] = {}
        self._late: list[Any] = []
        # A client makes only five requests at once, and those that hang must not take them all.
        self._one_late_request = asyncio.Lock()

    def watch(self, future: Future) -> None:
        future.add_done_callback(self._done.put)

    def collect(self, pause: float = 0) -> list[tuple[Future, Any]]:
        """Each future with its result, or with None if it has failed. It may wait a moment.

        After the first, it waits `pause` seconds for others that can share the exchange.
        """
        futures = []
        with suppress(queue.Empty):
            futures.append(self._done.get(timeout=WAIT_SECONDS))
            time.sleep(pause)
            while True:
                futures.append(self._done.get_nowait())
        failed, ready = [], []
        for future in (each for each in futures if each not in self._results):
            if (status := future.status) == "finished":
                ready.append(future)
            elif status in ("pending", "lost"):
                self.watch(future)  # its worker died with the result, so Dask runs it again
            else:
                failed.append((future, None))
        late = self._fetch(ready) if ready else set()
        fetched = [each for each in futures if each in self._results and each not in late]
        return failed + [(future, self._results.pop(future)) for future in fetched]

    def close(self) -> None:
        for request in self._late:
            request.cancel()

    def _fetch(self, futures: list[Future]) -> set[Future]:
        """In one exchange, or else in one for each worker. Returns those that will come later."""
        if self._gather_at_once(futures):
            return set()
        holders, by_worker, late = self._client.who_has(futures), defaultdict(list), set()
        for future in futures:
            by_worker[tuple(holders.get(future.key, ()))].append(future)
        for group in by_worker.values():
            if len(by_worker) == 1 or not self._gather_at_once(group):
                late.update(group)
                loop = self._client.sync(_running_loop)
                self._late = [request for request in self._late if not request.done()]
                self._late.append(asyncio.run_coroutine_threadsafe(self._gather_late(group), loop))
        return late

    def _gather_at_once(self, futures: list[Future]) -> bool:
        with suppress(Exception):
            self._client.sync(partial(self._gather, futures), callback_timeout=ANSWER_SECONDS)
            return True
        return False

    async def _gather_late(self, futures: list[Future]) -> None:
        try:
            async with self._one_late_request:
                await self._gather(futures)
        finally:  # after a failure, their status tells what went wrong
            for future in futures:
                self._done.put(future)

    async def _gather(self, futures: list[Future]) -> None:
        results = await self._client.gather(futures, asynchronous=True)
        self._results.update(zip(futures, results, strict=True))


async def _running_loop() -> asyncio.AbstractEventLoop:
    return asyncio.get_running_loop()
