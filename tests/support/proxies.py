"""Throwaway nginx and PgBouncer on loopback, configured by the manual's own examples."""

import contextlib
import os
import pwd
import re
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import sqlalchemy as sa

from tests.support.environment import ROOT, unavailable
from tests.support.servers import free_port, wait_until


def from_the_manual(language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.DOTALL)[1]


@contextlib.contextmanager
def nginx(service, locations=None):
    """The proxy's URL. All that `locations` does not set is nginx's default."""
    locations = (locations or from_the_manual("nginx")).replace("http://127.0.0.1:8000", service.url)
    port = free_port()
    folders = " ".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    configuration = f"""
        daemon off; master_process off; pid pid; events {{}}
        http {{ access_log off; {folders} server {{ listen 127.0.0.1:{port}; {locations} }} }}
    """
    with _running("nginx", ["-p", ".", "-c", "nginx.conf", "-e", "stderr"], {"nginx.conf": configuration}, port):
        yield f"http://127.0.0.1:{port}"


@contextlib.contextmanager
def pgbouncer(database_url, pool_size):
    """The same database's URL through the pooler."""
    address, port = sa.make_url(database_url), free_port()
    configuration = from_the_manual("ini").replace("127.0.0.1 port=5432", f"{address.host} port={address.port or 5432}")
    own = {"listen_port": port, "auth_type": "trust", "auth_file": "users", "default_pool_size": pool_size}
    own |= {"unix_socket_dir": "", "server_round_robin": 1}  # each transaction in another session than the last
    configuration += "".join(f"{name} = {value}\n" for name, value in own.items())
    files = {"pgbouncer.ini": configuration, "users": f'"{address.username}" "{address.password or ""}"\n'}
    with _running("pgbouncer", ["pgbouncer.ini"], files, port):
        yield address.set(host="127.0.0.1", port=port).render_as_string(hide_password=False)


@contextlib.contextmanager
def _running(name, arguments, files, port):
    program = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if program is None:
        unavailable(f"{name} is not installed")
    user = pwd.getpwnam("nobody").pw_uid if os.geteuid() == 0 else None  # PgBouncer refuses to run as root
    with tempfile.TemporaryDirectory(prefix=f"asaem-{name}-") as folder:
        for file, text in files.items():
            Path(folder, file).write_text(text)
        if user is not None:
            os.chown(folder, user, -1)
        process = subprocess.Popen([program, *arguments], cwd=folder, user=user)

        def listens():
            assert process.poll() is None, f"{name} did not start"
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            wait_until(listens, what=name)
            yield
        finally:
            process.kill()
            process.wait()
