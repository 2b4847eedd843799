"""Usages in new cells: filled-in zeros, batches, joined objects, reference files and cells that nothing explains."""

import anndata as ad
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
from checks import others_warnings_ignored, refused, saved_and_read, untouched
from pandas.testing import assert_frame_equal
from scenarios import thinned, wrap
from scipy import sparse
from scipy.stats import mannwhitneyu, spearmanr

import lamb

N_GENES = 300
SIZE = 25
RATES = np.random.default_rng(0).uniform(0.15, 0.7, N_GENES)
PANEL = np.isin(np.arange(N_GENES), np.r_[0:75, 75:N_GENES:8])


def cells(seed, n_cells=600, factors=1.0, **obs):
    """Three programs of 25 genes, each on in 30% of the cells."""
    rng = np.random.default_rng(seed)
    on = rng.random((n_cells, 3)) < 0.3
    means = np.outer(rng.lognormal(0, 0.4, n_cells), RATES) * factors
    means[:, : 3 * SIZE] *= np.repeat(np.where(on, 5, 0.3), SIZE, axis=1)
    adata = wrap(rng.poisson(means), on=on[:, 0], **obs)
    adata.obs_names = [f"{seed}_{cell}" for cell in range(n_cells)]
    return adata


def with_zeros(adata, measured):
    return ad.AnnData(sparse.csr_matrix(sparse.csr_matrix(adata.X).toarray() * measured), adata.obs, adata.var)


def mapped(adata, reference, **options):
    return lamb.tl.fit_usage(adata, sets=reference, copy=True, **options)


def first_program(reference):
    return lamb.get.best_set(reference, "gene_0").item()


def auroc(high, low):
    return mannwhitneyu(high, low).statistic / (len(high) * len(low))


@pytest.fixture(scope="module")
def _reference():
    return lamb.tl.coherent_sets(cells(0, 900), copy=True)


@pytest.fixture
def reference(_reference):
    return _reference.copy()


# Filled-in zeros


@pytest.mark.parametrize("n_cells", [40, 600])
@pytest.mark.parametrize(
    "measured", [PANEL, np.arange(N_GENES) % 2 == 0, np.arange(N_GENES) >= 12], ids=["panel", "half", "half a set"]
)
def test_padded_genes_give_the_usages_of_missing_ones(reference, measured, n_cells):
    new = cells(1, n_cells)
    with others_warnings_ignored():  # A set may have a low coverage.
        expected = mapped(new[:, measured], reference)
    with pytest.warns(lamb.LambWarning) as caught:
        padded = mapped(with_zeros(new, measured), reference)
    assert any("zero in every cell" in str(warning.message) for warning in caught)
    assert_frame_equal(lamb.get.usage(padded), lamb.get.usage(expected), atol=0.01)
    np.testing.assert_allclose(*(lamb.get.sets(side)["weight_matched"] for side in (padded, expected)), atol=0.03)


def test_a_padded_set_has_no_usage_and_is_not_absent(reference):
    new = with_zeros(cells(1, donor=np.repeat(["a", "b"], 300)), np.arange(N_GENES) >= SIZE)
    with pytest.warns(lamb.LambWarning, match="zero in every cell|Low coverage"):
        lamb.tl.fit_usage(new, sets=reference)
    usage = lamb.get.usage(new)
    assert list(usage.columns[usage.isna().any()]) == [first_program(reference)]
    counts = lamb.tl.set_recurrence(new, "donor").set_index("set")
    assert counts["n_not_measured"].to_dict() == {name: 2 * (name == first_program(reference)) for name in usage}
    assert counts["n_absent"].sum() == 0


def test_a_sample_with_padded_genes_is_not_said_to_lack_their_set():
    whole = cells(1, donor=np.repeat(["a", "b"], 300))
    panel = cells(2, 300, donor="c")[:, SIZE:]
    joined = ad.concat([whole, panel], join="outer")
    with others_warnings_ignored():
        lamb.tl.score_sets(joined, {"first": whole.var_names[:SIZE], "second": whole.var_names[SIZE : 2 * SIZE]})
    with pytest.warns(lamb.LambWarning, match="'first' are zero"):
        lamb.tl.set_recurrence(joined, "donor", key="lamb_given")
    status = lamb.get.recurrence(joined, key="lamb_given")
    assert status.to_numpy().tolist() == [["coherent", "coherent", "not measured"], ["coherent"] * 3]


def test_each_batch_of_an_outer_join_keeps_its_own_genes(reference):
    parts = {"whole": cells(1), "panel": cells(2)[:, PANEL]}
    joined = ad.concat(parts, label="sample", join="outer")
    with pytest.warns(lamb.LambWarning, match="batches 'panel'"):
        lamb.tl.fit_usage(joined, sets=reference, batch_key="sample")
    expected = pd.concat([lamb.get.usage(mapped(part, reference)) for part in parts.values()])
    assert_frame_equal(lamb.get.usage(joined), expected, atol=1e-4)


def test_a_program_that_is_off_everywhere_is_still_measured(reference):
    new = cells(1)
    usage = lamb.get.usage(mapped(new[~new.obs["on"]], reference))
    assert 0 < usage[first_program(reference)].mean() < 0.01


# Batches


def two_batches(seed, captured=1.0, spread=0.0):
    """In batch "1", the first program is `captured` so many times as well, and the other genes have factors."""
    factors = np.ones((800, N_GENES))
    factors[400:, 3 * SIZE :] = np.random.default_rng(5).lognormal(0, spread, N_GENES - 3 * SIZE)
    factors[400:, :SIZE] = captured
    return cells(seed, 800, factors, batch=np.repeat(["0", "1"], 400))


def second_over_first(adata, reference):
    usage = lamb.get.usage(adata)[first_program(reference)][adata.obs["on"]]
    means = usage.groupby(adata.obs["batch"], observed=True).mean()
    return means["1"] / means["0"]


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [((3, 0.3), (1, 0)), ((3, 0), (1, 0)), ((1, 0), (3, 0.3))],
    ids=["ours are alike", "only a set differs", "theirs are alike"],
)
def test_batches_that_only_share_names_are_new(theirs, ours):
    reference = lamb.tl.coherent_sets(two_batches(1, *theirs), batch_key="batch", max_rounds=1, copy=True)
    new = two_batches(2, *ours)
    renamed = new.copy()
    renamed.obs["batch"] = "new " + renamed.obs["batch"].astype(str)
    lamb.tl.fit_usage(new, sets=reference)
    assert_frame_equal(lamb.get.usage(new), lamb.get.usage(mapped(renamed, reference)))
    assert second_over_first(new, reference) == pytest.approx(1, rel=0.3)


@pytest.mark.parametrize("spread", [0, 0.3])
def test_the_reference_s_own_batches_are_recognised(spread):
    reference = lamb.tl.coherent_sets(two_batches(1, 3, spread), batch_key="batch", max_rounds=1, copy=True)
    for rows in (slice(None), slice(400, 600), slice(395, 405)):
        usage = lamb.get.usage(mapped(two_batches(1, 3, spread)[rows], reference))
        assert_frame_equal(usage, lamb.get.usage(reference)[rows], atol=1e-5)


def test_other_cells_of_a_batch_get_its_background():
    reference = lamb.tl.coherent_sets(two_batches(1, 3, 0.3), batch_key="batch", max_rounds=1, copy=True)
    new = two_batches(2, 3, 0.3)
    # Each is mapped alone, so only the reference can tell how the two differ.
    joined = ad.concat([mapped(new[:400], reference), mapped(new[400:], reference)], uns_merge="first")
    assert second_over_first(joined, reference) == pytest.approx(1, rel=0.2)


# Joining


@pytest.mark.parametrize("n_refitted", [1, 2])
def test_parts_refitted_apart_are_refused(reference, n_refitted):
    parts = [reference[reference.obs["on"] == on].copy() for on in (True, False)]
    for part in parts[-n_refitted:]:
        lamb.tl.fit_usage(part)
    for uns_merge in ("same", "unique", "first"):
        joined = ad.concat(parts, uns_merge=uns_merge)
        with refused(joined, (KeyError, ValueError), "refitted apart|uns_merge='first'"):
            lamb.get.usage(joined)
    lamb.tl.fit_usage(joined)
    assert_frame_equal(lamb.get.usage(joined).loc[reference.obs_names], lamb.get.usage(reference), atol=1e-5)


def test_parts_with_their_sets_in_other_orders_are_refused(reference):
    first = mapped(cells(1), reference)
    reference.uns["lamb"]["sets"] = reference.uns["lamb"]["sets"].iloc[::-1]
    joined = ad.concat([first, mapped(cells(2), reference)], uns_merge="first")
    with refused(joined, ValueError, "concatenated"):
        lamb.get.usage(joined)


@pytest.fixture(scope="module")
def _mapped_cells(_reference):
    return mapped(cells(1), _reference)


@pytest.mark.parametrize("uns_merge", ["first", "same", "unique", None])
@pytest.mark.parametrize("new_is", ["mapped", "mapped and first", "not mapped"])
def test_a_reference_joined_with_new_cells_is_mapped_as_a_whole(reference, _mapped_cells, new_is, uns_merge):
    new = _mapped_cells.copy()
    expected = pd.concat([lamb.get.usage(reference), lamb.get.usage(new)])
    parts = {"mapped": [reference, new], "mapped and first": [new, reference], "not mapped": [reference, cells(1)]}
    joined = ad.concat(parts[new_is], uns_merge=uns_merge, join="outer", label="origin")
    lamb.tl.fit_usage(joined, sets=reference)
    assert_frame_equal(lamb.get.usage(joined).loc[expected.index], expected, atol=1e-5)
    compared = lamb.tl.rank_sets_groups(joined, "origin", values="usage")
    assert (compared["n"] + compared["n_reference"] == 1500).all()


# Reference files


def test_a_file_gives_all_that_the_anndata_gives(reference, tmp_path):
    lamb.tl.annotate_sets(reference, labels={"set_1": "mine"})
    path = tmp_path / "programs.h5ad"
    with untouched(reference):
        lamb.io.write_reference(reference, path)
    new = cells(1)
    from_file = mapped(new, str(path))
    direct = mapped(new, reference)
    assert_frame_equal(from_file.obs, direct.obs, check_exact=True)
    assert_frame_equal(lamb.get.members(from_file), lamb.get.members(direct))
    assert lamb.get.sets(from_file)["label"][1] == "mine"
    assert_frame_equal(lamb.get.usage(mapped(new, ad.read_h5ad(path))), lamb.get.usage(direct), check_exact=True)

    def scored(sets):
        return lamb.get.sets(lamb.tl.score_sets(new, sets, copy=True), key="lamb_given")

    def annotated(sets):
        return lamb.get.sets(lamb.tl.annotate_sets(direct, libraries=sets, copy=True))

    def nested(sets):
        return scored({"theirs": sets})

    for use in (scored, annotated, nested, lambda sets: lamb.tl.test_sets(new, sets)):
        assert_frame_equal(use(str(path)), use(reference))
    assert_frame_equal(lamb.tl.match_sets(direct, path), lamb.tl.match_sets(direct, reference))


def test_a_file_has_nothing_with_a_value_for_each_cell(tmp_path, monkeypatch):
    monkeypatch.setattr("lamb._core.usage.constants.ANCHORS", 100)
    adata = cells(0, 700, donor=np.repeat(["patient_a", "patient_b"], 350))
    lamb.tl.coherent_sets(adata, mask_obs=np.arange(700) < 650, max_rounds=1, key_added="run")
    lamb.tl.set_recurrence(adata, "donor", key="run")
    adata.uns["run"]["my_note"] = np.array(adata.obs_names)
    lamb.io.write_reference(adata, tmp_path / "programs.h5ad", key="run")
    arrays = []
    with h5py.File(tmp_path / "programs.h5ad") as file:
        file.visititems(lambda _, item: arrays.append(np.asarray(item)) if isinstance(item, h5py.Dataset) else None)
    assert max(max(array.shape, default=0) for array in arrays) <= N_GENES
    words = {word for array in arrays if array.dtype.kind in "OS" for word in array.ravel().tolist()}
    assert words.isdisjoint(name.encode() for name in [*adata.obs_names, "patient_a"])


def test_bad_files_and_paths_are_refused(reference, tmp_path):
    new = cells(1)
    saved_and_read(reference, tmp_path)
    with pytest.raises(ValueError, match="holds cells"):
        lamb.io.write_reference(reference, tmp_path / "saved.h5ad")
    assert_frame_equal(lamb.get.usage(mapped(new, tmp_path / "saved.h5ad")), lamb.get.usage(mapped(new, reference)))
    with refused(new, ValueError, "Set `key` to 'lamb'"):
        lamb.tl.fit_usage(new, sets=tmp_path / "saved.h5ad", key="other")
    with pytest.raises(ValueError, match=r"must end in \.h5ad"):
        lamb.io.write_reference(reference, tmp_path / "programs.gmt")

    path = tmp_path / "programs.h5ad"
    with refused(new, FileNotFoundError, "write_reference"):
        lamb.tl.fit_usage(new, sets=path)
    lamb.io.write_reference(reference, path)
    with h5py.File(path, "r+") as file:
        file["uns/lamb/format"][()] = 99
    with refused(new, ValueError, "Upgrade lamb"):
        lamb.tl.fit_usage(new, sets=path)
    path.write_bytes(path.read_bytes()[:5000])
    with refused(new, ValueError, "damaged"):
        lamb.tl.fit_usage(new, sets=path)
    lamb.io.write_reference(reference, path)
    lamb.tl.fit_usage(new, sets=path)


# Cells that the reference does not know


def of_a_new_kind(seed):
    factors = np.where((np.arange(N_GENES) // SIZE) == 5, 8, 1)
    return cells(seed, 200, factors)


def unexplained(adata, reference):
    return mapped(adata, reference).obs["lamb_unexplained"].to_numpy()


def test_known_cells_are_on_the_scale_of_the_reference_at_any_depth(reference):
    own = reference.obs["lamb_unexplained"]
    assert own.median() == pytest.approx(0, abs=1e-4)
    for depth in (1, 0.3):
        new = cells(1, factors=depth)
        values = unexplained(new, reference)
        assert 0.4 < auroc(values, own) < 0.6
        # The tail is heavier than a normal one: in cells with 50 counts, one chance burst is far above the mean.
        assert np.mean(values > 3) < 0.05
        assert abs(spearmanr(values, np.ravel(new.X.sum(axis=1)))[0]) < 0.15


@pytest.mark.parametrize(("known_depth", "new_depth"), [(1, 1), (1, 0.4), (0.4, 1)])
def test_cells_of_a_new_kind_stand_out(reference, known_depth, new_depth):
    rng = np.random.default_rng(0)
    new = unexplained(thinned(rng, of_a_new_kind(2), new_depth), reference)
    assert auroc(new, unexplained(cells(1, factors=known_depth), reference)) > 0.9


def test_a_type_between_known_ones_stands_out():
    """It has every second gene of two types' programs, so the sets take it for a mixture such as other cells have."""
    rng = np.random.default_rng(0)

    def drawn(activity):
        means = np.outer(rng.lognormal(0, 0.3, len(activity)), RATES)
        means[:, : 2 * SIZE] *= 0.3 + 5 * activity
        return wrap(rng.poisson(means))

    def known(n_cells):
        return drawn(np.repeat(rng.choice([0, 0.5, 1], (n_cells, 2)), SIZE, axis=1))

    lists = {name: [f"gene_{k}" for k in range(start, start + SIZE)] for name, start in (("a", 0), ("b", SIZE))}
    reference = lamb.tl.fit_usage(known(900), sets=lists, key_added="lamb", copy=True)
    between = drawn(np.tile([0, 1], (100, SIZE)))
    assert auroc(unexplained(between, reference), unexplained(known(300), reference)) > 0.9


def test_a_handful_of_the_profiles_genes_is_not_used(reference):
    panel = cells(1, 100)[:, np.r_[0:3, 3 * SIZE : N_GENES]]
    with others_warnings_ignored():  # The sets have a low coverage.
        values = unexplained(panel, reference)
        reference.uns["lamb"]["usage_model"]["profiles_factors"] *= 10
        np.testing.assert_array_equal(unexplained(panel, reference), values)
    assert np.isfinite(values).all()
    assert np.median(unexplained(cells(1, 100), reference)) > 3


def test_a_cell_s_value_depends_on_no_other_cell_and_not_on_the_storage(reference, tmp_path):
    expected = reference.obs["lamb_unexplained"].to_numpy()
    new = cells(0, 900)
    np.testing.assert_allclose(unexplained(new[29::-1, ::-1], reference), expected[29::-1], atol=1e-4)
    new.write_h5ad(tmp_path / "new.h5ad")
    backed = ad.read_h5ad(tmp_path / "new.h5ad", backed="r")
    new.X = da.from_array(sparse.csr_array(new.X).toarray(), chunks=(250, 300))
    for stored in (backed, new):
        lamb.tl.fit_usage(stored, sets=reference)
        np.testing.assert_allclose(stored.obs["lamb_unexplained"], expected, atol=1e-4)
    backed.file.close()


def test_a_model_without_a_scale_leaves_no_earlier_values(reference):
    part = reference[:100].copy()
    model = reference.uns["lamb"]["usage_model"]
    reference.uns["lamb"]["usage_model"] = {name: model[name] for name in model if not name.startswith("scale")}
    lamb.tl.fit_usage(part, sets=reference)
    assert "lamb_unexplained" not in part.obs


def test_b_cells_stand_out_from_a_blood_reference_without_them(pbmc):
    counts = ad.AnnData(pbmc.X, pbmc.obs[["cell_type"]], pbmc.var[[]])
    is_b = (counts.obs["cell_type"] == "B").to_numpy()
    is_new = is_b | (np.arange(counts.n_obs) < 500)
    values = unexplained(counts[is_new], lamb.tl.coherent_sets(counts[~is_new], max_rounds=2, copy=True))
    assert auroc(values[is_b[is_new]], values[~is_b[is_new]]) > 0.9
