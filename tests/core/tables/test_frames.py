"""Whatever holds the columns, the model is that of the plain arrays."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import asaem

RNG = np.random.default_rng(0)
X = RNG.standard_normal(120)
Y = 2 * X + RNG.standard_normal(120)
FRAME = pd.DataFrame({"x": X, "y": Y})
ODD = {"lists": [[1, 2]] * 120, "objects": [object()] * 120, "spans": pd.interval_range(0, 120), "z": X * 1j}
HOLDERS = {
    "index level": FRAME.set_index("x"),
    "several levels": FRAME.assign(site="a").set_index(["site", "x"]),
    "arrow types": FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "nullable": FRAME.convert_dtypes(),
    "arrow table": pa.table({"x": X, "y": Y}),
    "dict of pandas": {"x": pd.Index(X), "y": FRAME["y"]},
    "lazy": pl.LazyFrame({"x": X, "y": Y}),
    "records": FRAME.to_dict("records"),
    "unused pandas columns": FRAME.assign(**ODD),
    "unused twins": pd.concat([FRAME, FRAME.set_axis(["a", "a"], axis=1)], axis=1),
    "unused polars columns": pl.DataFrame({"x": X, "y": Y, "lists": ODD["lists"], "bytes": [b"a"] * 120}),
}


def fit(table, train=None, **spec):
    return asaem.select(table, {"states": 1, "prior": "none", **spec}, train=train, search={"threads": 1})


def emission(model):
    return model.to_dict()["parameters"]["emission"][0]


@pytest.mark.parametrize("way", HOLDERS)
def test_every_holder_gives_least_squares(way):
    model, line = fit(HOLDERS[way], response="y", candidates="all"), np.polyfit(X, Y, 1)
    assert emission(model)["coefficients"] == pytest.approx({"x": line[0]})
    assert model.predict(HOLDERS[way])["mean"] == pytest.approx(np.polyval(line, X))


@pytest.mark.parametrize("column", [Y, Y[:, None], list(Y), pd.Series(Y, name="gdp"), pl.Series(Y)], ids=type)
def test_a_bare_column_is_the_response(column):
    model = fit(column, **({"response": "y"} if np.ndim(column) == 2 else {}))
    assert model.decode(column)["fitted"] == pytest.approx(np.full(120, Y.mean()))


def test_an_unusable_column_is_refused_only_where_it_is_named():
    with pytest.raises(asaem.InputError, match="'lists'"):
        fit(HOLDERS["unused pandas columns"], response="y", candidates=["lists"])


def test_series_that_are_not_aligned_are_refused():
    with pytest.raises(asaem.InputError, match="another order"):
        fit({"x": FRAME["x"][::-1], "y": FRAME["y"]}, response="y")


def test_categories_keep_their_order_and_an_unseen_one_is_scored():
    sizes = pd.Categorical(["small", "large"] * 59 + ["huge"] * 2, ["small", "large", "huge"], ordered=True)
    table = FRAME.assign(size=sizes)
    model = asaem.Model(fit(table, {"rows": 118}, response="y", emission={"always": ["size"]}).to_dict())
    assert emission(model)["coefficients"] == pytest.approx({"size=large": Y[1:118:2].mean() - Y[:118:2].mean()})
    result = model.predict(table[118:])
    assert result["mean"] == pytest.approx([Y[:118].mean()] * 2)
    assert np.isfinite(result["log_density"]).all()
    assert any("no training row had" in note for note in result.notes)
    with pytest.raises(asaem.InputError, match="'tiny'"):
        model.predict({"size": ["tiny"]})
