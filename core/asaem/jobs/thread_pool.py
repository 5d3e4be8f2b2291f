"""Runs a search's threads in this process. The kernels release the GIL, so the threads share the cores."""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent import futures

import numpy as np

from asaem.data.training import TrainingSet
from asaem.fitting.fitter import Fitter
from asaem.search.quorum import quorum_of, states_that_count
from asaem.search.thread import SearchThread, slice_seconds
from asaem.search.thread_state import ThreadState
from asaem.spec import Selection

# Between kernels a thread needs the GIL, so more would only queue for it.
_MOST_AT_ONCE = 4
_POLL_SECONDS, _TURN_SECONDS = 0.1, 0.2


class LocalSearch:
    def __init__(self, training: TrainingSet, selection: Selection) -> None:
        self._training, self._selection = training, selection
        self._halt = np.zeros(1, dtype=np.int64)
        self._waiting, self._queueing = deque(range(selection.search.threads)), threading.Lock()
        self._quorum, self._deadline = quorum_of(training, selection), math.inf
        self.threads: dict[int, SearchThread] = {}

    def run(self, on_progress: Callable[[float], object] = lambda share: None) -> list[ThreadState]:
        """The calling thread only waits, so Ctrl-C reaches it at once."""
        Fitter(self._training)  # so that what the threads share is built once
        n_threads = self._selection.search.threads
        n_workers = min(usable_cores(), _MOST_AT_ONCE, n_threads)
        with futures.ThreadPoolExecutor(n_workers) as pool:
            try:
                running = {pool.submit(self._work) for _ in range(n_workers)}
                while running:
                    done, running = futures.wait(running, _POLL_SECONDS, futures.FIRST_EXCEPTION)
                    for future in done:
                        future.result()
                    threads = list(self.threads.values())
                    on_progress(sum(thread.share_done for thread in threads) / n_threads)
                    if any(thread.has_model for thread in threads) and time.monotonic() > self._deadline:
                        self._halt[0] = 1
            finally:
                self._halt[0] = 1
        return self.states()

    def states(self) -> list[ThreadState]:
        """Returns the state of every thread, started or not."""
        return [
            self.threads[index].state if index in self.threads else ThreadState.new(self._selection)
            for index in range(self._selection.search.threads)
        ]

    def _work(self) -> None:
        search = self._selection.search
        while not self._halt[0]:
            with self._queueing:
                if not self._waiting:
                    return
                index = self._waiting.popleft()
            if index not in self.threads:
                self.threads[index] = SearchThread(self._training, self._selection, index, halt=self._halt)
            thread, now = self.threads[index], time.monotonic()
            self._deadline = min(self._deadline, now + (search.max_seconds or math.inf))
            turn = slice_seconds(search) if search.max_seconds else _TURN_SECONDS
            thread.run(until=now + turn)
            if thread.finished or search.max_seconds:
                thread.release_memory()
            if not thread.finished:
                self._put_back(index)
            elif index < self._quorum and len(states_that_count(self.states(), self._quorum)) < search.threads:
                self._halt[0] = 1

    def _put_back(self, index: int) -> None:
        """Under a time limit all threads take turns. Otherwise a small quorum does, so that it ends together."""
        with self._queueing:
            n_ahead = sum(other < self._quorum for other in self._waiting)
            if self._selection.search.max_seconds:
                self._waiting.append(index)
            else:
                self._waiting.insert(n_ahead if index >= self._quorum or self._quorum <= _MOST_AT_ONCE else 0, index)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
