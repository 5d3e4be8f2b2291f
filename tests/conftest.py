import contextlib
import gc
import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

from tests.support.deployment import Deployment
from tests.support.environment import unavailable
from tests.support.servers import Postgres, Redis, fresh_database, postgres_programs

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@contextlib.contextmanager
def own_postgres():
    if postgres_programs() is None:
        unavailable("PostgreSQL's initdb is not installed")
    with contextlib.closing(Postgres()) as server:
        yield server


@contextlib.contextmanager
def own_redis(certificate=None):
    if shutil.which("redis-server") is None:
        unavailable("redis-server is not installed")
    with contextlib.closing(Redis(certificate)) as server:
        yield server


@pytest.fixture(scope="session")
def postgres_url():
    """A server on which tests may create databases."""
    with contextlib.ExitStack() as stack:
        yield os.environ.get("ASAEM_TEST_DATABASE_URL") or stack.enter_context(own_postgres()).url


@pytest.fixture(scope="session")
def redis_url():
    with contextlib.ExitStack() as stack:
        yield os.environ.get("ASAEM_TEST_BROKER_URL") or stack.enter_context(own_redis()).url


@pytest.fixture(scope="session")
def embedded(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("embedded")) as deployment:
        yield deployment.start()


@pytest.fixture(scope="session")
def distributed(tmp_path_factory, postgres_url, redis_url):
    folder = tmp_path_factory.mktemp("distributed")
    with fresh_database(postgres_url) as url, Deployment(folder, database_url=url, broker_url=redis_url) as deployment:
        yield deployment.start()


@pytest.fixture(params=["embedded", "distributed"])
def service(request):
    """Each mode in turn."""
    return request.getfixturevalue(request.param)


def pytest_collection_finish():
    gc.freeze()  # or each full collection, as after a worker's slice, would walk every library that the tests import


def pytest_make_parametrize_id(val):
    """Packed files hold the time of their making, and all workers must collect the same ids."""
    return "bytes" if isinstance(val, bytes) else None
