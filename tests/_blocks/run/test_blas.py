"""The real BLAS is held to one thread from any thread, and is left as the user had it."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from checks import others_warnings_ignored
from threadpoolctl import ThreadpoolController

from lamb._blocks.run import blas
from lamb._blocks.run.blas import serial_blas


@pytest.fixture
def controller():
    """The libraries with one limit for the process. They are at two threads, and no thread has claimed them."""
    paths = [library.filepath for library in blas._blas_libraries() if not blas._is_per_thread(library)]
    controller = ThreadpoolController().select(filepath=paths)
    limiter = in_other_thread(lambda: controller.limit(limits=2))
    if limits(controller) != {2}:
        pytest.skip("This BLAS has no limit that can be set to two.")
    yield controller
    in_other_thread(limiter.restore_original_limits)


def limits(controller):
    return {library.num_threads for library in controller.lib_controllers}


def in_other_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def while_held(controller):
    with serial_blas.hold():
        return limits(controller)


@contextmanager
def held_by_other_thread():
    """Yield a function that ends the hold early. The thread lives on until this block ends."""
    hold = serial_blas.hold()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(hold.__enter__).result()
        ended = threading.Event()

        def end():
            if not ended.is_set():
                ended.set()
                pool.submit(hold.__exit__, None, None, None).result()

        try:
            yield end
        finally:
            end()


def test_any_thread_can_hold_after_any_other(controller):
    assert while_held(controller) == in_other_thread(lambda: while_held(controller)) == {1}
    assert limits(controller) == {2}


def test_the_last_of_two_overlapping_holds_restores(controller):
    with held_by_other_thread() as end_first:
        with serial_blas.hold():
            end_first()
            assert limits(controller) == {1}
        assert limits(controller) == {2}


def test_the_users_threads_can_still_set_limits(controller):
    def limited():
        with controller.limit(limits=1):
            return limits(controller)

    while_held(controller)
    assert in_other_thread(limited) == {1}
    assert limits(controller) == {2}


def test_a_hold_works_inside_a_limit_that_another_thread_set(controller):
    with controller.limit(limits=3):
        assert in_other_thread(lambda: while_held(controller)) == {1}
        assert limits(controller) == {3}
    assert limits(controller) == {2}


def test_a_limit_that_ends_during_a_hold_is_not_brought_back(controller):
    limit = controller.limit(limits=3).__enter__()
    with held_by_other_thread():
        limit.__exit__(None, None, None)
    assert limits(controller) == {2}


def test_an_error_ends_the_hold(controller):
    with pytest.raises(KeyboardInterrupt), serial_blas.hold():
        raise KeyboardInterrupt
    assert limits(controller) == {2}


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe on Linux only")
def test_a_child_that_is_forked_during_a_hold_gets_the_users_limit(controller):
    def child():
        assert limits(controller) == {2}
        assert while_held(controller) == {1}
        assert limits(controller) == {2}

    process = multiprocessing.get_context("fork").Process(target=child)
    with held_by_other_thread(), others_warnings_ignored():
        process.start()
    process.join(60)
    process.kill()
    assert process.exitcode == 0
