"""What some tests need from outside the checkout."""

import importlib.util
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"


def unavailable(reason):
    """Skip, except in CI, which must provide everything."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def outside_file(name):
    """One of the files that may not be committed: the paper's data, and samples of real formats."""
    path = Path(os.environ.get("ASAEM_TEST_DATA", ROOT.parent / "shared")) / name
    if not path.exists():
        unavailable(f"{name} is not at hand; ASAEM_TEST_DATA names the folder that holds it")
    return path


def clean_environment(**settings):
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith("ASAEM_") or name == "ASAEM_CACHE_DIR"
    }
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)  # hundreds of processes would each compile every module
    return inherited | {f"ASAEM_{name.upper()}": str(value) for name, value in settings.items() if value is not None}


def big_wig_reader():
    """The package pybigtools, which has no wheel for Python 3.14."""
    if importlib.util.find_spec("pybigtools") is None:
        unavailable("pybigtools is not installed")
    return importlib.import_module("pybigtools")
