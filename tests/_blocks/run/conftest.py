import pytest

import lamb


@pytest.fixture(autouse=True)
def _all_cores(monkeypatch, _one_thread_and_no_bars_or_leftover_figures):
    monkeypatch.setattr(lamb.settings, "n_jobs", -1)
