"""Settings for the tests and for the examples in the docstrings.

xdist reads the `conftest.py` at the top before it starts its workers, so slow imports wait until they are needed.
"""

import gc
import os
from functools import cache

import pytest

os.environ["MPLBACKEND"] = "agg"


def pytest_configure(config):
    """Set up the environment of xdist's workers."""
    if config.getoption("numprocesses", None):
        # The workers already fill the cores.
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        # glibc then reuses freed memory. Fetching fresh pages takes up to a quarter of the time of a large test.
        os.environ.setdefault("MALLOC_MMAP_MAX_", "0")
        os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**30))


def pytest_collection_modifyitems(items):
    """Start with the compiler's own tests. They occupy one worker while another fills an empty cache of kernels."""
    items.sort(key=lambda item: item.path.parent.name != "jit")


def pytest_collection_finish():
    """Keep the garbage collector from walking through all imported modules again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def _free_memory_is_read_once():
    """Every pass asks for it, and each answer takes several files. Returns the function that really reads them."""
    from lamb._blocks.run import resources

    read = resources.available_memory
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(resources, "available_memory", cache(read))
        yield read


@pytest.fixture(autouse=True)
def _one_thread_and_no_bars_or_leftover_figures(monkeypatch):
    from matplotlib import pyplot as plt

    import lamb

    # Threads only cost time on small data. The shared fixtures, the commands and `_blocks/run` use all cores.
    monkeypatch.setattr(lamb.settings, "n_jobs", 1)
    monkeypatch.setattr(lamb.settings, "progress", False)
    yield
    plt.close("all")
