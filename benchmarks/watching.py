"""A service in either mode, and what a watcher sees of it meanwhile. Needs Linux."""

import contextlib
import re
import tempfile
import threading
import time
from pathlib import Path

import httpx
import psutil

from tests.support.deployment import Deployment
from tests.support.servers import Postgres, Redis


@contextlib.contextmanager
def running(mode, **settings):
    with contextlib.ExitStack() as stack:
        if mode == "distributed":
            postgres, redis = (stack.enter_context(contextlib.closing(kind())) for kind in (Postgres, Redis))
            settings |= {"database_url": postgres.url, "broker_url": redis.url}
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        service = stack.enter_context(Deployment(folder, workers=2, **settings)).start()
        service.worker_processes(2)
        yield service


def wall_seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def peak_gigabytes(pid):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e9


class Watch:
    """Within its block: the largest peak of these processes and their children, and the slowest `/healthz`.

    A process that passes `most_gigabytes` is killed, as a container's limit would.
    """

    def __init__(self, processes, url=None, most_gigabytes=4.0):
        self._roots, self._url, self._most = [psutil.Process(one.pid) for one in processes if one], url, most_gigabytes
        self._done, self.gigabytes, self.slowest = threading.Event(), 0.0, 0.0
        self._threads = [threading.Thread(target=look) for look in (self._memory, self._health)]

    @classmethod
    def of(cls, service, **limits):
        return cls([service.api, service.worker], service.url, **limits)

    def __enter__(self):
        self._each(lambda process: Path(f"/proc/{process.pid}/clear_refs").write_text("5"))  # its peak so far
        for thread in self._threads:
            thread.start()
        self._started = time.perf_counter()
        return self

    def __exit__(self, *_):
        self.seconds = time.perf_counter() - self._started
        self._done.set()
        for thread in self._threads:
            thread.join()

    def __str__(self):
        health = f", `/healthz` within {self.slowest:.2f} s" if self._url else ""
        return f"{self.seconds:.{int(self.seconds < 10)}f} s, {self.gigabytes:.2f} GB{health}"

    def _each(self, act):
        for root in self._roots:
            with contextlib.suppress(psutil.Error):
                for process in (root, *root.children(recursive=True)):
                    with contextlib.suppress(OSError, TypeError, psutil.Error):  # it has just ended
                        act(process)

    def _memory(self):
        def look(process):
            self.gigabytes = max(self.gigabytes, peak := peak_gigabytes(process.pid))
            if peak > self._most:
                process.kill()

        while not self._done.wait(0.1):
            self._each(look)
        self._each(look)

    def _health(self):
        with httpx.Client(timeout=600) as http:
            while self._url and not self._done.wait(0.05):
                self.slowest = max(
                    self.slowest, wall_seconds(lambda: http.get(f"{self._url}/healthz").raise_for_status())
                )
