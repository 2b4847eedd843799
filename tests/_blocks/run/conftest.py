import pytest

import lamb
from lamb._blocks.run import resources


@pytest.fixture(autouse=True)
def _real_resources(monkeypatch, _one_thread_and_no_bars_or_leftover_figures, _free_memory_is_read_once):
    monkeypatch.setattr(lamb.settings, "n_jobs", -1)
    monkeypatch.setattr(resources, "available_memory", _free_memory_is_read_once)
