"""A question's flags follow from its options."""

import json
import subprocess
import sys

import polars as pl
import pytest

import asaem
from asaem.questions import QUESTIONS
from asaem_service.cli import main
from asaem_service.cli.arguments import build_parser
from tests.support.simulated import true_spec, two_regimes

TABLE, SPEC, _ = two_regimes("poisson", n_rows=120)


@pytest.fixture(scope="module")
def model():
    return asaem.select(TABLE, true_spec(SPEC), search={"threads": 1})


@pytest.fixture(autouse=True)
def files(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pl.DataFrame(TABLE).write_csv("data.csv")
    (tmp_path / "model.json").write_text(model.to_json())


def printed_help(capsys, *arguments):
    with pytest.raises(SystemExit):
        main([*arguments, "--help"])
    return capsys.readouterr().out


@pytest.mark.parametrize("name", QUESTIONS)
def test_every_question_is_a_command_and_every_option_a_flag(name, capsys):
    assert f"  {name} " in printed_help(capsys).replace("\n", " ")
    flags = printed_help(capsys, name)
    options = set(QUESTIONS[name].options_type.model_fields) - {"keys"}
    assert [option for option in options if f"--{option.replace('_', '-')}" not in flags] == []


@pytest.mark.parametrize(
    ("name", "option", "value", "column"),
    [
        ("predict", "point", "modal_state", "point"),
        ("decode", "seed", 7, "residual"),
        ("simulate", "paths", 3, "response"),
    ],
)
def test_a_flag_does_what_the_librarys_argument_does(model, capsys, name, option, value, column):
    assert main([name, "model.json", "data.csv", f"--{option}", str(value), "--json"]) == 0
    assert (
        json.loads(capsys.readouterr().out)["columns"][column]
        == getattr(model, name)(TABLE, **{option: value})[column].tolist()
    )


@pytest.mark.parametrize(
    ("flag", "value"), [("paths", "2.5"), ("price", "close"), ("quantiles", "2"), ("weights", "a")]
)
def test_a_wrong_flag_is_named(capsys, flag, value):
    assert main(["forecast", "model.json", "data.csv", f"--{flag}", value]) == 2
    assert flag in capsys.readouterr().err


def test_a_backtests_price_column_has_its_own_flag_and_keeps_the_old_one(capsys):
    assert "--price " not in printed_help(capsys, "evaluate")
    parsed = [
        build_parser().parse_args(["evaluate", "data.csv", flag, "close"]) for flag in ("--price-column", "--price")
    ]
    assert [one.price for one in parsed] == ["close", "close"]


def test_the_list_of_commands_does_not_import_the_library():
    code = "import sys, asaem_service.cli as cli; cli.build_parser().format_help(); print('asaem' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
