"""Settings for the tests and for the examples in the docstrings."""

import matplotlib
import pytest

import lamb

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _no_bars_or_leftover_figures(monkeypatch):
    from matplotlib import pyplot as plt

    monkeypatch.setattr(lamb.settings, "progress", False)
    yield
    plt.close("all")
