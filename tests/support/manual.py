"""Runs a page of the manual. `python -m tests.support.manual PAGE...` renews the outputs and pictures that it shows.

Its `python` and `sh` blocks run in order, and a `text` block right after one is what that prints. `console` blocks
install or deploy, and are not run.
"""

import contextlib
import io
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib

from tests.support.deployment import Deployment
from tests.support.environment import ROOT, clean_environment
from tests.support.preloaded import preloaded_path

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n((?:(?!^```).)*)^```(?:\n\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


def run_blocks(page, port):
    """In the current folder. Yields each block, and what it printed."""
    matplotlib.use("agg")
    Path("examples").symlink_to(ROOT / "examples")
    runpy.run_path("examples/simulated.py", run_name="__main__")
    environment, names = clean_environment() | {"PATH": preloaded_path()}, {}
    for block in BLOCK.finditer(page.read_text()):
        code = block[2].replace("localhost:8000", f"localhost:{port}")
        if block[1] == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, page.name, "exec"), names)
            yield block, printed.getvalue()
        else:
            command = ["bash", "-eo", "pipefail", "-c", code]
            finished = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
            assert finished.returncode == 0, finished.stderr
            yield block, finished.stdout


def renew(page, port):
    text = page.read_text()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, printed in reversed(list(run_blocks(page, port))):
            if block[3] is not None:
                text = text[: block.start(3)] + re.sub(r" +\n", "\n", printed) + text[block.end(3) :]
        for picture in Path().glob("*.png"):
            shutil.copy(picture, ROOT / "docs/images")
    page.write_text(text)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, Deployment(scratch).start() as service:
        for name in sys.argv[1:]:
            renew(Path(name).resolve(), service.port)
