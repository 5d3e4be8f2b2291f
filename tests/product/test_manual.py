"""Runs the manual's `python` and `sh` blocks, page by page and in order. `console` blocks install or deploy."""

import os
import re
import runpy
import subprocess
import sys

import pytest

from asaem_worker.settings import Settings
from tests.support.deployment import clean_environment
from tests.support.environment import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_the_snippets_run(page, embedded, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    environment = clean_environment() | {"PATH": f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"}
    if page.name != "README.md":
        runpy.run_path("examples/simulated.py", run_name="__main__")
    names = {}
    for language, code in BLOCK.findall(page.read_text().replace("localhost:8000", f"localhost:{embedded.port}")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            finished = subprocess.run(
                ["bash", "-eo", "pipefail", "-c", code], env=environment, capture_output=True, text=True, check=False
            )
            assert finished.returncode == 0, finished.stderr


def test_the_demo_finds_the_true_model():
    printed = subprocess.run([sys.executable, ROOT / "examples/demo.py"], capture_output=True, text=True, check=True)
    assert (printed.stdout.count("emission terms:   x1, x4"), printed.stdout.count("transition terms: x2")) == (2, 2)
    assert "100%" in printed.stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page.name, target)
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor else []
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings
            ], (page.name, anchor)


def test_every_setting_is_documented():
    text = (ROOT / "docs/operations.md").read_text()
    assert [name for name in Settings.model_fields if f"`ASAEM_{name.upper()}`" not in text] == []
