"""Each fault is shown with real processes, on a PostgreSQL and a Redis that belong to this suite alone."""

import contextlib

import pytest

from tests.support.deployment import Deployment
from tests.support.servers import fresh_database, own_postgres, own_redis


@pytest.fixture(scope="package")
def postgres():
    with own_postgres() as server:
        yield server


@pytest.fixture
def broker():
    with own_redis() as server:
        yield server


@pytest.fixture
def deploy(request, tmp_path):
    """Starts a service in a mode. Its leases are short, unless a test is about their real length."""
    with contextlib.ExitStack() as stack:

        def deploy(mode, **settings):
            if mode == "distributed":
                settings["database_url"] = stack.enter_context(fresh_database(request.getfixturevalue("postgres").url))
                settings["broker_url"] = request.getfixturevalue("broker").url
            return stack.enter_context(Deployment(tmp_path, **{"lease_seconds": 4} | settings))

        yield deploy
