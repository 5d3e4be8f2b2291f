"""A model or a backtest shown to a person: as figures, as sentences, and as one HTML file with both.

Importing this package imports Jinja, so `Model` does it only when asked. Matplotlib is imported by the first figure.
"""

from asaem.report import words
from asaem.report.page import render_backtest_report, render_model_report
from asaem.report.templating import TEMPLATES

__all__ = ["TEMPLATES", "render_backtest_report", "render_model_report", "words"]
