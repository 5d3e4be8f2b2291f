"""One file for each question to a model, named after it: `decode.py` has the subclass `Decode` of `Question`.

The first line of the file is the command's summary, which `asaem --help` reads without importing the library.
"""

import importlib
import pkgutil
from typing import Any

from asaem.answers.question import Question


def _discover() -> dict[str, type[Question[Any]]]:
    names = [entry.name for entry in pkgutil.iter_modules(__path__)]
    classes = {name: name.title().replace("_", "") for name in names}
    return {name: getattr(importlib.import_module(f"{__name__}.{name}"), own) for name, own in classes.items()}


QUESTIONS = _discover()
