import os
import runpy
import sys
from functools import cache
from pathlib import Path

import anndata as ad
import pytest
from checks import others_warnings_ignored

import lamb

DATA = Path(__file__).parents[2] / "data"
SOURCES = ["version_0.2", "version_0.3", "this_environment"]
#: `.ci/run` names a folder that another Python has written to.
if "LAMB_WRITTEN" in os.environ:
    SOURCES += ["another_environment.h5ad", "another_environment.zarr"]


def write_fixture(path):
    script = str(DATA / "write_fixture.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [script, str(path)])
        patch.setattr(lamb.settings, "progress", False)  # The script sets it, and this puts it back.
        runpy.run_path(script, run_name="__main__")
    return path


@pytest.fixture(scope="session")
def _path_of(tmp_path_factory):
    @cache
    def path_of(source):
        if source.startswith("version"):
            return DATA / f"{source}.h5ad"
        if source == "this_environment":
            with others_warnings_ignored():
                return write_fixture(tmp_path_factory.mktemp("stored") / "result.h5ad")
        return Path(os.environ["LAMB_WRITTEN"], "result").with_suffix(Path(source).suffix)

    return path_of


@cache
def _read(path):
    with others_warnings_ignored():
        return ad.read_zarr(path) if path.suffix == ".zarr" else ad.read_h5ad(path)


@pytest.fixture(params=SOURCES)
def stored(request, _path_of):
    """What `write_fixture.py` saved in a released version, or saves now."""
    return _read(_path_of(request.param)).copy()


@pytest.fixture(params=SOURCES[1:])
def stored_with_reference(request, _path_of):
    """The same since version 0.3, and the path of its reference file."""
    path = _path_of(request.param)
    return _read(path).copy(), path.with_name(f"{path.stem}_reference.h5ad")
