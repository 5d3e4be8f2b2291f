import json
import os
import pty
import select
import signal
import subprocess
import termios

import polars as pl
import pytest

import asaem
from asaem_service.cli import main
from tests.support.deployment import ASAEM
from tests.support.simulated import two_regimes, vendor_prices

TABLE, SPEC, _ = two_regimes(n_rows=300)
SELECT = ["select", "data.csv", "--response", "y", "--states", "1,2", "--threads", "2"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pl.DataFrame(TABLE).write_csv("data.csv", separator=";", decimal_comma=True)
    return tmp_path


def test_select_then_predict_and_decode(folder, capsys):
    assert main(SELECT) == 0
    printed = capsys.readouterr()
    assert ("emission terms:   x0" in printed.out, "decimal mark" in printed.err) == (True, True)
    assert "Searching" not in printed.err  # no progress bar in a log
    assert "y moves between 2 states" in (folder / "report.html").read_text()
    model = asaem.Model.from_json((folder / "model.json").read_text())

    assert main(["predict", "model.json", "data.csv", "--quantiles", "0.1"]) == 0
    assert (
        pl.read_csv(capsys.readouterr().out.encode())["q0.1"].to_list()
        == model.predict(TABLE, quantiles=[0.1])["q0.1"].tolist()
    )
    assert main(["decode", "model.json", "data.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["log_likelihood"] == pytest.approx(model.log_likelihood)
    assert main(["decode", "model.json", "data.csv", "--segments", "-o", "runs.parquet"]) == 0
    assert pl.read_parquet("runs.parquet")["n_rows"].sum() == 300


def test_refit_forecast_and_simulate_are_the_librarys(folder, capsys):
    def printed(*arguments):
        capsys.readouterr()
        assert main(list(arguments)) == 0
        return capsys.readouterr().out

    printed(*SELECT, "--candidates", "none", "--train-rows", "200")
    first = asaem.Model.from_json((folder / "model.json").read_text())
    assert "Wrote refitted.json" in printed("refit", "model.json", "data.csv", "--train-rows", "250")
    model = asaem.Model.from_json((folder / "refitted.json").read_text())
    assert model.to_dict() == asaem.refit(first, TABLE, train={"rows": 250}).to_dict()
    for arguments, expected in (
        ("forecast --horizon 3 --price 50 --seed 4", model.forecast(horizon=3, price=50, seed=4)),
        ("forecast data.csv --quantiles 0.2", model.forecast(TABLE, quantiles=[0.2])),
        ("simulate --horizon 4 --paths 2", model.simulate(horizon=4, paths=2)),
    ):
        action, *rest = arguments.split()
        columns = json.loads(printed(action, "refitted.json", *rest, "--json"))["columns"]
        assert columns == {name: values.tolist() for name, values in expected.columns.items()}
    for wrong, cause in (("", "or --horizon"), ("--horizon 0", "horizon"), ("--horizon 2 --seed -1", "seed")):
        assert main(["forecast", "model.json", *wrong.split()]) == 2
        assert cause in capsys.readouterr().err
    assert subprocess.check_output([*ASAEM, "--version"], text=True) == f"asaem {asaem.__version__}\n"


def test_flags_for_the_wider_model_and_transitions(folder, capsys):
    wider = ["--shared", "(sd)", "--dispersion", "x2", "--initial", "uniform", "--forbid", "0:2", "--states", "3"]
    assert main([*SELECT, *wider]) == 0
    assert "no move goes from 0 to 2; the initial distribution is uniform" in capsys.readouterr().out
    assert main(["transitions", "model.json", "--intervals"]) == 0
    assert pl.read_csv(capsys.readouterr().out.encode())["transition_0_2_upper"].to_list() == [0.0]
    assert main(["transitions", "model.json", "data.csv", "-o", "moves.parquet"]) == 0
    model = asaem.Model.from_json((folder / "model.json").read_text())
    assert (pl.read_parquet("moves.parquet").height, model.shared_terms) == (300, ["(sd)"])


def test_evaluate_here_and_on_a_service(embedded, folder, capsys):
    pl.DataFrame(vendor_prices(400, 2)).write_csv("prices.csv")
    command = ["evaluate", "prices.csv", "--response", "close", "--recipe", "returns", "--train-rows", "300"]
    assert main([*command, "--cost", "0", "-o", "forecasts.csv"]) == 0
    assert "gjr_garch" in capsys.readouterr().out
    assert ("Calibration" in (folder / "report.html").read_text(), pl.read_csv("forecasts.csv").height) == (True, 100)
    results = []
    for where in ([], ["--url", embedded.url]):
        assert main([*command, "--rivals", "egarch", "--json", *where]) == 0
        results.append(json.loads(capsys.readouterr().out))
    (ours, rival), (served, served_rival) = (result["scores"] for result in results)
    assert (ours, rival["name"]) == (served, "egarch")
    assert rival["log_score"] == pytest.approx(served_rival["log_score"], abs=1e-3)  # arch's depends on BLAS's threads


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--autoregression 1 --dwell negative_binomial --min-dwell 2 --random-effects emission --group site",
        "--spline x0 --cycle row:24 --resolution 0.001",
    ],
)
def test_a_service_gives_the_model_that_a_local_search_does(embedded, capsys, flags):
    documents, more = [], []
    if flags:
        rows = pl.DataFrame(TABLE).select("y", "x0", row=pl.row_index(), site=pl.row_index() // 50)
        rows.write_csv("data.csv", float_precision=3)
        more = [*flags.split(), "--candidates", "x0", "--states", "2", "--threads", "1"]
    for where in ([], ["--url", embedded.url]):
        assert main([*SELECT, *more, "--json", *where]) == 0
        documents.append(json.loads(capsys.readouterr().out) | {"id": None})
    assert documents[0] == documents[1]
    assert documents[0]["format_version"] == (3 if flags else 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["select", "data.csv", "--response", "yy"], "Did you mean 'y'"),
        (["select", "absent.csv", "--response", "y"], "absent.csv: No such file"),
        (["select", "data.csv"], "--response"),
        ([*SELECT, "--model", "data.csv"], "Cannot write data.csv"),
        ([*SELECT, "--read", "decimal"], "OPTION=VALUE"),
        ([*SELECT, "--forbid", "1-0"], "FROM:TO"),
        (["evaluate", "data.csv", "--response", "y"], "later rows are left to test on"),
        (["predict", "data.csv", "data.csv"], "not a model document"),
        (["decode", "model.json", "data.csv", "-o", "out.txt"], "must end in"),
    ],
)
def test_bad_input_exits_with_2(arguments, message, capsys):
    assert main([*arguments, "--json"]) == 2
    printed = capsys.readouterr()
    assert (message in printed.err, message in json.loads(printed.out)["error"]) == (True, True)


def test_ctrl_c_is_clean(folder):
    (folder / "job.json").write_text('{"search": {"epochs": 10000}}')

    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with subprocess.Popen(
        [*ASAEM, *SELECT, "--job", "job.json"], stderr=terminal, preexec_fn=as_in_a_terminal
    ) as search:
        shown = b""
        while b"Searching" not in shown:
            assert select.select([screen], [], [], 100)[0]
            shown += os.read(screen, 4096)
        search.send_signal(signal.SIGINT)
        while b"Interrupted" not in shown:
            assert select.select([screen], [], [], 100)[0], shown
            shown += os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert (search.returncode, b"Traceback" in shown, (folder / "model.json").exists()) == (130, False, False)


@pytest.mark.parametrize(
    ("job", "terms", "is_told"),
    [
        ({"search": {"seed": 2}}, ["x0"], False),
        ({"spec": {"prior": "none"}}, ["x0"], False),
        ({"spec": {"candidates": []}}, [], False),
        ({"spec": {"emission": {"always": ["x1"]}}}, ["x1"], True),
    ],
)
def test_a_job_file_keeps_the_default_candidates_unless_it_names_terms(folder, capsys, job, terms, is_told):
    (folder / "job.json").write_text(json.dumps(job))
    assert main([*SELECT, "--job", "job.json"]) == 0
    assert json.loads((folder / "model.json").read_text())["emission_terms"] == terms
    assert ("--candidates all" in capsys.readouterr().err) == is_told


def test_a_curve_joins_the_candidates_that_are_named(capsys):
    rows = pl.DataFrame(TABLE).select("x0", "x1", y=pl.col("x1") ** 2 + 0.1 * pl.col("y"))
    rows.write_csv("data.csv")
    assert main([*SELECT[:4], "--states", "1", "--threads", "1", "--candidates", "x0", "--spline", "x1", "--json"]) == 0
    assert "x1_spline" in json.loads(capsys.readouterr().out)["emission_terms"]
