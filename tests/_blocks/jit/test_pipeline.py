"""The shortcuts in compiling change neither a result, nor a count of references, nor numba for its other users."""

import gc
import logging
import weakref
from itertools import product
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.registry import cpu_target
from numba.core.types.functions import BaseFunction

from lamb._blocks.jit import lowering
from lamb._blocks.jit.compiler import UsersArray, kernel
from lamb._blocks.jit.simd import load, store


def uncached(function):
    compiled = kernel(function)
    compiled._cache.disable()
    return compiled


@pytest.fixture
def slow_compilations(caplog):
    caplog.set_level(logging.DEBUG, "lamb")
    return lambda: [message for message in caplog.messages if "the slow way" in message]


def indexing(values, rows):
    out = np.zeros((len(rows), 3), np.float32)
    for i in range(len(rows)):
        out[i, 0] = values[rows[i], -1]
        out[i, np.uint64(1)] = max(values[rows[i]][1], 2, values[0, 0])
        out[-1 - i, -1] += min(np.nan if i == 1 else 7.5, values[np.uint8(i), 2])
    return out


@pytest.mark.parametrize("arrange", [np.ascontiguousarray, np.asfortranarray, lambda values: values[::-1, ::2]])
def test_indexing_agrees_with_python(arrange, slow_compilations):
    values, rows = arrange(np.arange(30.0).reshape(5, 6)), np.array([-2, 0, 4], np.int8)
    np.testing.assert_array_equal(uncached(indexing)(values, rows), indexing(values, rows))
    assert not slow_compilations()


def loops(start, stop, step):
    out = np.zeros((4, 20), np.int64)
    twice = range(start, stop)
    for row in range(2):
        for i in twice:
            out[row, i + 10] += 1
    for position, i in enumerate(range(start, stop, step)):
        out[2, i + 10] += position + 1
    for i in range(stop):
        out[3, i] += 1
    return out


@pytest.mark.parametrize("integer", [np.int32, np.int64, np.uint64])
def test_ranges_agree_with_python(integer, slow_compilations):
    compiled = uncached(loops)
    values = [value for value in range(-4, 5) if value >= np.iinfo(integer).min]
    for start, stop, step in product(values, values, filter(None, values)):
        np.testing.assert_array_equal(compiled(integer(start), integer(stop), integer(step)), loops(start, stop, step))
    assert not slow_compilations()


class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray


@uncached
def tail(values):
    return values[1:]


def views(pair, fresh):
    chosen = pair.first[0]
    for row in pair.first:
        chosen = tail(row)
    if fresh:
        chosen = np.zeros(3)
    _, second = pair
    copied = second[second > 0]
    return chosen, second[1:], copied[1:]


@pytest.mark.parametrize("fresh", [False, True])
def test_arrays_live_exactly_as_long_as_their_views(fresh, slow_compilations):
    pair = Pair(np.ones((2, 3)), np.arange(4.0))
    expected = [view.tolist() for view in views(pair, fresh)]
    first, second = map(weakref.ref, pair)
    found = uncached(views)(pair, fresh)
    del pair
    gc.collect()
    assert (first() is None, second() is None) == (fresh, False)
    assert [view.tolist() for view in found] == expected
    del found
    assert (first(), second()) == (None, None)
    assert not slow_compilations()


def test_a_users_array_is_compiled_for_once():
    @uncached
    def corner(values: UsersArray):
        return values[0, -1]

    values = np.arange(12.0).reshape(3, 4)
    for matrix in (values, values.T, values[::2, ::2], np.broadcast_to(values, (3, 4))):
        assert corner(matrix) == matrix[0, -1]
    assert len(corner.signatures) == 1


def test_numba_is_left_as_it_was():
    def place(values):
        return np.searchsorted(np.arange(len(values)) + values, 2.5)

    def state():
        return BaseFunction.get_call_type, sorted(vars(cpu_target.target_context.codegen())), gc.isenabled()

    before = state()
    assert uncached(place)(np.ones(4)) == 2
    assert state() == before
    assert numba.njit(place)(np.ones(4)) == 2


def test_a_kernel_compiles_though_the_shortcuts_fail(monkeypatch, slow_compilations):
    def copy_row(rows):
        store(rows, 0, load(rows, 1) + load(rows, 1))
        return max(tail(rows[0])[0], 1)

    monkeypatch.setattr(lowering.LeanLower, "_borrowed_variables", None)
    assert uncached(copy_row)(np.arange(16.0).reshape(2, 8)) == 18
    assert slow_compilations()
