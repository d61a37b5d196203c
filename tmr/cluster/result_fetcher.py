"""Fetch the results of finished tasks, so that a silent worker does not hold up the others."""

import asyncio
import queue
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial
from typing import Any

from distributed import Client, Future

ANSWER_SECONDS = 2.0  # a worker that takes longer counts as silent
_WAIT_SECONDS = 0.5  # for a result. Workers report their progress less often than this.


class ResultFetcher:
    """Fetches the results of the futures that it watches, many in one exchange.

    The results of a silent worker are fetched in the background, and are handed out later.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._done: queue.SimpleQueue[Future] = queue.SimpleQueue()  # filled by Dask's threads
        self._results: dict[Future, Any] = {}  # fetched, and not yet handed out
        self._background_requests: list[Any] = []
        # A client makes only five requests at once, and those that hang must not take them all.
        self._one_background_request = asyncio.Lock()

    def watch(self, future: Future) -> None:
        """Have `collect` return this future once it is done."""
        future.add_done_callback(self._done.put)

    def collect(self, pause: float = 0) -> list[tuple[Future, Any]]:
        """Return each future that is done, with its result, or with None if it has failed.

        It may wait a moment for the first, and then waits `pause` seconds for others that can
        share the exchange.
        """
        futures = self._take_done_futures(pause)
        outcomes: list[tuple[Future, Any]] = []
        to_fetch = []
        for future in futures:
            if future in self._results:  # it was fetched in the background
                continue
            status = future.status
            if status == "finished":
                to_fetch.append(future)
            elif status in ("pending", "lost"):
                self.watch(future)  # its worker died with the result, so Dask runs it again
            else:
                outcomes.append((future, None))

        late = self._fetch(to_fetch) if to_fetch else set()
        fetched = [future for future in futures if future in self._results and future not in late]
        for future in fetched:
            outcomes.append((future, self._results.pop(future)))
        return outcomes

    def close(self) -> None:
        """Give up the requests that still wait for a silent worker."""
        for request in self._background_requests:
            request.cancel()

    def _take_done_futures(self, pause: float) -> list[Future]:
        futures = []
        with suppress(queue.Empty):
            futures.append(self._done.get(timeout=_WAIT_SECONDS))
            time.sleep(pause)
            while True:
                futures.append(self._done.get_nowait())
        return futures

    def _fetch(self, futures: list[Future]) -> set[Future]:
        """Fetch results in one exchange, or else in one for each worker.

        Returns the futures whose results will come later.
        """
        if self._gather_at_once(futures):
            return set()
        groups = self._grouped_by_worker(futures)
        late = set()
        for group in groups:
            # A single group is the very request that has just failed.
            is_fetched = len(groups) > 1 and self._gather_at_once(group)
            if not is_fetched:
                late.update(group)
                self._start_background_request(group)
        return late

    def _grouped_by_worker(self, futures: list[Future]) -> list[list[Future]]:
        holders = self._client.who_has(futures)
        groups = defaultdict(list)
        for future in futures:
            addresses = tuple(holders.get(future.key, ()))
            groups[addresses].append(future)
        return list(groups.values())

    def _gather_at_once(self, futures: list[Future]) -> bool:
        """Try to fetch these results within `ANSWER_SECONDS`, and return whether that worked."""
        try:
            self._client.sync(partial(self._gather, futures), callback_timeout=ANSWER_SECONDS)
        except Exception:
            return False
        return True

    def _start_background_request(self, futures: list[Future]) -> None:
        loop = self._client.sync(_running_loop)
        unfinished = [request for request in self._background_requests if not request.done()]
        request = asyncio.run_coroutine_threadsafe(self._gather_in_background(futures), loop)
        self._background_requests = [*unfinished, request]

    async def _gather_in_background(self, futures: list[Future]) -> None:
        """Fetch these results however long it takes, and then let `collect` see them again."""
        try:
            async with self._one_background_request:
                await self._gather(futures)
        finally:  # after a failure, their status tells what went wrong
            for future in futures:
                self._done.put(future)

    async def _gather(self, futures: list[Future]) -> None:
        results = await self._client.gather(futures, asynchronous=True)
        self._results.update(zip(futures, results, strict=True))


async def _running_loop() -> asyncio.AbstractEventLoop:
    """Return the event loop in which this is run. Through `Client.sync`, that is the client's."""
    return asyncio.get_running_loop()
