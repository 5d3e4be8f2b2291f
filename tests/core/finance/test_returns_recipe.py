"""The recipes for returns, on simulated vendors' files and on the index series that `arch` ships."""

import functools

import numpy as np
import pytest
from arch.data import sp500

import asaem
from asaem.jobs.recipes import apply_recipe
from asaem.spec import Selection
from asaem.tables.frames import as_table
from tests.support.simulated import vendor_prices

TABLE = vendor_prices()
BAR = ("Open", "High", "Low", "Close", "Volume")
RECIPES = ["returns", "returns_conditional"]
RETURNS = np.diff(np.log(TABLE["Close"]), prepend=np.nan)


def rows(table, selection):
    return {name: values[selection] for name, values in table.items()}


@functools.cache
def fitted(recipe):
    return asaem.select(TABLE, {"response": "Close"}, recipe=recipe, train={"rows": 600})


@pytest.fixture(scope="module")
def of_prices():
    return asaem.select({"Date": TABLE["Date"], "Close": TABLE["Close"]}, {"response": "Close"}, recipe="returns")


def in_full(table, recipe="returns", response="Close", **fields):
    request = Selection.parse({"recipe": recipe, **fields, "spec": {"response": response, **fields.get("spec", {})}})
    return apply_recipe(as_table(table), request)


def inputs(request):
    return {name for feature in request.spec.features for name in np.atleast_1d(feature.columns)}


@pytest.mark.parametrize("recipe", RECIPES)
def test_no_later_row_and_nothing_of_its_own_bar_reaches_a_forecast(recipe):
    other = vendor_prices(seed=1)
    hidden = [name for name in TABLE if name != "Date" and (recipe == "returns" or name in BAR)]
    changed = {name: np.where(np.arange(700) >= 650 + (name not in hidden), other[name], TABLE[name]) for name in TABLE}
    before, after = (fitted(recipe).predict(table)["q0.05"] for table in (TABLE, changed))
    assert (after[:651] == before[:651]).all()
    assert after[651] != before[651]
    retrained = asaem.select(changed, {"response": "Close"}, recipe=recipe, train={"rows": 600})
    assert retrained.to_dict() == fitted(recipe).to_dict()


def test_the_conditional_forecast_uses_the_same_days_returns():
    true, conditional = (fitted(recipe).predict(TABLE)["log_density"][600:].mean() for recipe in RECIPES)
    assert conditional > true + 0.15
    blind = rows(TABLE, [600]) | {f"P{peer}": [None] for peer in range(6)}
    assert (
        "takes the training mean as if it were known"
        in fitted(RECIPES[1]).predict(blind, start="after_training").notes[0]
    )
    with pytest.raises(asaem.InputError, match="needs future values of 'P"):
        fitted(RECIPES[1]).forecast(horizon=1)


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_live_feed_gives_the_batch(recipe):
    model, position = fitted(recipe), {"start": "after_training"}
    whole = model.predict(TABLE)
    for row in range(600, 606):
        result = model.predict(rows(TABLE, [row]), **position)
        assert [result[name][0] for name in ("q0.05", "log_density")] == pytest.approx(
            [whole["q0.05"][row], whole["log_density"][row]]
        )
        position = {"cursor": result.cursor}
    assert len(result.cursor) < 2000


def test_a_horizon_needs_no_future_columns():
    model = fitted("returns")
    ahead = model.forecast(horizon=10, price=True)
    assert ahead["q0.05"][0] == pytest.approx(model.predict(TABLE)["q0.05"][600])
    assert ahead["price"][0] == pytest.approx(TABLE["Close"][599] * np.exp(ahead["mean"][0]))
    assert (np.diff(ahead["price_q0.95"] - ahead["price_q0.05"]) > 0).all()
    assert any("stay where they are" in note for note in ahead.notes)


@pytest.mark.parametrize("recipe", RECIPES)
def test_late_starters_and_gaps_cost_only_the_rows_without_a_price(recipe):
    table = {name: values.copy() for name, values in TABLE.items()}
    table["P0"][:400] = table["P1"][500:] = table["P2"][:690] = table["P3"][::7] = table["Close"][[50, 51]] = np.nan
    model = asaem.select(table, {"response": "Close"}, recipe=recipe)
    assert model.n_observations == 700 - 3
    assert any("under 30 rows: 'P2'" in note for note in model.notes)
    assert np.isfinite(model.predict(table)["variance"]).all()


@pytest.mark.parametrize(
    "names",
    [
        BAR,
        ("ACME.Open", "ACME.High", "ACME.Low", "ACME.Close", "ACME.Volume"),
        ("open_ACME", "high_ACME", "low_ACME", "ACME", "volume_ACME"),
        ("<OPEN>", "<HIGH>", "<LOW>", "<CLOSE>", "<VOL>"),
        ("otwarcie", "najwyzszy", "najnizszy", "zamkniecie", "wolumen"),
    ],
)
def test_the_assets_own_bar_is_known_under_any_names(names):
    table = {dict(zip(BAR, names, strict=True)).get(name, name): values for name, values in TABLE.items()}
    request, _ = in_full(table | {"LOW ": TABLE["P0"][::-1]}, "returns_conditional", names[3])
    assert next(one.columns for one in request.spec.features if one.kind == "range") == list(names[1:3])
    assert set(request.spec.emission.always) & set(table) == {f"P{peer}" for peer in range(6)}


def test_a_ticker_may_be_called_low_and_other_assets_bars_are_left_alone():
    table = {"Date": TABLE["Date"], "ACME": TABLE["Close"], "LOW": TABLE["P0"], "HI": TABLE["P1"]}
    table |= {"Close_X": TABLE["P2"], "High_X": TABLE["P2"] * 1.01, "Volume_X": TABLE["Volume"]}
    for response, others in (("ACME", {"LOW", "HI", "Close_X"}), ("LOW", {"ACME", "HI", "Close_X"})):
        assert set(in_full(table, "returns_conditional", response)[0].spec.emission.always) & set(table) == others


@pytest.mark.parametrize(
    ("given", "unit", "words"),
    [(RETURNS, 1, "holds returns"), (100 * RETURNS, 100, "holds returns"), (np.exp(RETURNS), 1, "gross returns")],
)
def test_returns_in_place_of_prices_give_the_same_forecasts(of_prices, given, unit, words):
    table = {"Date": TABLE["Date"], "Close": TABLE["Close"]}
    model = asaem.select(table | {"Close": given}, {"response": "Close"}, recipe="returns")
    assert words in model.notes[0]
    assert model.predict(table | {"Close": given})["q0.05"][5:] / unit == pytest.approx(
        of_prices.predict(table)["q0.05"][5:], rel=0.01
    )


def test_among_hundreds_of_columns_only_one_that_leads_is_searched():
    rng = np.random.default_rng(1)
    noise = {f"N{index}": 30 * np.exp(np.cumsum(0.02 * rng.standard_normal(700))) for index in range(200)}
    tip = np.nan_to_num(np.roll(RETURNS, -1)) + 0.03 * rng.standard_normal(700)
    model = asaem.select(TABLE | noise | {"tip": tip}, {"response": "Close"}, recipe="returns")
    assert model.emission_terms == ["tip:lag1", "Close_lag1"]
    assert len(inputs(model) & set(noise)) <= 3


def test_what_a_request_gives_stands_and_the_full_one_repeats():
    spec = {
        "states": 1,
        "family": "gaussian",
        "candidates": ["P0"],
        "prior": "none",
        "dispersion": {"never": ["Close:trend3"]},
    }
    request, _ = in_full(TABLE, spec=spec, average=1, search={"seed": 7})
    assert (request.spec.states, request.spec.family, request.average, request.search.seed) == (1, "gaussian", 1, 7)
    assert inputs(request) & set(TABLE) == {*BAR, "P0"}
    assert ("Close:trend3" in request.spec.dispersion.always, request.spec.dispersion.priors) == (False, {})
    stored = in_full(TABLE)[0].model_dump(mode="json")
    assert apply_recipe(as_table(vendor_prices(seed=1)), Selection.parse(stored))[0].model_dump(mode="json") == stored


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (rows(TABLE, slice(20)), "at least 60 training rows"),
        (TABLE | {"Close": TABLE["Volume"][np.random.default_rng(0).permutation(700)]}, "neither prices nor returns"),
        (
            TABLE | {"Close": np.where(np.arange(700) == 9, 0, TABLE["Close"])},
            "'Close', row 10: a price must be positive",
        ),
        (TABLE | {"Date": np.repeat(TABLE["Date"][:350], 2), "Name": ["A", "B"] * 350}, "pivot=Name and values=Close"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(asaem.InputError, match=message):
        in_full(table)


@pytest.mark.slow
def test_it_beats_garch_through_the_financial_crisis():
    """A guard and no evidence, since this series is among the development data."""
    result = asaem.evaluate(
        sp500.load()["2004":"2009"], {"response": "Adj Close"}, recipe="returns", train={"until": "2007-12-31"}
    )
    ours, *rivals = result.scores
    assert [one.name for one in rivals] == ["garch", "gjr_garch"]
    assert ours.log_score > max(one.log_score for one in rivals)
    assert ours.volatility_scaled.volatility < result.money.held.volatility / 2


def test_a_volume_that_drifts_like_a_price_is_still_the_assets_volume():
    request, notes = in_full(TABLE | {"Volume": np.round(TABLE["Volume"] * np.geomspace(1, 100, 700))})
    assert "'Volume'" in notes[0]
    assert "Close:volume_log" in request.spec.dispersion.always


@pytest.mark.parametrize("blank", [np.nan, TABLE["Close"]])
def test_the_returns_stand_in_for_bars_that_go_missing_or_flat(blank):
    closes = TABLE["Close"] * np.exp(np.cumsum(np.where(np.arange(700) > 620, 3 * RETURNS, 0.0)))
    wild = TABLE | {name: np.where(np.arange(700) > 600, blank, TABLE[name]) for name in ("Open", "High", "Low")}
    calm, stormy = (
        fitted("returns").predict(wild | {"Close": one})["variance"][650:] for one in (TABLE["Close"], closes)
    )
    assert np.median(stormy / calm) > 4
    assert 0.5 < np.median(calm / fitted("returns").predict(TABLE)["variance"][650:]) < 2


def test_a_long_forecast_from_bars_returns_to_the_usual_risk():
    days = sp500.load().reset_index()
    bounds = []
    for last in ("2008-10-27", "2017-10-19"):
        model = asaem.select(days[days["Date"] <= last][-1000:], {"response": "Close"}, recipe="returns")
        bounds.append(model.forecast(horizon=250, paths=2000)["q0.05"][[0, -1]])
    (crisis, after_crisis), (calm, after_calm) = bounds
    assert after_crisis / crisis < 0.6
    assert after_calm / calm > 1.5


def test_a_moving_average_is_no_asset_of_the_same_day():
    smooth = np.convolve(TABLE["Close"], 0.9 ** np.arange(700))[:700] / np.cumsum(0.9 ** np.arange(700))
    request, notes = in_full(TABLE | {"ema": smooth}, "returns_conditional")
    assert "ema" not in inputs(request)
    assert any("no asset's prices" in note and "'ema'" in note for note in notes)


def test_a_split_and_a_lack_of_dates_are_noted():
    closes = TABLE["Close"] * np.where(np.arange(700) >= 300, 0.5, 1.0)
    notes = " ".join(in_full({"Close": closes})[1])
    assert "share split on row(s) 301" in notes
    assert "from oldest to newest" in notes
    assert "split" not in " ".join(in_full(TABLE)[1])


def test_a_feature_and_a_term_of_ones_own_join_the_recipes():
    spec = {"features": [{"kind": "lag", "columns": "P0", "name": "own"}], "dispersion": {"always": ["own"]}}
    request, _ = in_full(TABLE, spec=spec)
    assert {"own", "Close:trend3"} <= set(request.spec.dispersion.always)
