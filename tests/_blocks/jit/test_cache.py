"""Whatever happens to the cache of compiled code, a kernel gives the right answer."""

import errno
import importlib.util
import shutil
from pathlib import Path

import numba
import numpy as np
import pytest

from lamb._blocks.jit import cache

SOURCE = "from lamb._blocks.jit.compiler import kernel\n@kernel\ndef first(values):\n    return values[0]\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def new_kernel(tmp_path, folder):
    """Make the kernel as a new process would: with nothing compiled, and the same cache."""
    (tmp_path / "mine.py").write_text(SOURCE)

    def imported():
        spec = importlib.util.spec_from_file_location("mine", tmp_path / "mine.py")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module.first

    return imported


def run(kernel, dtype):
    """Check the answer, and tell whether the code came from the cache."""
    before = kernel.stats.cache_hits.total()
    assert kernel(np.array([7], dtype)) == 7
    return kernel.stats.cache_hits.total() > before


def files(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def test_a_later_process_compiles_only_for_new_types(new_kernel):
    assert not run(new_kernel(), np.int32)
    later = new_kernel()
    assert run(later, np.int32)
    assert not run(later, np.float32)


def test_two_processes_that_save_at_once_both_leave_their_code(new_kernel, monkeypatch):
    one, other = new_kernel(), new_kernel()
    replace = Path.replace

    def replace_after_the_other(source, target):
        monkeypatch.setattr(Path, "replace", replace)
        run(other, np.float32)
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_after_the_other)
    run(one, np.int32)
    later = new_kernel()
    assert run(later, np.float32)
    assert run(later, np.int32)


def flip_a_byte(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:-50], flip_a_byte])
def test_a_damaged_file_is_replaced(new_kernel, folder, damage):
    run(new_kernel(), np.int32)
    (path,) = files(folder)
    path.write_bytes(damage(path.read_bytes()))
    assert not run(new_kernel(), np.int32)
    assert run(new_kernel(), np.int32)


def test_code_for_other_types_is_never_run(new_kernel, folder):
    run(new_kernel(), np.int32)
    (for_integers,) = files(folder)
    run(new_kernel(), np.float32)
    (for_floats,) = set(files(folder)) - {for_integers}
    shutil.copy(for_integers, for_floats)
    assert not run(new_kernel(), np.float32)


def test_two_versions_of_numba_share_a_folder(new_kernel, monkeypatch):
    run(new_kernel(), np.int32)
    with monkeypatch.context() as other:
        other.setattr(numba, "__version__", "0.1")
        assert not run(new_kernel(), np.int32)
    assert run(new_kernel(), np.int32)


def test_a_full_disk_costs_one_log_line_and_leaves_no_file(new_kernel, folder, monkeypatch, caplog):
    def fill_up(path, _content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    cache._report_once.cache_clear()
    monkeypatch.setattr(Path, "write_bytes", fill_up)
    kernel = new_kernel()
    assert not run(kernel, np.int32)
    assert not run(kernel, np.float32)
    assert files(folder) == []
    (message,) = caplog.messages
    assert "No space left" in message
    assert "NUMBA_CACHE_DIR" in message


def test_the_folder_may_vanish_after_the_import(new_kernel, folder):
    kernel = new_kernel()
    shutil.rmtree(folder)
    folder.write_text("Not a folder.")
    assert not run(kernel, np.int32)
