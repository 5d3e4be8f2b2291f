"""Celery and our own client must reach the same Redis, in the same way."""

import os
from urllib.parse import quote

import pytest
import redis
from kombu.exceptions import OperationalError

from asaem_service.cli import main
from asaem_worker.distributed import TASK_NAME, CeleryDispatcher, make_app
from asaem_worker.settings import Settings
from tests.support.servers import own_redis, self_signed_certificate

PASSWORD = "p@ss/w#rd;%41"


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    return self_signed_certificate(tmp_path_factory.mktemp("tls"))


@pytest.fixture(scope="module")
def server(certificate):
    with own_redis(certificate) as server, redis.Redis.from_url(server.url) as client:
        client.execute_command("ACL", "SETUSER", "desk", "on", f">{PASSWORD}", "~*", "&*", "+@all")
        yield server


def settings_for(url):
    return Settings(broker_url=url, database_url="postgresql://unused")


def celery_connects(settings):
    with make_app(settings).connection_for_write() as connection:
        try:
            connection.ensure_connection(max_retries=0)
        except OperationalError:
            return False
    return True


@pytest.mark.parametrize(
    ("host", "options", "connects"),
    [
        ("127.0.0.1", "", False),
        ("127.0.0.1", "ssl_cert_reqs=CERT_REQUIRED", False),
        ("127.0.0.1", "ssl_ca_certs={ca}", True),
        ("127.0.0.1", "ssl_ca_certs={ca}&ssl_cert_reqs=CERT_REQUIRED", True),
        ("127.0.0.1", "ssl_ca_certs={ca}&ssl_cert_reqs=required", True),
        ("127.0.0.1", "ssl_cert_reqs=CERT_NONE", True),
        ("127.0.0.1", "ssl_cert_reqs=none", True),
        ("localhost", "ssl_ca_certs={ca}", False),
        ("localhost", "ssl_ca_certs={ca}&ssl_check_hostname=false", True),
    ],
)
def test_both_verify_the_certificate_unless_told_not_to(server, certificate, host, options, connects, capfd):
    settings = settings_for(f"rediss://{host}:{server.tls_port}/0?{options.format(ca=certificate)}")
    assert (celery_connects(settings), CeleryDispatcher(None, settings).broker_is_up()) == (connects, connects)
    assert ("certificate verify failed" in capfd.readouterr().err) != connects


def test_both_log_in_and_use_the_same_database(server):
    def settings_with(password):
        return settings_for(server.url.replace("//", f"//desk:{quote(password, '')}@").replace("/0", "/3"))

    make_app(settings_with(PASSWORD)).send_task(TASK_NAME)
    assert settings_with(PASSWORD).broker.client().llen("asaem") == 1
    assert redis.Redis.from_url(server.url).llen("asaem") == 0
    wrong = settings_with("wrong")
    assert (celery_connects(wrong), CeleryDispatcher(None, wrong).broker_is_up()) == (False, False)


@pytest.mark.parametrize("name", ["CELERY_BROKER_URL", "CELERY_BROKER_WRITE_URL", "CELERY_RESULT_BACKEND"])
def test_celerys_own_variables_are_ignored(server, name, monkeypatch):
    ours, theirs = (server.url.replace("/0", number) for number in ("/4", "/5"))
    monkeypatch.setattr(os, "environ", {**os.environ, name: theirs})
    app = make_app(settings_for(ours))
    app.send_task(TASK_NAME, queue=name)
    assert (redis.Redis.from_url(ours).llen(name), redis.Redis.from_url(theirs).dbsize()) == (1, 0)
    assert app.conf.result_backend is None


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("amqp://:secret@127.0.0.1", "must begin with redis://"),
        ("redis+socket:///secret.sock", "must begin with redis://"),
        ("127.0.0.1:6379", "must begin with redis://"),
        ("redis://:secret/@127.0.0.1", "Percent-encode"),
        ("redis://:secret@127.0.0.1/jobs", "numbers for the port and the database"),
        ("redis://127.0.0.1/0;redis://127.0.0.1/1", "must look like"),
        ("redis://127.0.0.1?ssl_cert_reqs=required", "must begin with rediss://"),
        ("rediss://127.0.0.1?ssl_cert_reqs=secret", "required, optional or none"),
        ("rediss://127.0.0.1?ssl_check_hostname=secret", "true or false"),
        ("rediss://127.0.0.1?ssl_ca_certs=/secret", "ssl_ca_certs"),
        ("rediss://127.0.0.1?secret=1", "its only options are"),
    ],
)
def test_a_url_that_cannot_work_is_refused_at_start(url, cause, monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("ASAEM_BROKER_URL", url)
    monkeypatch.setenv("ASAEM_DATABASE_URL", f"sqlite:///{tmp_path}/asaem.db")
    assert main(["worker", "--check"]) == 2
    message = capsys.readouterr().err
    assert ("ASAEM_BROKER_URL" in message, cause in message, "secret" in message) == (True, True, False), message
