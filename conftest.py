"""Settings for the tests and for the examples in the docstrings.

xdist reads the `conftest.py` at the top before it starts its workers, so slow imports wait until they are needed.
"""

import gc
import os

import pytest

os.environ["MPLBACKEND"] = "agg"


def pytest_configure(config):
    """Give each of xdist's workers one BLAS thread, since the workers already fill the cores."""
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """Start with the compiler's own tests. They occupy one worker while another fills an empty cache of kernels."""
    items.sort(key=lambda item: item.path.parent.name != "jit")


def pytest_collection_finish():
    """Keep the garbage collector from walking through all imported modules again and again."""
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.fixture(autouse=True)
def _one_thread_and_no_bars_or_leftover_figures(monkeypatch):
    from matplotlib import pyplot as plt

    import lamb

    # Threads only cost time on small data. The shared fixtures, the commands and `_blocks/run` use all cores.
    monkeypatch.setattr(lamb.settings, "n_jobs", 1)
    monkeypatch.setattr(lamb.settings, "progress", False)
    yield
    plt.close("all")
