import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import asaem
from asaem.sklearn import RegimeRegressor
from tests.support.simulated import two_regimes

FRAME = pd.DataFrame(two_regimes(n_rows=600)[0])
X, Y = FRAME.drop(columns="y"), FRAME["y"]
SPLITS = TimeSeriesSplit(2)


def test_its_scores_are_the_librarys_one_step_log_densities():
    expected = [
        asaem.select(FRAME.iloc[train], {"response": "y", "candidates": "all", "states": 2})
        .predict(FRAME.iloc[: test[-1] + 1])["log_density"][test]
        .mean()
        for train, test in SPLITS.split(X)
    ]
    pipeline = make_pipeline(StandardScaler(), RegimeRegressor(states=2))
    for estimator in (RegimeRegressor(states=2), pipeline):
        assert cross_val_score(estimator, X, Y, cv=SPLITS, error_score="raise") == pytest.approx(expected, abs=1e-3)
    assert GridSearchCV(RegimeRegressor(), {"states": [1, 2]}, cv=SPLITS).fit(X, Y).best_params_ == {"states": 2}


def test_no_answer_uses_its_own_response_or_a_later_row():
    fitted = pickle.loads(pickle.dumps(RegimeRegressor(states=2).fit(X[:400], Y[:400])))
    other_x, other_y = X[400:].copy(), Y[400:].copy()
    other_x.iloc[51:], other_y.iloc[50:] = 0.0, 9.0
    for ask in (fitted.predict, fitted.predict_states):
        before, after = ask(X[400:], Y[400:]), ask(other_x, other_y)
        assert np.array_equal(before[:51], after[:51])
        assert not np.allclose(before[51], after[51])
        assert np.array_equal(ask(X[400:])[:51], ask(other_x)[:51])


def test_a_clone_is_unfitted_and_odd_input_is_taken_or_explained():
    rows = X.rename(columns={"x2": "Y"}).mask(np.eye(*X.shape, dtype=bool))
    fitted = RegimeRegressor(states=2, spec={"transition_lag": 1}).fit(rows, Y.to_frame())
    assert np.isfinite(fitted.predict(rows)).all()
    assert clone(fitted).get_params() == fitted.get_params()
    with pytest.raises(NotFittedError):
        clone(fitted).predict(rows)
    with pytest.raises(ValueError, match="feature names"):
        fitted.predict(X)
    with pytest.raises(ValueError, match="one value for each"):
        fitted.score(rows, Y[:5])
    with pytest.raises(ValueError, match="no value to score"):
        fitted.score(rows, Y * np.nan)
    for fields, cause in (({"spec": {"states": 1}}, "arguments of their own"), ({"family": "categorical"}, "no mean")):
        with pytest.raises(ValueError, match=cause):
            RegimeRegressor(**fields).fit(X, Y)


@pytest.mark.slow
def test_the_library_does_not_import_it():
    code = "import sys, asaem; print({'sklearn', 'matplotlib', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
