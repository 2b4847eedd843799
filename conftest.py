"""Settings for the tests and for the examples in the docstrings."""

import gc
import os

import matplotlib
import pytest

import lamb

matplotlib.use("agg")


def pytest_configure(config):
    """Give each of xdist's workers one BLAS thread, since the workers already fill the cores."""
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_finish():
    """Keep the garbage collector from walking through all imported modules again and again."""
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.fixture(autouse=True)
def _no_bars_or_leftover_figures(monkeypatch):
    from matplotlib import pyplot as plt

    monkeypatch.setattr(lamb.settings, "progress", False)
    yield
    plt.close("all")
