"""Lets pickles of earlier releases load. A pickle names the module that held each class when it was written."""

import importlib
import sys

# The packages above a moved module are here too, since Python imports those first.
_NOW_IN = {
    "asaem.evaluation.request": "asaem.evaluation.results",
    "asaem.evaluation.result": "asaem.model.backtest_result",
    "asaem.files": "asaem.reading",
    "asaem.files.options": "asaem.errors",
    "asaem.files.reader": "asaem.datasets",
    "asaem.model.document": "asaem.document",
    "asaem.model.document.schema": "asaem.document.schema",
}


def keep_old_names() -> None:
    sys.modules.update({old: importlib.import_module(new) for old, new in _NOW_IN.items()})
