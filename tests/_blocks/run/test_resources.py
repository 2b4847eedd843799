"""Memory, threads and BLAS."""

import math
import threading
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from checks import refused
from panels import panel
from peaks import peak_of

import lamb
from lamb._blocks.bits.block import Block
from lamb._blocks.run import blas, cgroups, resources
from lamb._blocks.run.footprint import Work
from lamb._blocks.run.loading import load_cells
from lamb._blocks.run.thread_pool import in_threads


def whole(matrix, n_jobs, work=None):
    return load_cells(matrix, 0, np.ones(matrix.shape[0], bool), np.ones(matrix.shape[1], bool), n_jobs, work)


def lists(adata, count):
    return {f"list_{i}": list(adata.var_names[i % 50 :][:10]) for i in range(count)}


CALLS = {
    "fit": lambda adata: lamb.tl.fit_thresholds(adata, n_jobs=2),
    "scores": lambda adata: lamb.tl.score_sets(adata, lists(adata, 300), n_jobs=1),
    "tests in batches": lambda adata: lamb.tl.test_sets(adata, lists(adata, 100), batch_key="batch", n_jobs=1),
    "covariates": lambda adata: lamb.tl.test_sets(adata, lists(adata, 2), covariates="batch", n_jobs=1),
    "search": lambda adata: lamb.tl.coherent_sets(adata, n_jobs=1),
}


@pytest.mark.parametrize("call", CALLS)
def test_the_check_covers_the_measured_peak_without_asking_for_far_more(call):
    rng = np.random.default_rng(0)
    CALLS[call](panel(rng, 300, 60, [15], n_batches=2))  # Compiling is not part of the peak.
    adata = panel(rng, 5000, 200, [20], n_batches=40)
    adata.obs["batch"] = adata.obs["batch"].cat.rename_categories("b{}".format)
    peak = peak_of(lambda: CALLS[call](adata))
    assert peak.measured < peak.asked < 5 * peak.measured


def test_threads_are_given_up_before_the_work_is_refused(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    values, work = np.ones((50, 40), np.float32), Work(n_sets=7, n_batches=3)
    shared, per_thread = work.analysis(50, 40, 2000)
    for room, expected in [(100, 8), (3.5, 3), (1.1, 1)]:
        monkeypatch.setattr(resources, "available_memory", lambda room=room: shared + room * per_thread)
        with whole(values, 8, work) as cells:
            assert cells.n_threads == expected
    monkeypatch.setattr(resources, "available_memory", lambda: shared)
    with pytest.raises(MemoryError, match=r"7 sets and 3 batches needs .* Merge batches"), whole(values, 8, work):
        pass


def job_files(version, top="/", mount=None):
    """A job with a limit of 1000, of which 700 are used and 150 of those are cached files, inside a wider limit."""
    if version == 2:
        mount, line, system = mount or "sys/fs/cgroup", "0::", "cgroup2 cgroup2 rw"
        limit, usage, unlimited, prefix = "memory.max", "memory.current", "max", ""
    else:
        mount, line, system = mount or "sys/fs/cgroup/memory", "1:cpu:/other\n5:memory:", "cgroup cgroup rw,memory"
        limit, usage, unlimited, prefix = "memory.limit_in_bytes", "memory.usage_in_bytes", str(2**63 - 4096), "total_"
    files = {
        "proc/self/cgroup": f"{line}{top.rstrip('/')}/jobs/mine/step",
        "proc/self/mountinfo": f"1 0 0:1 / / rw - ext4 disk rw\n2 1 0:2 {top} /{mount} rw shared:1 - {system}",
        f"{mount}/jobs/mine/memory.stat": f"anon 550\n{prefix}inactive_file 100\n{prefix}active_file 50",
    }
    for group, most, used in [("jobs", 9000, 2000), ("jobs/mine", 1000, 700), ("jobs/mine/step", unlimited, 600)]:
        files |= {f"{mount}/{group}/{limit}": most, f"{mount}/{group}/{usage}": used}
    return files


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("place", [{}, {"top": "/docker/abc"}, {"mount": "mnt/groups"}])
def test_the_tightest_control_group_counts(tmp_path, version, place):
    assert cgroups.headroom(tmp_path) == math.inf
    for name, text in job_files(version, **place).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cgroups.headroom(tmp_path) == 450
    for name, text in job_files(version, **place).items():
        if text == 700:
            (tmp_path / name).write_text("800\n")
    assert cgroups.headroom(tmp_path) == 350


def test_the_setting_is_the_default_number_of_threads(monkeypatch, planted):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    monkeypatch.setattr(lamb.settings, "n_jobs", 3)
    assert [resources.thread_count(n) for n in (None, 5, -1)] == [3, 5, 8]
    monkeypatch.setattr(lamb.settings, "n_jobs", 0)
    with refused(planted, ValueError, "lamb.settings.n_jobs"):
        lamb.tl.fit_thresholds(planted)


def test_n_jobs_holds_for_dask_without_a_cluster():
    array, threads = pytest.importorskip("dask.array"), set()

    def noted(value):
        threads.add(threading.get_ident())
        threading.Event().wait(0.01)
        return value

    with whole(array.ones((1200, 4), chunks=(100, 4)).map_blocks(noted, meta=np.eye(0)), 1) as cells:
        assert cells.sum(lambda block: noted(Block.gene_counts(block))).tolist() == [1200] * 4
    assert len(threads) == 1


class FakeBlas:
    """A library at four threads, whose limit is the process's or each thread's own."""

    def __init__(self, internal_api, threading_layer, scope):
        self.internal_api, self.threading_layer, self._scope = internal_api, threading_layer, scope()

    @property
    def num_threads(self):
        return getattr(self._scope, "count", 4)

    def set_num_threads(self, count):
        self._scope.count = count


@pytest.mark.parametrize(
    "kind",
    [
        ("openblas", "pthreads", SimpleNamespace),
        ("openblas", "openmp", threading.local),
        ("mkl", "intel", threading.local),
        ("mkl", "intel", SimpleNamespace),
    ],
)
def test_blas_is_serial_in_every_thread_and_restored(monkeypatch, kind):
    library = FakeBlas(*kind)
    monkeypatch.setattr(blas, "_blas_libraries", lambda: [library])
    with blas.serial_blas.hold():
        assert set(in_threads(lambda _: library.num_threads, range(20), 3)) == {library.num_threads} == {1}
    assert library.num_threads == 4

    # Two calls overlap, and the one that began first ends first.
    entered, left, after = threading.Event(), threading.Event(), []

    def second():
        with blas.serial_blas.hold():
            entered.set()
            left.wait(10)
        after.append(library.num_threads)

    with blas.serial_blas.hold():
        (thread := threading.Thread(target=second)).start()
        entered.wait(10)
    left.set()
    thread.join()
    assert [*after, library.num_threads] == [4, 4]
