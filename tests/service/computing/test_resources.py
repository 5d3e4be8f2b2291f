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
def desk(tmp_path):
    (desk := Resources(Settings(data_dir=tmp_path))).store.database.migrate()
    yield desk
    desk.store.database.close()


def stored(desk, n_bytes):
    return desk.store.models.create("desk", Model(genome.MODEL | {"notes": ["." * n_bytes]}).to_dict())["id"]


def test_a_long_document_is_read_aside(desk):
    model_id = stored(desk, 9_000_000)
    with pytest.raises(TooHeavyError):
        desk.model("desk", model_id)
    desk.is_aside = True
    assert desk.model("desk", model_id).n_states == 2


def test_many_documents_are_heavy_until_enough_are_at_hand(desk, monkeypatch):
    monkeypatch.setattr("asaem_service.computing.resources._LOADED_AT_ONCE", 1)
    ids = [stored(desk, 3_000_000) for _ in range(3)]
    with pytest.raises(TooHeavyError):
        desk.existing_models("desk", ids)
    assert list(desk.existing_models("desk", [*ids, "model_0"])) == ids


def test_rows_of_long_text_are_read_aside(desk):
    dataset = desk.store.datasets.create("desk", None, Sheet.of(pl.DataFrame({"note": ["." * 30_000] * 1000}), []))
    desk.require_light_rows(dataset, 5)
    with pytest.raises(TooHeavyError):
        desk.require_light_rows(dataset, 1000)


def test_thousands_of_features_are_checked_aside_however_few_the_rows(desk):
    dataset_id = desk.store.datasets.create("desk", None, Sheet.of(pl.DataFrame(dict.fromkeys("xyz", (1.0,))), []))[
        "id"
    ]
    lags = [{"kind": "lag", "columns": "all", "lag": lag} for lag in range(1, 1000)]
    assert checked_table(desk, "desk", dataset_id, Spec.parse({"response": "y", "features": lags[:100]})).n_rows == 1
    with pytest.raises(TooHeavyError):
        checked_table(desk, "desk", dataset_id, Spec.parse({"response": "y", "features": lags}))
