import pytest

from tests.support.figures import without_layout


@pytest.fixture(autouse=True)
def quick_reports():
    with without_layout():
        yield
