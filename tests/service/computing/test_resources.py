"""What is stored may be heavy to read, however short the request."""

import polars as pl
import pytest

from asaem import Model, Spec
from asaem.reading.sheet import Sheet
from asaem_service.computing.resources import Resources, TooHeavyError
from asaem_service.submission import checked_table
from asaem_worker.settings import Settings
from tests.support import genome


@pytest.fixture
def resources(tmp_path):
    (resources := Resources(Settings(data_dir=tmp_path))).store.database.migrate()
    yield resources
    resources.store.database.close()


def stored(resources, n_bytes):
    return resources.store.models.create("desk", Model(genome.MODEL | {"notes": ["." * n_bytes]}).to_dict())["id"]


def test_a_long_document_is_read_aside(resources):
    model_id = stored(resources, 9_000_000)
    with pytest.raises(TooHeavyError):
        resources.model("desk", model_id)
    resources.in_side_process = True
    assert resources.model("desk", model_id).n_states == 2


def test_many_documents_are_heavy_until_enough_are_at_hand(resources, monkeypatch):
    monkeypatch.setattr("asaem_service.computing.resources._LOADED_AT_ONCE", 1)
    ids = [stored(resources, 3_000_000) for _ in range(3)]
    with pytest.raises(TooHeavyError):
        resources.existing_models("desk", ids)
    assert list(resources.existing_models("desk", [*ids, "model_0"])) == ids


def test_rows_of_long_text_are_read_aside(resources):
    dataset = resources.store.datasets.create("desk", None, Sheet.of(pl.DataFrame({"note": ["." * 30_000] * 1000}), []))
    resources.require_light_rows(dataset, 5)
    with pytest.raises(TooHeavyError):
        resources.require_light_rows(dataset, 1000)


def test_thousands_of_features_are_checked_aside_however_few_the_rows(resources):
    dataset_id = resources.store.datasets.create(
        "desk", None, Sheet.of(pl.DataFrame(dict.fromkeys("xyz", (1.0,))), [])
    )["id"]
    lags = [{"kind": "lag", "columns": "all", "lag": lag} for lag in range(1, 1000)]
    assert (
        checked_table(resources, "desk", dataset_id, Spec.parse({"response": "y", "features": lags[:100]})).n_rows == 1
    )
    with pytest.raises(TooHeavyError):
        checked_table(resources, "desk", dataset_id, Spec.parse({"response": "y", "features": lags}))
