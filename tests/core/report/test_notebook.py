"""A model in a notebook."""

import pickle
import sys

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot

import asaem
from asaem.jobs import progress
from asaem.report.canvas import Plot
from tests.support.simulated import two_regimes

TABLE, SPEC, _ = two_regimes(n_rows=300)
FRAME = pd.DataFrame(TABLE, index=pd.date_range("2020-01-01", periods=300, name="day")).rename(columns={"x1": "<b>"})
matplotlib.use("agg")


@pytest.fixture(scope="module")
def model():
    spec = {"response": "y", "candidates": "all", "dispersion": {"always": ["x2"]}, "states": 2}
    yield asaem.select(FRAME, spec, search={"threads": 2})
    pyplot.close("all")


def test_the_main_plot_draws_each_row_in_its_state(model):
    series, chances = model.plot()
    states = model.decode(FRAME)["state"]
    for state, dots in enumerate(series.collections):
        assert dots.get_offsets()[:, 1].tolist() == FRAME["y"][states == state].tolist()
    assert (len(series.collections), chances.get_xlabel(), series.figure) == (2, "day", pyplot.gcf())
    assert sum(len(dots.get_offsets()) for dots in model.plot(FRAME[:50])[0].collections) == 50


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("transitions", "<b>"), ("dispersion", "x2"), ("effects", "x0"), ("residuals", "expected"),
        ("coefficients", "emission:\nx0"), ("inclusion", "In the emission"), ("threads", "thread"), ("trace", "fits"),
    ],
)  # fmt: skip
def test_each_other_kind_of_plot_is_drawn(model, kind, text):
    assert text in [said for axes in model.plot(kind=kind) for said in (axes.get_xlabel(), axes.get_title("left"))]


def test_frames_are_of_the_kind_that_was_searched(model):
    estimates, ranking, trace = model.estimates(), model.ranking(), model.trace()
    slopes = estimates.query("part == 'emission' and name == 'x0'")["estimate"].tolist()
    assert slopes == [state["coefficients"]["x0"] for state in model.to_dict()["parameters"]["emission"]]
    assert (ranking["criterion"][0], ranking["emission_terms"][0]) == (model.criteria["bic"], model.emission_terms)
    assert trace["best_criterion"].min() == pytest.approx(model.criteria["bic"], abs=0.01)
    other = asaem.select(TABLE, {"responses": ["y", "x2"], "covariance": "full", "states": 2}, search={"threads": 1})
    assert {type(frame) for frame in (other.estimates(), other.ranking(), other.trace())} == {pl.DataFrame}
    assert len(other.plot(kind="correlations")) == 3


@pytest.mark.slow
def test_the_table_and_the_page_keep_names_as_text(model, tmp_path):
    for page in (model._repr_html_(), model.report(tmp_path / "report.html").read_text()):
        assert ("y moves between 2 states" in page, "&lt;b&gt;" in page, "<b>" in page) == (True, True, False)
    assert "The best of each thread" in page


def test_a_loaded_model_says_what_it_lacks(model, tmp_path, monkeypatch):
    monkeypatch.setattr(Plot, "svg", lambda plot: "")  # the test above draws the same figures
    loaded = pickle.loads(pickle.dumps(model))
    for use, cause in (
        (loaded.plot, "give the ones to draw"),
        (loaded.ranking, "straight from `select`"),
        (lambda: loaded.plot(FRAME, "correlations"), "no terms or estimates"),
        (lambda: loaded.plot(FRAME, "nonsense"), "choose among"),
    ):
        with pytest.raises(asaem.InputError, match=cause):
            use()
    assert "The series, by state" in loaded.report(tmp_path / "report.html", FRAME).read_text()
    assert len(asaem.refit(loaded, FRAME).plot()) == 2


def test_results_keep_the_index(model):
    shuffled = FRAME.sample(frac=1, random_state=0)
    for ask in (model.decode, model.predict, model.transitions, model.simulate):
        assert ask(shuffled).table.index.equals(shuffled.index)
    assert model.simulate(FRAME[:3], paths=2).table.index.tolist() == FRAME.index[:3].tolist() * 2
    assert model.segments(FRAME[:1]).table.index.tolist() == [0]
    assert np.array_equal(model.decode(shuffled).table["state"].sort_index(), model.decode(FRAME)["state"])


def test_progress_shows_only_to_someone_who_watches(capsys, monkeypatch):
    def shown(**fields):
        asaem.select(TABLE, SPEC, **fields)
        return "Searching 100%" in capsys.readouterr().err

    monkeypatch.setattr(progress, "_SHORT_SECONDS", 0.1)
    endless, brief = {"threads": 1, "epochs": 10_000, "max_seconds": 0.3}, {"threads": 1, "epochs": 1}
    assert (shown(search=endless), shown(search=brief, progress=True)) == (False, True)
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    assert (shown(search=endless), shown(search=endless, progress=False)) == (True, False)
