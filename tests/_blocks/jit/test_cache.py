"""Whatever happens to the cache of compiled code, a kernel gives the right answer."""

import errno
import importlib.util
import shutil
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from lamb import settings
from lamb._blocks.jit import cache
from lamb._blocks.jit.notice import announce_compiling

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


def test_a_cache_that_cannot_be_written_to_is_read(new_kernel, folder, monkeypatch):
    def refuse(_path):
        raise OSError(errno.EROFS, "Read-only file system")

    run(new_kernel(), np.int32)
    # Permissions would not stop root, who runs the tests in a container.
    monkeypatch.setattr(Path, "touch", refuse)
    assert run(new_kernel(), np.int32)


def test_what_a_read_only_cache_lacks_is_saved_in_the_next_folder(new_kernel, folder, monkeypatch):
    run(new_kernel(), np.int32)
    before, is_writable = files(folder), cache._is_writable
    monkeypatch.setattr(cache, "_is_writable", lambda path: folder not in path.parents and is_writable(path))
    assert not run(new_kernel(), np.float32)
    later = new_kernel()
    assert run(later, np.float32)
    assert run(later, np.int32)
    assert files(folder) == before


@pytest.mark.parametrize(("wanted", "terminal"), [(True, True), (False, True), (True, False)])
def test_compiling_is_announced_once_and_loading_is_not(new_kernel, monkeypatch, capsys, caplog, wanted, terminal):
    monkeypatch.setattr(settings, "progress", wanted)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    caplog.set_level("INFO", "lamb")
    for dtypes, expected in [((np.int32, np.float32), 1), ((np.int32,), 0)]:
        announce_compiling.cache_clear()
        caplog.clear()
        for dtype in dtypes:
            run(new_kernel(), dtype)
        counts = capsys.readouterr().err.count("happens once"), caplog.text.count("happens once")
        assert counts == ((expected, 0) if wanted and terminal else (0, expected))


def test_the_folder_may_vanish_after_the_import(new_kernel, folder):
    kernel = new_kernel()
    run(kernel, np.float32)
    shutil.rmtree(folder)
    folder.write_text("Not a folder.")
    assert not run(kernel, np.int32)
