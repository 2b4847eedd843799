"""Assertions that several test files share."""

import pickle
import warnings
from contextlib import contextmanager

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import lamb


def assert_same_result(actual, expected, key="lamb", expected_key="lamb"):
    assert lamb.get.coherent_sets(actual, key=key) == lamb.get.coherent_sets(expected, key=expected_key)
    for table in (lamb.get.sets, lamb.get.members):
        pd.testing.assert_frame_equal(table(actual, key=key), table(expected, key=expected_key), check_dtype=False)
    scores = lamb.get.scores(expected, key=expected_key)
    np.testing.assert_allclose(lamb.get.scores(actual, key=key).loc[scores.index], scores, rtol=1e-5)


def _state(adata):
    arrays = {name: value for name, value in adata.layers.items() if name} | {"X": adata.X}
    parts = adata.obs.to_dict(), adata.var.to_dict(), list(adata.obsm), list(adata.varm), repr(dict(adata.uns))
    return repr(parts), [pickle.dumps(getattr(value, "toarray", value.copy)()) for value in arrays.values()]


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


def saved_and_read(adata, folder, kind="h5ad"):
    path = folder / f"saved.{kind}"
    with others_warnings_ignored():
        getattr(adata.copy(), f"write_{kind}")(path)
        return getattr(ad, f"read_{kind}")(path)
