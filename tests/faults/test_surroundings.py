"""Whole services among what they run on: PgBouncer, Redis with TLS, others' variables, odd folders, a bad cache."""

import io
import platform
import shutil
import subprocess
import sys

import polars as pl
import pytest
import redis

import asaem
from asaem.compilation import cache_directory, warm_up_fitting, warm_up_serving
from tests.faults.watched_job import assert_ends_once_and_unchanged, in_mid_search
from tests.support.deployment import ASAEM, Deployment
from tests.support.proxies import pgbouncer
from tests.support.servers import fresh_database, own_redis, self_signed_certificate, wait_until
from tests.support.simulated import true_spec, two_regimes

pytestmark = pytest.mark.slow_fault
KEY = "a-key-for-the-outage-test"
TABLE, SPEC, _ = two_regimes(n_rows=200)


def test_a_job_through_pgbouncer_and_tls_outlasts_postgresql_and_touches_no_other_redis(tmp_path, postgres, broker):
    certificate = self_signed_certificate(tmp_path)
    with (
        own_redis(certificate) as secure,
        fresh_database(postgres.url) as direct,
        pgbouncer(direct, pool_size=3) as pooled,
        redis.Redis.from_url(broker.url) as other,
    ):
        url = f"rediss://127.0.0.1:{secure.tls_port}/0?ssl_cert_reqs=CERT_REQUIRED&ssl_ca_certs={certificate}"
        with Deployment(tmp_path, database_url=pooled, broker_url=url, lease_seconds=4, api_key=KEY) as service:
            urls = ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND")
            names = ("APP", "LOADER", "CONFIG_MODULE", "CELERY_LOADER", "CELERY_CONFIG_MODULE", "CELERY_WORKER_QUEUES")
            service.environment |= {prefix + name: broker.url for name in urls for prefix in ("", "CELERY_")}
            service.environment |= dict.fromkeys((*names, "DJANGO_SETTINGS_MODULE"), "another.application")
            service.http.headers["Authorization"] = f"Bearer {KEY}"
            n_connections = other.info()["total_connections_received"]
            job_id = in_mid_search(service.start())
            assert service.http.get("/readyz").is_success
            postgres.stop()
            try:
                for _ in range(2):  # PgBouncer first drops its clients, and then keeps them waiting
                    assert "asaem_database_up 0" in service.http.get("/metrics", timeout=10).text
                service.refused("GET", "/jobs", 503)
            finally:
                postgres.start()
            wait_until(lambda: service.http.get("/readyz").is_success)
            assert_ends_once_and_unchanged(service, job_id)
            assert other.info()["total_connections_received"] == n_connections
            assert [entry for entry in service.log_entries() if entry.get("status") == 500] == []


@pytest.mark.parametrize("key", [KEY, None])
def test_metrics_say_that_the_database_is_down(tmp_path, postgres, key):
    with fresh_database(postgres.url) as url, Deployment(tmp_path, database_url=url, api_key=key, workers=0) as service:
        prometheus = {"Authorization": f"Bearer {key}", "Host": "asaem.internal"} if key else {}
        service.start()
        postgres.stop()
        try:
            assert "asaem_database_up 0" in service.http.get("/metrics", headers=prometheus).raise_for_status().text
            if key:
                assert service.http.get("/metrics").status_code == 401
                unchecked = service.http.get("/metrics", headers={"Authorization": "Bearer wrong"}).text
                assert {line.split()[0] for line in unchecked.splitlines()} == {
                    "#",
                    "asaem_database_up",
                    "asaem_workers",
                }
        finally:
            postgres.start()
        text = service.http.get("/metrics", headers=prometheus).text
        assert ("asaem_database_up 1" in text, "asaem_jobs" in text, "asaem_http_requests" in text) == (True,) * 3


def test_a_data_folder_with_an_odd_name_serves_uploads_and_jobs(tmp_path):
    folder, parquet = tmp_path / "in" / "50% a%20b?x=1 #[2]*", io.BytesIO()
    pl.DataFrame(TABLE).write_parquet(parquet)
    with Deployment(tmp_path, data_dir=folder, workers=1).start() as service:
        for content in (parquet.getvalue(), pl.DataFrame(TABLE).write_csv()):
            service.wait(service.submit(service.upload(content), true_spec(SPEC), search={"threads": 1}))
    assert (list(folder.parent.iterdir()), (folder / "asaem.db").exists()) == ([folder], True)


def test_jobs_and_predictions_outlive_a_damaged_kernel_cache(tmp_path):
    warm_up_fitting()
    warm_up_serving()
    cache = shutil.copytree(cache_directory(), tmp_path / "cache" / cache_directory().name)
    for pattern in ("score_tests.*.nbi", "gaussian.*.nbc", "decoding.smooth_states*.nbc"):
        assert [path.write_bytes(b"") for path in cache.rglob(pattern)]
    with Deployment(tmp_path, cache_dir=cache.parent, workers=1).start() as service:
        model = service.wait(service.submit(service.upload(TABLE), true_spec(SPEC), search={"threads": 1}))["model_id"]
        assert len(service.ask(model, "decode", TABLE)["columns"]["state"]) == 200
        assert "is damaged" in service.log_text()


def test_a_first_start_on_a_processor_without_avx_answers_while_it_compiles(tmp_path):
    with Deployment(tmp_path, cache_dir=tmp_path / "cache", workers=1) as service:
        if platform.machine() == "x86_64":
            service.environment |= {"NUMBA_CPU_NAME": "x86-64-v2", "NUMBA_CPU_FEATURES": ""}  # no FMA either
        job_id = service.start().submit(service.upload(TABLE), SPEC, search={"threads": 2})
        assert "The worker is ready" not in service.log_text()
        wait_until(lambda: service.call("GET", f"/jobs/{job_id}")["compiling"])
        assert 'class="faint">The workers are compiling' in service.http.get(f"/console/jobs/{job_id}").text
        service.worker_processes()
        assert not service.wait(job_id)["compiling"]
        found = service.model_of(job_id)["log_likelihood"]
        assert "2 states" in service.http.get(f"/v1/jobs/{job_id}/report").text
    assert found == pytest.approx(asaem.select(TABLE, SPEC, search={"threads": 2}).log_likelihood, abs=1e-5)
    assert list((tmp_path / "cache").rglob("em.run_em*.nbc"))


def test_after_warm_up_nothing_is_left_to_compile():
    subprocess.run([*ASAEM, "warm-up"], check=True, capture_output=True)
    code = """
import gc
from numba.core.dispatcher import Dispatcher
from asaem.compilation import warm_up_everything
warm_up_everything()
kernels = [one for one in gc.get_objects() if isinstance(one, Dispatcher) and one.__module__.startswith("asaem")]
print(len(kernels) > 15, [one.__name__ for one in kernels if one.stats.cache_misses or not one.signatures])
"""
    before = set(cache_directory().rglob("*.nbc"))
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True []\n"
    assert set(cache_directory().rglob("*.nbc")) == before  # which shows the functions that are called by address
