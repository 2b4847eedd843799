"""Any number and any names of sets and batches can be saved, and genes go in and come out as symbols."""

import re

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from checks import refused, saved_and_read

import lamb
from lamb._adata.store import draft, keys
from lamb._adata.store.additions import Additions, amend
from lamb._adata.store.result import Result

GIVEN = "lamb_given"
AWKWARD = [
    *[
        "cell",
        "Cell",
        "a/b",
        "a_b",
        "A_B",
        "a\\b",
        "GO:1",
        "why?",
        "end.",
        "end ",
        ".",
        "..",
        "_index",
        "NUL",
        "con.txt",
    ],
    *[
        "zarr.json",
        ".zattrs",
        "é",
        "e\u0301",
        "x" * 300,
        "x" * 301,
        "長" * 200,
        "two\nlines",
        "nul\0byte",
        "plain name",
    ],
]


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_awkward_set_names(planted, tmp_path, kind):
    planted.obs_names.name = "cell"
    lamb.tl.score_sets(planted, {name: planted.var_names[i : i + 5] for i, name in enumerate(AWKWARD)})
    scores = lamb.get.scores(planted, key=GIVEN)
    assert scores.shape[1] == len(AWKWARD)
    pd.testing.assert_frame_equal(
        lamb.get.scores(saved_and_read(planted, tmp_path, kind), key=GIVEN), scores, check_index_type=False
    )
    assert {"a_b", "plain name"} <= set(planted.obsm[f"{GIVEN}_scores"])
    assert planted.obsm[f"{GIVEN}_scores"]["a_b"].equals(scores["a_b"])
    files = [str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*")]
    assert len(set(map(keys.folded, files))) == len(files)
    assert not [path for path in tmp_path.rglob("*") if re.search(r'[<>:"|?*\n]|[ .]$|^(nul|con)\b', path.name, re.I)]


def test_columns_are_distinct_and_portable_for_random_names():
    rng = np.random.default_rng(0)
    names = list({"".join(rng.choice(list("aA_1/:. "), rng.integers(0, 5))) for _ in range(3000)})
    columns = keys.column_names(names, "a")
    assert len({column.lower() for column in columns} - {"a"}) == len(names)
    assert all(keys.portable(column) == column for column in columns)


def test_hdf5_holds_the_most_columns(tmp_path):
    with h5py.File(tmp_path / "columns.h5", "w") as file:
        file.attrs["column-order"] = [f"set_{i}" for i in range(keys.MOST_COLUMNS)]
        assert len(file.attrs["column-order"]) == keys.MOST_COLUMNS


def test_more_sets_and_batches_than_columns(planted, tmp_path, monkeypatch):
    planted.obs["lane"] = np.arange(400) % 4
    lists = {f"term {i}": planted.var_names[i : i + 5] for i in range(4)}
    expected = lamb.tl.score_sets(planted, lists, batch_key="lane", copy=True)
    monkeypatch.setattr(draft, "MOST_COLUMNS", 3)
    lamb.tl.score_sets(planted, lists, batch_key="lane")
    read = saved_and_read(planted, tmp_path)
    assert isinstance(read.obsm[f"{GIVEN}_scores"], np.ndarray)
    np.testing.assert_array_equal(read.varm[f"{GIVEN}_alpha"], expected.varm[f"{GIVEN}_alpha"])
    np.testing.assert_array_equal(lamb.get.scores(read[5:], key=GIVEN), lamb.get.scores(expected[5:], key=GIVEN))
    assert list(lamb.tl.rank_sets_groups(read, "side", key=GIVEN)["set"].sort_values().unique()) == list(lists)


def test_keys(searched):
    for key in ("k" * 300, "a\0", "zarr.json"):
        with refused(searched, ValueError, "could not be saved"):
            lamb.tl.fit_thresholds(searched, key_added=key)
    for key in ("res:1", "LAMB"):
        with pytest.warns(UserWarning, match="Windows or macOS"):
            lamb.tl.fit_thresholds(searched, key_added=key)


def test_what_came_from_usages_goes_with_them(searched):
    usage = np.ones((400, 3), np.float32)
    amend(Result(searched, "lamb"), Additions(sets={"kept": [1, 2, 3]}, per_cell={"usage": usage}))
    derived = Additions(sets={"moran": [1, 2, 3]}, per_cell={"usage_smoothed": usage}, entries={"more": {}})
    amend(Result(searched, "lamb"), derived, from_usage=True)
    amend(Result(searched, "lamb"), Additions(per_cell={"usage": 2 * usage}))
    assert {"kept", "moran"} & set(lamb.get.sets(searched)) == {"kept"}
    assert "lamb_usage_smoothed" not in searched.obsm
    assert "more" not in searched.uns["lamb"]


def test_tables_show_labels(searched):
    amend(Result(searched, "lamb"), Additions(sets={"label": ["T", None, "B"]}))
    lamb.tl.score_sets(searched, searched)
    for table in (
        lamb.get.sets(searched),
        lamb.get.members(searched),
        lamb.get.sets(searched, key=GIVEN),
        lamb.tl.test_sets(searched, searched),
        lamb.tl.rank_sets_groups(searched, "side"),
        lamb.tl.set_stability(searched, n_resamples=1, rng=0),
    ):
        assert dict(zip(table["set"], table["label"], strict=True)) == {"set_0": "T", "set_1": "", "set_2": "B"}


@pytest.fixture
def with_ids(planted):
    planted.var["symbol"] = pd.Categorical([None, "gene_2", *planted.var_names[2:]])
    planted.var_names = [f"ID{k}" for k in range(300)]
    return planted


def test_symbols_go_in_and_come_out(with_ids, tmp_path):
    lamb.tl.coherent_sets(with_ids, seeds=["gene_5"], gene_symbols="symbol")
    ids = lamb.get.coherent_sets(with_ids, gene_symbols=None)["set_0"]
    symbols = [{"ID0": "ID0", "ID1": "gene_2"}.get(name, name.replace("ID", "gene_")) for name in ids]
    assert {"ID0", "ID1", "ID2", "ID5"} <= set(ids)
    subset = saved_and_read(with_ids, tmp_path)[:, 200:]
    assert lamb.get.coherent_sets(subset)["set_0"] == list(dict.fromkeys(symbols))
    assert sorted(lamb.get.members(subset)["gene"]) == sorted(symbols)
    assert sorted(lamb.get.network(subset)["target"]) == sorted(set(symbols))
    assert lamb.get.sets(subset)["top_genes"][0] == ", ".join(symbols[:10])
    assert lamb.get.sets(subset, gene_symbols=None)["top_genes"][0] == ", ".join(ids[:10])
    assert "gene_5" in lamb.get.candidates(subset).query("set == 'set_0'")["genes"].iloc[0]
    assert list(lamb.tl.latent_association(with_ids, genes=["gene_7", "ID8"])) == ["gene_7", "gene_8"]


def test_a_raw_without_names_points_to_its_symbols(planted):
    planted.raw = ad.AnnData(planted.X, var=pd.DataFrame({"features": planted.var_names}).rename(index=str))
    with pytest.warns(UserWarning, match="gene_symbols='features'"):
        lamb.tl.fit_thresholds(planted, use_raw=True)
    lamb.tl.score_sets(planted, {"mine": ["gene_1", "gene_2"]}, gene_symbols="features")
    assert lamb.get.coherent_sets(planted, key=GIVEN) == {"mine": ["gene_1", "gene_2"]}
