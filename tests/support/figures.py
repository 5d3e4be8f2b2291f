"""Reports at less than half their cost, for tests that read what they say and not how they look."""

from unittest import mock


def without_layout():
    """A patch under which figures are drawn in full, but their margins are not fitted to their labels."""
    return mock.patch("matplotlib.figure.Figure.get_layout_engine", return_value=None)
