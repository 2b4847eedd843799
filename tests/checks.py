"""Assertions that several test files share."""

import pickle
import warnings
from collections.abc import Mapping
from contextlib import contextmanager
from unittest import mock

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import zarr
from numba.core.registry import CPUDispatcher
from scipy import sparse

import lamb


def assert_same_result(actual, expected, key="lamb", expected_key="lamb"):
    assert lamb.get.coherent_sets(actual, key=key) == lamb.get.coherent_sets(expected, key=expected_key)
    for table in (lamb.get.sets, lamb.get.members):
        pd.testing.assert_frame_equal(table(actual, key=key), table(expected, key=expected_key), check_dtype=False)
    scores = lamb.get.scores(expected, key=expected_key)
    np.testing.assert_allclose(lamb.get.scores(actual, key=key).loc[scores.index], scores, rtol=1e-5)


def _contents(value):
    """Copy all that a slot holds, in a form that can be compared."""
    if isinstance(value, Mapping):
        return [(name, _contents(entry)) for name, entry in value.items()]
    if isinstance(value, pd.DataFrame):
        return _contents(value.index), [(name, _contents(column)) for name, column in value.items()]
    if isinstance(value, pd.Series | pd.Index | np.ndarray):
        array = np.asarray(value)
        return value.dtype, array.shape, array.tobytes() if array.dtype.kind in "biuf" else repr(array.tolist())
    return repr(value)


def _state(adata):
    arrays = {name: value for name, value in adata.layers.items() if name} | {"X": adata.X}
    parts = _contents(adata.obs), _contents(adata.var), list(adata.obsm), list(adata.varm), _contents(adata.uns)
    return parts, [pickle.dumps(getattr(value, "toarray", value.copy)()) for value in arrays.values()]


@contextmanager
def untouched(adata):
    before = _state(adata)
    yield
    assert _state(adata) == before


@contextmanager
def refused(adata, error, match):
    with untouched(adata), pytest.raises(error, match=match):
        yield


@contextmanager
def others_warnings_ignored():
    """For calls into other packages, whose warnings are not ours to fix."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@contextmanager
def others_uncompiled():
    """For calls into other packages on small data. Their numba kernels run as Python, which saves seconds each."""

    def as_python(kernel, *arguments, **options):
        return kernel.py_func(*arguments, **options)

    with others_warnings_ignored(), mock.patch.object(CPUDispatcher, "__call__", as_python):
        yield


def log_normalise(adata, target_sum=None):
    """Let scanpy normalise and log a CSR matrix in place. In dense form it has no kernel to compile."""
    import scanpy as sc

    adata.X = adata.X.toarray()
    with others_warnings_ignored():
        sc.pp.normalize_total(adata, target_sum=target_sum)
        sc.pp.log1p(adata)
    adata.X = sparse.csr_matrix(adata.X)
    return adata


def saved(adata, folder, kind="h5ad"):
    """Write a copy, and return its place. "zarr in memory" is quicker, for tests in which no file's name is odd."""
    place = zarr.storage.MemoryStore() if kind == "zarr in memory" else folder / f"saved.{kind}"
    with others_warnings_ignored():
        (ad.AnnData.write_h5ad if kind == "h5ad" else ad.AnnData.write_zarr)(adata.copy(), place)
    return place


def saved_and_read(adata, folder, kind="h5ad"):
    with others_warnings_ignored():
        return (ad.read_h5ad if kind == "h5ad" else ad.read_zarr)(saved(adata, folder, kind))
