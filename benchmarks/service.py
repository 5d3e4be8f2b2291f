"""What the service adds to a search, how quickly it predicts and stops, and what it writes."""

import contextlib
import itertools
import json
import multiprocessing
import socket
import time

import numpy as np
import sqlalchemy as sa

from asaem.compilation import warm_up_fitting
from asaem.search.thread import SearchThread
from asaem_store.database import Database
from benchmarks.bench import spread
from benchmarks.watching import running, wall_seconds
from tests.support.fitting import prepared
from tests.support.servers import wait_until
from tests.support.simulated import sparse_regimes
from tests.support.wide import SEARCHING_ALL, is_three_kinds, three_kinds

TABLE, SPEC = sparse_regimes(1000, 30)[0], {"response": "y", "candidates": "all"}
ENDLESS = {"epochs": 10_000}
ROUNDS = 11
_prepared = {}


def run_thread(task):
    """Like a worker, each process prepares the rows once a job."""
    job, search, index = task
    if job not in _prepared:
        _prepared[job] = prepared(TABLE, SPEC, search=search)
    SearchThread(*_prepared[job], index).run()


def overhead(service, dataset, search, n_rounds):
    """From submission to the reply that the job has ended, against its bare threads in two warm processes.

    `search` gives the epochs, so that all eight threads run on both sides.
    """
    with multiprocessing.get_context("spawn").Pool(2, warm_up_fitting) as pool:
        times = []
        for job in range(n_rounds):
            threads = [(job, search, index) for index in range(8)]
            served = wall_seconds(lambda: service.wait(service.submit(dataset, SPEC, search=search)))
            times.append((served, wall_seconds(lambda threads=threads: pool.map(run_thread, threads, chunksize=1))))
    served, bare = np.transpose(times)
    return f"{spread(served / bare)} x their wall time of {np.median(bare):.2f} s"


def latencies(service, path, body, count, n_connections=1):
    """Seconds a request, with this many in flight at once. Bare sockets keep the client's own work small."""
    head = f"{'POST' if body else 'GET'} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
    request, times = head.encode() + body, []
    with contextlib.ExitStack() as stack:
        connections = [
            stack.enter_context(socket.create_connection(("127.0.0.1", service.port))) for _ in range(n_connections)
        ]
        for connection in connections:
            connection.sendall(request)
        for connection in itertools.islice(itertools.cycle(connections), count):
            started, reply = time.perf_counter(), b""
            while not reply.endswith(b"}"):
                reply += connection.recv(2**16)
            assert reply.startswith(b"HTTP/1.1 200"), reply
            connection.sendall(request)
            times.append(time.perf_counter() - started)
    return np.array(times)


def prediction(bench, service, dataset):
    model = service.model_of(service.submit(dataset, SPEC))
    row = {name: [float(TABLE[name][0])] for name in ["y", *model["emission_terms"], *model["transition_terms"]]}
    body = json.dumps({"data": {"columns": row}, "cursor": model["training_cursor"]}).encode()
    service.call("PUT", "/aliases/live", json={"model_id": model["id"]})
    paths = [("/healthz", b""), ("/v1/models/live/predict", body)]
    for n_connections in (1, 8):
        times = np.array(
            [[latencies(service, *path, 600, n_connections).mean() for path in paths] for _ in range(ROUNDS)]
        )
        measured = (
            f"{np.median(times[:, 0] / times[:, 1]):.2f} of the rate of `/healthz` "
            f"({1 / np.median(times[:, 1]):.0f} a second)"
        )
        bench.row(
            f"One-row `predict` through an alias, with a cursor and three quantiles, {n_connections} connection(s)",
            measured,
            "1/3",
        )
    job_id = service.submit(dataset, SPEC, search=ENDLESS)
    wait_until(lambda: service.call("GET", f"/jobs/{job_id}")["cpu_seconds"])
    busy = latencies(service, *paths[1], 3000)
    bench.row(
        "The same while searches fill both cores",
        f"median {np.median(busy) * 1e3:.1f} ms, 99% within {np.quantile(busy, 0.99) * 1e3:.1f} ms",
        "responsive",
    )
    service.call("POST", f"/jobs/{job_id}/cancel")


def stopping(bench, mode, service, dataset):
    job_id = service.submit(dataset, SPEC, search=ENDLESS)
    time.sleep(2.5)
    cancel = wall_seconds(lambda: (service.call("POST", f"/jobs/{job_id}/cancel"), service.wait(job_id, "cancelled")))
    late = wall_seconds(lambda: service.wait(service.submit(dataset, SPEC, search=ENDLESS | {"max_seconds": 3}))) - 3
    service.submit(dataset, SPEC, search=ENDLESS)
    time.sleep(2.5)
    process = service.worker or service.api
    leave = wall_seconds(lambda: (process.terminate(), process.wait()))
    bench.row(
        f"Cancel, `max_seconds` and SIGTERM take hold, {mode}",
        f"after {cancel:.1f} s, {late:.1f} s and {leave:.1f} s",
        "about 2 s; seconds",
    )


def writes(bench, service, dataset, url):
    database = Database(url)

    def counters():
        with database.read() as connection:
            return np.array(
                connection.execute(sa.text("SELECT txid_current(), pg_current_wal_lsn() - '0/0'")).one(), dtype=float
            )

    for title, search in (
        ("default jobs", [{"seed": seed} for seed in range(6)]),
        ("one long job", [ENDLESS | {"max_seconds": 15}]),
    ):
        before = counters()
        jobs = [service.wait(service.submit(dataset, SPEC, search=one)) for one in search]
        (n_writes, size), busy = counters() - before, sum(job["cpu_seconds"] for job in jobs)
        measured = (
            f"{n_writes / busy:.1f} transactions and {size / busy / 1e3:.0f} kB of WAL a busy worker-second; "
            f"{n_writes / len(jobs) / 8:.1f} a thread"
        )
        bench.row(f"Database writes, {title}", measured)
    database.close()


def recovery(bench, mode, service):
    cases = [three_kinds(seed) for seed in range(1000, 1020)]
    jobs = [service.submit(service.upload(table), SEARCHING_ALL) for table, *_ in cases]
    n_exact = sum(is_three_kinds(service.model_of(job), *case[1:]) for job, case in zip(jobs, cases, strict=True))
    work = f"One shared, one switching and one dispersion term among 10 candidates, 2,000 rows, {mode}"
    bench.row(work, f"exactly the truth in {n_exact} of 20", "18")


def run(bench):
    for mode in ("embedded", "distributed"):
        with running(mode) as service:
            dataset = service.upload(TABLE)
            for title, search, n_rounds in (
                ("a job of 10 epochs", {"epochs": 10}, ROUNDS),
                ("a job of 60 epochs", {"epochs": 60}, 3),
            ):
                measured = overhead(service, dataset, search, n_rounds)
                bench.row(f"The service around {title} on two cores, {mode}", measured, "at most 1.1 x")
            if mode == "embedded":
                prediction(bench, service, dataset)
            else:
                writes(bench, service, dataset, service.settings["database_url"])
            recovery(bench, mode, service)
            stopping(bench, mode, service, dataset)
