"""A call's peak memory, beside what its checks asked for."""

import sys
import tracemalloc
from contextlib import ExitStack
from typing import NamedTuple
from unittest import mock

from lamb._blocks.run import resources


class Peak(NamedTuple):
    measured: int
    #: The least free memory with which the call would have run as it did.
    asked: float


def peak_of(call):
    """Run a call with as many threads as it asks for, whatever the cores."""
    check, asked = resources.threads_that_fit, [0]

    def recorded(n_threads, shared, per_thread, *words):
        asked.append(tracemalloc.get_traced_memory()[0] + shared + n_threads * per_thread)
        return check(n_threads, shared, per_thread, *words)

    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("lamb.") and getattr(module, "threads_that_fit", None) is check:
                stack.enter_context(mock.patch.object(module, "threads_that_fit", recorded))
        stack.enter_context(mock.patch("joblib.cpu_count", return_value=64))
        tracemalloc.start()
        stack.callback(tracemalloc.stop)
        call()
        return Peak(tracemalloc.get_traced_memory()[1], max(asked))
