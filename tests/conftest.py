"""What all tests share. Fixtures import the servers only when used, so the library's tests run without them."""

import gc
import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def postgres_url():
    """A server on which tests may create databases."""
    from tests.support.servers import own_postgres

    yield from _given_or_own("ASAEM_TEST_DATABASE_URL", own_postgres)


@pytest.fixture(scope="session")
def redis_url():
    from tests.support.servers import own_redis

    yield from _given_or_own("ASAEM_TEST_BROKER_URL", own_redis)


def _given_or_own(variable, own_server):
    if url := os.environ.get(variable):
        yield url
    else:
        with own_server() as server:
            yield server.url


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    from tests.support.deployment import Deployment
    from tests.support.preloaded import preloaded

    with Deployment(tmp_path_factory.mktemp("embedded"), preloaded()) as deployment:
        yield deployment.start()


@pytest.fixture(scope="session")
def distributed(tmp_path_factory, postgres_url, redis_url):
    """Unlike `embedded`, it is started by the installed command itself."""
    from tests.support.deployment import Deployment
    from tests.support.servers import fresh_database

    folder = tmp_path_factory.mktemp("distributed")
    with fresh_database(postgres_url) as url, Deployment(folder, database_url=url, broker_url=redis_url) as deployment:
        yield deployment.start()


@pytest.fixture(params=["embedded", "distributed"])
def service(request):
    """Each mode in turn, for tests of what depends on the database or on how workers get their tasks."""
    return request.getfixturevalue(request.param)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under xdist, all users of a running service go to one process, so that each service starts only once.

    The library's tests come last: they are short, so the processes end together.
    """
    for item in items:
        if "keyed" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("keyed"))
        elif {"embedded", "distributed", "service"}.intersection(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group("shared"))
    items.sort(key=lambda item: item.nodeid.startswith("tests/core/"))


def pytest_collection_finish():
    gc.freeze()  # or each full collection, as after a worker's slice, would walk every library that the tests import


def pytest_make_parametrize_id(val):
    """Packed files hold the time of their making, and all workers must collect the same ids."""
    return "bytes" if isinstance(val, bytes) else None
