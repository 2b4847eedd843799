import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from checks import assert_same_result, others_warnings_ignored, refused, untouched
from internals import cells_of
from threadpoolctl import threadpool_info

import lamb
from lamb._blocks.bits.block import Block
from lamb._blocks.jit.compiler import kernel
from lamb._blocks.run import blas, progress, resources
from lamb._blocks.run.cells import add_up
from lamb._blocks.run.thread_pool import in_threads, kept_helpers


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def test_both_ways_of_sharing_out_work_give_the_same_bits():
    values = np.random.default_rng(0).random((40_000, 3)) < 0.5

    def inexact(block, job):
        return block.gene_counts() / job

    cells = cells_of(values)
    assert np.array_equal(cells.sum_each(inexact, [7])[0], cells.sum_each(inexact, [7] * 20)[0])
    np.testing.assert_array_equal(cells.sum(Block.gene_counts), values.sum(axis=0))


def test_the_caller_works_beside_helpers_that_are_kept_and_then_end():
    both, before = threading.Barrier(2), threading.active_count()

    def meet(_job):
        both.wait(30)
        return threading.current_thread()

    with kept_helpers():
        first, second = (set(in_threads(meet, range(2), 2)) for _ in range(2))
    assert first == second > {threading.current_thread()}
    assert threading.active_count() <= before


def test_adding_up_changes_no_part():
    parts = [(np.full(2, i), i) for i in range(1, 5)]
    total = add_up(parts)
    assert (total[0].tolist(), total[1]) == ([10, 10], 10)
    assert [part[0][0] for part in parts] == [1, 2, 3, 4]


def test_an_error_cancels_the_waiting_jobs():
    started = []

    def fail(job):
        started.append(job)
        raise RuntimeError

    with pytest.raises(RuntimeError):
        list(in_threads(fail, range(1000), 2))
    assert len(started) <= 4


@pytest.mark.parametrize("n_allowed", [0, 1])
def test_each_job_runs_once_where_the_system_allows_few_threads(monkeypatch, n_allowed):
    start, started, done = threading.Thread.start, [], []

    def limited(thread):
        if len(started) == n_allowed:
            raise RuntimeError("can't start new thread")
        started.append(thread)
        start(thread)

    def job(number):
        threading.Event().wait(0.001)
        done.append(number)
        return -number

    monkeypatch.setattr(threading.Thread, "start", limited)
    assert list(in_threads(job, range(50), 4)) == [-number for number in range(50)]
    assert sorted(done) == list(range(50))


AFTER_THE_MAIN_THREAD = """
import atexit, threading
import dask.array, lamb

adata = lamb.datasets.simulate(n_cells=1200, n_genes=30, correlations=[], tau="high", rng=0)
lazy = adata.copy()
lazy.X = dask.array.from_array(adata.X.toarray(), chunks=500)
expected = lamb.tl.fit_thresholds(lazy, copy=True).obs

def fit_both():
    print(*(lamb.tl.fit_thresholds(data, n_jobs=2, copy=True).obs.equals(expected) for data in (adata, lazy)))

threading.Thread(target=lambda: (threading.main_thread().join(), fit_both())).start()
atexit.register(fit_both)
"""


def test_a_call_finishes_after_the_main_thread_has_ended():
    assert subprocess.check_output([sys.executable, "-c", AFTER_THE_MAIN_THREAD], text=True).split() == ["True"] * 4


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_stops_the_run_and_writes_nothing(planted, monkeypatch):
    original, calls, before = Block.cell_sums, [], blas_threads()

    def interrupted(block, values):
        calls.append(1)
        os.kill(os.getpid(), signal.SIGINT)
        return original(block, values)

    monkeypatch.setattr(Block, "cell_sums", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with untouched(planted), pytest.raises(KeyboardInterrupt):
            lamb.tl.coherent_sets(planted)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(calls) == 1
    assert blas_threads() == before


def test_two_threads_at_once(planted, searched):
    before = blas_threads()
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(lambda adata: lamb.tl.coherent_sets(adata, copy=True), [planted, planted.copy()]):
            assert_same_result(result, searched)
    assert blas_threads() == before


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe on Linux only")
def test_forked_child(planted, searched):
    def child():
        assert_same_result(lamb.tl.coherent_sets(planted, copy=True), searched)

    process = multiprocessing.get_context("fork").Process(target=child)
    with others_warnings_ignored():
        process.start()
    process.join(120)
    process.kill()
    assert process.exitcode == 0


def test_thread_counts_never_exceed_the_cores(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    assert [resources.thread_count(n) for n in (None, -1, -2, -99, 3, 99)] == [8, 8, 7, 1, 3, 8]
    with blas.serial_blas.hold():
        assert set(blas_threads()) <= {1}


def test_work_that_cannot_fit_is_refused(planted, monkeypatch):
    monkeypatch.setattr(resources, "available_memory", lambda: 1e5)
    with refused(planted, MemoryError, r"400 cells × 300 genes needs about .* GB.*mask_var"):
        lamb.tl.coherent_sets(planted)


def test_the_papers_matrix_is_refused_where_the_refined_method_runs(monkeypatch):
    adata = lamb.datasets.simulate(n_genes=4000, correlations=[], rng=0)
    monkeypatch.setattr(resources, "available_memory", lambda: 6e7)
    with refused(adata, MemoryError, 'Use method="refined"'):
        lamb.tl.coherent_sets(adata, method="paper")
    lamb.tl.coherent_sets(adata)
    assert lamb.get.sets(adata).empty


@pytest.mark.parametrize(("wanted", "terminal"), [(True, True), (False, True), (True, False)])
def test_progress_is_drawn_only_where_it_is_wanted_and_watched(monkeypatch, capsys, wanted, terminal):
    monkeypatch.setattr(lamb.settings, "progress", wanted)
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with progress.progress_bar("Working", 2) as bar:
        bar.update()
    assert ("Working" in capsys.readouterr().err) == (wanted and terminal)


def test_kernels_run_where_no_cache_can_be_written():
    # Source without a file has no cache folder, and numba refuses it as it does a read-only install and home.
    assert kernel(eval("lambda x: x + 1"))(41) == 42
