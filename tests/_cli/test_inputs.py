"""The files that users have."""

import gzip
import warnings

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from command_line import command, refusal, snapshot, table
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, sparse

import lamb
from lamb._cli import h5ad_writing, metadata, reading


def write(adata, path):
    with warnings.catch_warnings(action="ignore"):  # anndata announces changes to its zarr format.
        (adata.write_zarr if path.suffix == ".zarr" else adata.write_h5ad)(path)
    return path


def planted_cores(folder):
    """Check that the three planted sets were found, and return the table of members."""
    members = table(folder, "members")
    names = members.get("var_name", members["gene"])[members["core"]]
    planted = names.str.extract(r"(\d+)$")[0].astype(int) // 25
    assert sorted(planted.groupby(members["set"]).median()) == [0, 1, 2]
    return members


@pytest.fixture
def scaled(planted):
    """The counts are in a layer and in `.raw`, beside a scaled X."""
    planted.raw = planted.copy()
    planted.layers["counts"] = planted.X.tocsc()
    planted.obsp["graph"] = sparse.eye(planted.n_obs, format="csr")
    planted.X = planted.X.toarray().astype(np.float32) - 0.5
    return planted


def test_a_scaled_x_is_refused_with_the_options_that_work(scaled, tmp_path):
    line = refusal(tmp_path, "run", write(scaled, tmp_path / "cells.h5ad"), "-o", tmp_path / "out")
    assert line.endswith("Use --layer counts or --use-raw.")


@pytest.mark.parametrize(("name", "place_in_memory"), [("cells.h5ad", "--use-raw"), ("cells.zarr", "--layer=counts")])
def test_large_inputs_stay_on_disk_and_are_copied_whole(scaled, tmp_path, monkeypatch, name, place_in_memory):
    path = write(scaled, tmp_path / name)
    before = snapshot(tmp_path)
    run = ("run", path, "--max-rounds", 1, "-q", "-o")
    assert command(*run, tmp_path / "memory", place_in_memory, "--no-h5ad") == (0, [])
    monkeypatch.setattr(reading, "_LARGE_BYTES", 1000)
    monkeypatch.setattr(h5ad_writing, "_VALUES_AT_ONCE", 10_000)
    with reading.opened(path, None) as source:
        matrices = (source.adata.X, source.adata.layers["counts"], source.adata.raw.X)
        assert not any(sparse.issparse(matrix) or isinstance(matrix, np.ndarray) for matrix in matrices)

    for place in ("--layer=counts", "--use-raw"):
        out = tmp_path / place.lstrip("-")
        assert command(*run, out, place) == (0, [])
        assert before.items() <= snapshot(tmp_path).items()
        planted_cores(out)
        written = ad.read_h5ad(out / "result.h5ad")
        assert_allclose(lamb.get.usage(written), table(tmp_path / "memory", "usages").iloc[:, 1:], atol=1e-6)
        assert_array_equal(written.X, scaled.X)
        assert_array_equal(written.obsm["activity"], scaled.obsm["activity"])
        assert (written.layers["counts"] != scaled.layers["counts"]).nnz == 0
        assert (written.raw.X != scaled.raw.X).nnz == 0
        assert written.obsp["graph"].nnz == scaled.n_obs
        assert list(written.raw.var) == list(scaled.raw.var)


def test_no_output_goes_into_a_store_and_a_damaged_file_is_named(planted, tmp_path):
    store = write(planted, tmp_path / "cells.zarr")
    for folder in (store, store / "obs/out"):
        assert "zarr store" in refusal(tmp_path, "run", store, "-o", folder)
    path = write(planted, tmp_path / "cells.h5ad")
    path.write_bytes(path.read_bytes()[:5000])
    assert "copy it again" in refusal(tmp_path, "run", path, "-o", tmp_path / "out")


def write_cell_ranger(adata, path):
    """Write the last 20 features as antibodies, and give two genes one name."""
    names = [*adata.var_names[:200], "gene_199", *adata.var_names[201:]]
    features = {"id": [f"ENSG{k}" for k in range(300)], "name": names}
    features["feature_type"] = ["Gene Expression"] * 280 + ["Antibody Capture"] * 20
    counts = sparse.csr_matrix(adata.X, dtype=np.int32)
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            arrays = {"data": counts.data, "indices": counts.indices, "indptr": counts.indptr, "shape": counts.T.shape}
            arrays["barcodes"] = np.array(adata.obs_names, "S")
            arrays |= {f"features/{name}": np.array(values, "S") for name, values in features.items()}
            for name, array in arrays.items():
                file[f"matrix/{name}"] = array
        return
    prefix, suffix, opener = ("GSM1_", "", open) if path.name == "geo" else ("", ".gz", gzip.open)
    path.mkdir()
    with opener(path / f"{prefix}matrix.mtx{suffix}", "wb") as file:
        io.mmwrite(file, counts.T)
    pd.DataFrame(features).to_csv(path / f"{prefix}features.tsv{suffix}", sep="\t", header=False, index=False)
    adata.obs_names.to_series().to_csv(path / f"{prefix}barcodes.tsv{suffix}", header=False, index=False)


@pytest.mark.parametrize("name", ["matrix.h5", "filtered_feature_bc_matrix", "geo"])
def test_cell_rangers_outputs_with_metadata(planted, tmp_path, name):
    write_cell_ranger(planted, tmp_path / name)
    planted.obs[["side"]].assign(kept="TRUE").iloc[:9:-1].to_csv(tmp_path / "cells.csv")
    options = ("--metadata", tmp_path / "cells.csv", "--groupby", "side", "--mask-obs", "kept", "-q")
    status, [line] = command("run", tmp_path / name, "-o", tmp_path / "out", "--max-rounds", 1, *options)
    assert status == 0
    assert "lacks 10 of the 400 cells" in line

    planted_cores(tmp_path / "out")
    written = ad.read_h5ad(tmp_path / "out/result.h5ad")
    assert (written.X != planted.X).nnz == 0
    assert written.var_names[200] == "gene_199-1"
    assert written.var["lamb_alpha"].iloc[280:].isna().all()
    assert list(written.obs["side"].iloc[10:]) == list(planted.obs["side"].iloc[10:])
    assert table(tmp_path / "out", "calls")["set_0"].iloc[:10].isna().all()
    if (tmp_path / name).is_dir():
        assert "is the input" in refusal(tmp_path, "run", tmp_path / name, "-o", tmp_path / name)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('"";"donor";"age"\n"01";"é, a";31,5\n"02";"None";NA\n', "utf-8"),
        ("cell;donor;age\n01;é, a;31.5\n;;\n02;None;\n;;\n", "utf-8-sig"),
        ("cell\tdonor\tage\r\n01\té, a\t31.5\r\n02\tNone\t\r\n", "utf-16"),
        ("donor\tage\n01\té, a\t31.5\n02\tNone\tNA\n", "utf-8"),
        ('cell, donor , age\n01 , "é, a", 31.5\n02, None , NA\n', "utf-8"),
    ],
)
def test_metadata_as_r_and_spreadsheets_save_it(tmp_path, text, encoding):
    (tmp_path / "cells.csv").write_bytes(text.encode(encoding))
    adata = ad.AnnData(obs=pd.DataFrame(index=["02", "01"]))
    metadata.add_metadata(adata, tmp_path / "cells.csv", None)
    assert list(adata.obs["donor"]) == ["None", "é, a"]
    assert_array_equal(adata.obs["age"], [np.nan, 31.5])


def test_ids_get_their_symbols_and_cells_unique_names(planted, tmp_path):
    planted.var["feature_name"] = [f"S{k}" for k in range(300)]
    planted.var_names = [f"ENSG{k:011}" for k in range(300)]
    with warnings.catch_warnings(action="ignore"):
        planted.obs_names = [f"cell_{j % 200}" for j in range(400)]
    path = write(planted, tmp_path / "cells.h5ad")
    library = tmp_path / "terms.gmt"
    library.write_text("first\t\tA\tB\tC")
    assert "--gene-symbols" in refusal(tmp_path, "run", path, "-o", tmp_path / "out", "--libraries", library)
    library.write_text("\t".join(["first", "", *planted.var["feature_name"].iloc[:25]]))
    assert command("run", path, "-o", tmp_path / "out", "--libraries", library, "--max-rounds", 1, "-q") == (0, [])
    assert planted_cores(tmp_path / "out")["gene"].str.startswith("S").all()
    assert "first" in set(table(tmp_path / "out", "sets")["label"])
    assert table(tmp_path / "out", "usages")["cell"].is_unique


@pytest.mark.parametrize("backed", [False, True])
def test_files_of_other_programs_are_read_and_written_back(data, tmp_path, backed):
    for path in sorted((data / "foreign").glob("*.h5*")):
        with warnings.catch_warnings(action="ignore"):
            with reading.opened(path, backed) as source:
                source.write(tmp_path / "copy.h5ad")
            copy = ad.read_h5ad(tmp_path / "copy.h5ad")
            original = ad.read_h5ad(path) if path.suffix == ".h5ad" else source.adata
        assert (sparse.csr_array(copy.X) != sparse.csr_array(original.X)).nnz == 0
        assert list(copy.obs) == list(original.obs)
        assert (copy.raw is None) == (original.raw is None)


def test_a_reference_with_no_usable_gene_is_refused(searched, planted, tmp_path):
    lamb.io.write_reference(searched, tmp_path / "reference.h5ad")
    is_member = planted.var_names.isin(lamb.get.members(searched)["gene"])
    planted.X = sparse.csr_matrix(planted.X.toarray() * ~is_member)
    status, lines = command(
        "apply", tmp_path / "reference.h5ad", write(planted, tmp_path / "new.h5ad"), "-o", tmp_path / "out"
    )
    assert status == 1
    assert "--gene-symbols" in lines[-1]
    assert not (tmp_path / "out").exists()
