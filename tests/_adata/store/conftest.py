import os
import runpy
import sys
from pathlib import Path

import anndata as ad
import pytest
from checks import others_warnings_ignored

import lamb

DATA = Path(__file__).parents[2] / "data"
SOURCES = ["committed", "this_environment"]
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
def _read():
    """The results that have been read, by source."""
    return {}


@pytest.fixture(params=SOURCES)
def stored(request, _read, tmp_path):
    """What `write_fixture.py` saved in version 0.2, or saves now."""
    source = request.param
    if source not in _read:
        with others_warnings_ignored():
            if source == "committed":
                path = DATA / "version_0.2.h5ad"
            elif source == "this_environment":
                path = write_fixture(tmp_path / "result.h5ad")
            else:
                path = Path(os.environ["LAMB_WRITTEN"], "result").with_suffix(Path(source).suffix)
            _read[source] = ad.read_zarr(path) if path.suffix == ".zarr" else ad.read_h5ad(path)
    return _read[source].copy()
