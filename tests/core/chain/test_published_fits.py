"""Published models with autoregressive errors or dwell times, fitted from the default starts with no prior."""

from pathlib import Path

import pandas as pd
import polars as pl
import pytest
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.regime_switching.tests import test_markov_autoregression as published

import asaem
from tests.support.environment import outside_file

HAMILTON = {"states": 2, "autoregression": 4, "initial": "stationary", "prior": "none"}
HAMILTON |= {"response": "y", "emission": {"shared": ["(sd)"]}}


def test_hamiltons_model_of_gnp():
    model = asaem.select({"y": published.rgnp}, HAMILTON)
    assert (model.log_likelihood, model.n_parameters) == (pytest.approx(-181.26339, abs=1e-4), 9)
    theirs = MarkovAutoregression(published.rgnp, 2, 4, switching_ar=False).fit()
    ours = {(one["state"], one["name"]): one for one in model.to_dict()["estimates"] if one["part"] == "emission"}
    ours = [ours[key] for key in [(0, "intercept"), (1, "intercept"), *((0, f"ar{lag}") for lag in range(1, 5))]]
    places = [2, 3, 5, 6, 7, 8]
    assert [one["estimate"] for one in ours] == pytest.approx(theirs.params[places], abs=2e-3)
    assert [one["standard_error"] for one in ours] == pytest.approx(theirs.bse[places], rel=0.01)
    smoothed = model.decode({"y": published.rgnp})["smoothed_0"][4:]
    assert smoothed == pytest.approx(theirs.smoothed_marginal_probabilities[:, 0], abs=2e-3)


def test_filardos_model_with_a_leading_indicator():
    rows = pd.read_csv(Path(published.current_path) / "results" / "mar_filardo.csv")
    table = {"y": rows["dlip"].to_numpy()[1:], "leading": rows["dmdlleading"].to_numpy()[:-1]}
    model = asaem.select(table, HAMILTON | {"transition": {"always": ["leading"]}})
    assert (model.log_likelihood, model.n_parameters) == (pytest.approx(-586.5718, abs=1e-3), 11)


def test_the_muskox_has_stays_that_are_not_geometric():
    rows = pl.read_csv(outside_file("data/published/muskox.csv"), null_values="NA").head(1000)
    spec = {"response": "step", "family": "gamma", "states": 3, "dwell": "negative_binomial"}
    model = asaem.select(rows, spec | {"initial": "stationary", "prior": "none"})
    assert model.n_parameters == 15
    assert model.log_likelihood >= -4654.8
