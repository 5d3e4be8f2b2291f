"""Throwaway PostgreSQL and Redis servers on loopback."""

import contextlib
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

import redis
import sqlalchemy as sa

from tests.support.environment import unavailable


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, seconds=60.0, what="the condition"):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain for {what}"
        time.sleep(0.05)
    return value


def postgres_programs():
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)]
    return next((Path(path).resolve().parent for path in found if path), None)


class Postgres:
    def __init__(self):
        self._folder, self._port = Path(tempfile.mkdtemp(prefix="asaem-postgres-")), free_port()
        self._user = pwd.getpwnam("nobody").pw_uid if os.geteuid() == 0 else None  # it refuses to run as root
        if self._user is not None:
            os.chown(self._folder, self._user, -1)
        self.url = f"postgresql://asaem@127.0.0.1:{self._port}/postgres"
        self._run("initdb", "--auth=trust", "--username=asaem", "--no-sync", "--encoding=UTF8", "--no-locale")
        self.start()

    def start(self):
        options = f"-p {self._port} -h 127.0.0.1 -k ''"
        self._run("pg_ctl", "start", "--wait", "-o", options, "-l", self._folder / "log")

    def stop(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def close(self):
        with contextlib.suppress(subprocess.CalledProcessError):
            self.stop()
        shutil.rmtree(self._folder)

    def _run(self, program, *arguments):
        command = [postgres_programs() / program, "-D", self._folder / "data", *arguments]
        subprocess.run(command, check=True, user=self._user, cwd=self._folder, stdout=subprocess.DEVNULL)


def self_signed_certificate(folder):
    """For the address 127.0.0.1, and no name. Its key is beside it."""
    path = folder / "redis.crt"
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
    command += ["-subj", "/CN=asaem-test", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-out", path, "-keyout", path.with_suffix(".key")], check=True, capture_output=True)
    return path


class Redis:
    """It keeps nothing on disk, so it comes back empty. With a certificate it speaks TLS too, on `tls_port`."""

    def __init__(self, certificate=None):
        self._port, self.tls_port, self._certificate = free_port(), free_port(), certificate
        self.url = f"redis://127.0.0.1:{self._port}/0"
        self.start()

    def start(self):
        command = ["redis-server", "--bind", "127.0.0.1", "--port", str(self._port), "--save", "", "--appendonly", "no"]
        if self._certificate is not None:
            command += ["--tls-port", str(self.tls_port), "--tls-auth-clients", "no"]
            command += ["--tls-cert-file", self._certificate, "--tls-key-file", self._certificate.with_suffix(".key")]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        wait_until(self._answers, what="Redis")

    def stop(self):
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()

    close = stop

    def _answers(self):
        with contextlib.suppress(redis.RedisError), redis.Redis.from_url(self.url, retry=None) as client:
            return client.ping()
        return False


def own_postgres():
    if postgres_programs() is None:
        unavailable("PostgreSQL's initdb is not installed")
    return contextlib.closing(Postgres())


def own_redis(certificate=None):
    if shutil.which("redis-server") is None:
        unavailable("redis-server is not installed")
    return contextlib.closing(Redis(certificate))


@contextlib.contextmanager
def fresh_database(server_url):
    """The URL of a new database on that server, which is dropped afterwards."""
    address, name = sa.make_url(server_url).set(drivername="postgresql+psycopg"), f"asaem_test_{uuid.uuid4().hex[:12]}"
    engine = sa.create_engine(address, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    try:
        yield address.set(database=name, drivername="postgresql").render_as_string(hide_password=False)
    finally:
        with engine.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
