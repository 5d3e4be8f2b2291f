"""The manual's snippets run, and print what it says that they do."""

import re
import subprocess
import sys

import pytest

from asaem_worker.settings import Settings
from tests.support.environment import ROOT
from tests.support.manual import BLOCK, PAGES, run_blocks

NUMBER = re.compile(r"-?\d+\.?\d*(?:e-?\d+)?")


def words_and_numbers(text):
    return NUMBER.sub(" ", text).split(), list(map(float, NUMBER.findall(text)))


def pages(*, with_service):
    found = {page: "".join(block[2] for block in BLOCK.finditer(page.read_text())) for page in PAGES}
    chosen = [page for page, code in found.items() if code and ("localhost:8000" in code) == with_service]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: str(page.relative_to(ROOT)))


@pages(with_service=True)
def test_the_snippets_run_against_a_service(page, embedded, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_prints_what_it_shows(page, embedded.port)


@pages(with_service=False)
def test_the_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_prints_what_it_shows(page, port=None)


def assert_prints_what_it_shows(page, port):
    for block, printed in run_blocks(page, port):
        if block[3] is not None:  # another processor may round a search differently
            (words, numbers), (shown_words, shown) = words_and_numbers(printed), words_and_numbers(block[3])
            assert (words, numbers) == (shown_words, pytest.approx(shown, rel=0.1, abs=0.02))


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
