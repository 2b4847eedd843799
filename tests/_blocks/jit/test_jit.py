import importlib
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from lamb._blocks.jit import bit_intrinsics, compiler, simd
from lamb._blocks.jit.simd import at_most, load, store, zero


@pytest.mark.parametrize("with_ir", [True, False])
def test_vectors_agree_with_numpy_with_and_without_llvm_ir(with_ir, monkeypatch):
    assert simd.ir_works()
    monkeypatch.setattr(simd, "ir_works", lambda: with_ir)
    # Types of its own for each case, since numba remembers what it chose for a type.
    shape, rng = (1, 1, 1, 1, 1)[with_ir:], np.random.default_rng(0)
    floats, whole = rng.random((3, 16), np.float32), rng.integers(256, size=(2, 64), dtype=np.uint8)
    expected = np.minimum(2 * floats[0] / floats[1] + floats[2], 1.5), (whole[0] + whole[1] >> 2) & 5

    @numba.njit
    def use(floats, whole):
        total = zero(floats)
        total += np.float32(2) * load(floats, 0) / load(floats, 1) + load(floats, 2)
        store(floats, 1, total)
        store(whole, 1, (load(whole, 0) + load(whole, 1) >> np.uint8(2)) & np.uint8(5))
        return at_most(total, np.float32(1.5)).sum()

    total = use(floats.reshape(*shape, -1), whole.reshape(*shape, -1))
    assert total == pytest.approx(expected[0].sum(), rel=1e-6)
    np.testing.assert_allclose(np.minimum(floats[1], 1.5), expected[0], rtol=1e-6)
    np.testing.assert_array_equal(whole[1], expected[1])


def test_bits_are_listed_on_a_processor_without_avx512(tmp_path):
    code = (
        "import numpy as np; from lamb._blocks.bits import kernels; from lamb._blocks.jit import bit_intrinsics;"
        "out = np.empty(256, np.uint16);"
        "n = kernels.list_cells(np.uint64([12, 0, 2**64 - 1]), out); print(bit_intrinsics.compress_works(), *out[:n])"
    )
    found = python(code, tmp_path, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    assert found.split() == ["False", *map(str, [2, 3, *range(128, 192)])]


@pytest.mark.parametrize(("word", "count", "lowest"), [(0, 0, 64), (12, 2, 2), (2**63, 1, 63), (2**64 - 1, 64, 0)])
def test_the_plain_bit_operations(word, count, lowest):
    assert (bit_intrinsics.count_bits(np.uint64(word)), bit_intrinsics.lowest_bit(np.uint64(word))) == (count, lowest)


def python(code, folder, **environment):
    command = [sys.executable, "-B", "-W", "error::RuntimeWarning", "-c", code]
    return subprocess.check_output(command, cwd=folder, env=os.environ | environment, text=True).strip()


def test_a_cached_kernel_follows_its_callees_in_other_files(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    head = "from lamb._blocks.jit.compiler import kernel\n"
    (tmp_path / "outer.py").write_text(f"{head}from middle import g\n@kernel\ndef f():\n    return g()\n")
    (tmp_path / "middle.py").write_text(f"{head}from inner import h\n@kernel\ndef g():\n    return h()\n")
    for value, from_cache in [(1, 0), (1, 1), (2, 0)]:
        (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef h():\n    return {value}\n")
        # As in a new process, the files are read again and only the cache is left.
        compiler._digest.cache_clear()
        importlib.invalidate_caches()
        outer = importlib.import_module("outer")
        found = outer.f(), outer.f.stats.cache_hits.total()
        for name in ("outer", "middle", "inner"):
            del sys.modules[name]
        assert found == (value, from_cache)


def test_a_search_runs_without_compiling(tmp_path):
    code = (
        "import lamb; a = lamb.datasets.simulate(n_cells=90, n_genes=20, correlations=[0.95], set_size=5, tau='high',"
        "rng=0); lamb.tl.coherent_sets(a, max_rounds=1); print(*sorted(lamb.get.coherent_sets(a)['set_0']))"
    )
    assert python(code, tmp_path, NUMBA_DISABLE_JIT="1").split() == [f"gene_{k}" for k in range(5)]
