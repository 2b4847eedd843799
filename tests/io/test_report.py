import re

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from checks import others_warnings_ignored, refused, untouched
from pages import html_of, parsed, report_of

import lamb
from lamb.io import _write_report


@pytest.fixture(scope="module")
def _typed(_searched):
    """The first set marks one type, the second runs across two, and the third is in one cell."""
    adata = _searched.copy()
    usage = adata.obsm["lamb_usage"]
    kind = np.arange(adata.n_obs) % 4
    usage[:, 0] = np.where(kind == 0, 0.3, 0.01)
    usage[:, 1] = np.where((kind == 1) | (kind == 2), 0.2, 0.01)
    usage[:, 2] = np.where(np.arange(adata.n_obs) == 7, 0.5, 0.001)
    adata.obs["cell_type"] = pd.Categorical.from_codes(kind, ["B", "T", "NK", "Mono"])
    adata.obs["age"] = adata.obsm["activity"][:, 0]
    # Each type has a corner: B has the lowest x and y.
    corners = np.column_stack([kind % 2, kind // 2]) + np.random.default_rng(0).random((adata.n_obs, 2)) * 0.8
    adata.obsm["X_umap"] = corners
    return adata


@pytest.fixture
def typed(_typed):
    return _typed.copy()


def facts(page):
    return {name.text: value.text for name, value in zip(page.find_all("dt"), page.find_all("dd"), strict=True)}


def darkest_corner(element):
    """Name the quarter of a picture that is darkest, as (row, column)."""
    darkness = 765 - element.pixels().sum(axis=2)
    quarters = [[part.mean() for part in np.array_split(half, 2, axis=1)] for half in np.array_split(darkness, 2)]
    return divmod(int(np.argmax(quarters)), 2)


def test_it_opens_with_the_data_the_settings_and_the_warnings(planted):
    with pytest.warns(lamb.LambWarning) as given:
        lamb.tl.coherent_sets(planted, seeds=["gene_1", "gene_299"], mask_obs=np.arange(400) > 9, fdr=0.01)
    page = report_of(planted, title="My cells")
    headings = [heading.text for heading in page.find_all("h2")]
    assert headings[:3] == ["Data", "Settings", "Warnings"]
    assert headings[-4:] == ["Tree", "Table", "Cards", "How to read this"]
    assert page.find("h1").text == page.find("title").text == "My cells"
    assert facts(page.find("#data"))["Cells"] == "400"
    assert "10 masked cells" in facts(page.find("#data"))["Left out"]
    settings = {code.text for code in page.find("#settings").find_all("code")}
    assert {"fdr=0.01", "mask_obs=390 of 400", "seeds=['gene_1', 'gene_299']", "method='refined'"} <= settings
    assert [p.text for p in page.find_all("warning")] == [f"coherent_sets {warning.message}" for warning in given]


def test_no_warning_is_told_from_none_stored(searched):
    assert report_of(searched).find("#warnings").text == "Warnings None."
    del searched.uns["lamb"]["warnings"]
    assert "saved without its warnings" in report_of(searched).find("#warnings").text


def test_a_set_marks_one_group_or_runs_across_several(typed):
    page = report_of(typed)
    verdicts = [verdict.text for verdict in page.find_all("verdict")]
    assert verdicts == ["Marks one group: B.", "Runs across 2 of 4 groups: T, NK.", "No group stands out."]
    assert [row[-1] for row in page.rows("#table")[1:3]] == ["Marks one group: B", "Runs across 2 of 4 groups"]
    assert "Mostly in one sample, B." in report_of(typed, sample_key="cell_type").find("verdict").text


def test_y_points_up_in_an_embedding_and_down_in_tissue(typed):
    typed.obsm["spatial"] = typed.obsm["X_umap"]
    embedding, tissue = report_of(typed).find("card").find_all("figure")
    assert (embedding.find("h4").text, tissue.find("h4").text) == ("UMAP: usage", "Tissue: usage")
    assert (darkest_corner(embedding), darkest_corner(tissue)) == ((1, 0), (0, 0))
    assert embedding.find("figcaption").text == "00.30"
    assert len(report_of(typed, spatial_key=None).find("card").find_all("img")) == 1


def test_sections_are_drawn_apart(typed):
    typed.obsm["spatial"] = typed.obsm.pop("X_umap") % 1
    typed.obs["section"] = typed.obs["cell_type"].cat.reorder_categories(["T", "NK", "Mono", "B"])
    with pytest.warns(lamb.LambWarning, match="library_key='section'"):
        assert "seem to overlap" in report_of(typed).find("#warnings").text
    pages = [report_of(typed, library_key="section"), report_of(typed, sample_key="section")]
    lamb.tl.spatial_sets(typed, library_key="section")
    for page in (*pages, report_of(typed)):
        assert [name.text for name in page.find("map").find_all("span")] == ["T", "NK", "Mono", "B"]
        assert darkest_corner(page.find("card")) == (1, 1)
    assert page.find("card").find("figure").find("h4").text == "Tissue: smoothed usage"


def test_the_key_has_the_users_colours(typed):
    typed.uns["cell_type_colors"] = ["black", "#ff0000", "yellow", "cyan"]
    key = report_of(typed).find("#key")
    assert darkest_corner(key) == (1, 0)
    assert [dot.attributes["style"] for dot in key.find_all("i")][:2] == ["background:#000000", "background:#ff0000"]


def test_the_tree_nests_the_sets_and_a_circle_is_reported(searched):
    searched.uns["lamb"]["sets"]["parent"] = ["set_2", "set_0", ""]
    top = report_of(searched).find("tree").find("li")
    assert [[name.text for name in item.find_all("b")] for item in (top, top.find("li"))] == [
        ["set_2", "set_0", "set_1"],
        ["set_0", "set_1"],
    ]
    searched.uns["lamb"]["sets"]["parent"] = ["set_1", "set_0", ""]
    with pytest.warns(lamb.LambWarning, match="leaves out the tree.*circle"):
        page = report_of(searched)
    assert len(page.find_all("card")) == 3
    assert "could not be read" in page.find("#tree").text


def test_the_calls_that_it_names_add_the_rest(planted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adata = planted
    lamb.tl.score_sets(adata, {"a": adata.var_names[:25], "b": adata.var_names[25:50]})
    lamb.io.write_sets(adata, "pathways.gmt", key="lamb_given")
    adata.obs["sample"] = list("abcd") * 100
    adata.obs["age"] = adata.obsm["activity"][:, 0]
    adata.obsm["spatial"] = adata.obsm["activity"][:, :2]
    options = {"groupby": "side", "sample_key": "sample", "key": "lamb_given"}
    missing = facts(report_of(adata, **options).find("#missing"))
    assert len(missing) >= 7
    for call in missing.values():
        exec(call, {"lamb": lamb, "adata": adata})

    page = report_of(adata, key="lamb_given")
    assert not page.find_all("#missing")
    assert all(name in page.find("#computed").text for name in missing)
    card = page.find("card")
    assert card.rows("terms")[0][:2] == ["a", "25 genes"]
    statuses = lamb.get.recurrence(adata, key="lamb_given").loc["a"]
    assert {row[0]: row[-1] for row in card.rows("by-sample")} == statuses.to_dict()
    effects = {row[0]: float(row[1].replace("−", "-")) for row in card.rows("differences")}
    tested = lamb.get.rank_sets_groups(adata, key="lamb_given").query("set == 'a'").set_index("group")["effect"]
    assert effects.pop("age") > 0.5
    assert effects == pytest.approx(tested.to_dict(), abs=0.005)
    moran = lamb.get.sets(adata, key="lamb_given")["moran"][0]
    assert facts(card)["Moran's I"].startswith(f"{moran:.2f}")


def test_calls_are_shown_as_fractions_of_cells(typed):
    lamb.tl.call_cells(typed)
    typed.uns["lamb"]["sets"]["cut"] = 0.1
    typed.uns["lamb"]["sets"]["states"] = ["two states", "gradient", "two states"]
    typed.obs["lamb_top"] = pd.Categorical(["set_1", None, None, None, None] * 80)
    page = report_of(typed)
    first, second, _ = page.find_all("card")
    assert [(facts(card)["On"], facts(card)["Top"]) for card in (first, second)] == [
        ("25% two states", "0%"),
        ("50% gradient", "20%"),
    ]
    assert {row[0]: row[3] for row in second.rows("by-group")} == {"B": "0%", "T": "100%", "NK": "100%", "Mono": "0%"}
    assert "gradient 50%" in page.rows("#table")[2]


def test_a_card_has_evidence_stability_and_flags(searched):
    assert facts(report_of(searched).find("#missing"))["Stability"] == "lamb.tl.set_stability(adata)"
    searched.var["symbol"] = [f"MT-{k}" if k < 25 else f"G{k}x" for k in range(searched.n_vars)]
    lamb.tl.annotate_sets(searched, gene_symbols="symbol", labels={"set_1": "Mine"})
    sets = searched.uns["lamb"]["sets"]
    sets["evidence"] = [1234.2, 7, np.nan]
    sets["stability"] = [1, 0.3, 0]
    first, second, third = report_of(searched, gene_symbols="symbol").find_all("card")
    assert [facts(card).get("Evidence") for card in (first, second, third)] == ["1,234 strong", "7 weak", None]
    assert facts(second)["Stability"] == "30%"
    assert second.find("h3").text == "set_1 Mine"
    assert re.match(r"mitochondrial \d+ of the \d+ core genes", first.find("flagged").text)
    assert all(gene.startswith("MT-") for gene in first.bars("top-genes"))


def test_the_down_genes_of_a_signed_list_come_last_and_are_marked(planted):
    lamb.tl.score_sets(planted, {"signed": {"gene_0": -3.0, "gene_1": 1.0, "gene_2": 2.0}})
    genes = report_of(planted, key="lamb_given").bars("top-genes")
    assert list(genes.items()) == [("gene_2", 2), ("gene_1", 1), ("gene_0 ↓", -3)]


def test_mapped_cells_show_where_the_reference_fails(typed, tmp_path):
    new = ad.AnnData(typed.X, typed.obs[["cell_type"]], typed.var[[]], obsm={"X_umap": typed.obsm["X_umap"]})
    lamb.io.write_reference(typed, tmp_path / "reference.h5ad")
    lamb.tl.fit_usage(new, sets=tmp_path / "reference.h5ad")
    new.obs["lamb_unexplained"] = np.where(new.obs["cell_type"] == "T", 5.0, 0)
    page = report_of(new)
    assert facts(page.find("#data"))["Unexplained cells"] == "25.0% are above 3"
    assert page.find("legend").find_all("li")[1].text == "T (100 cells, 100% unexplained)"
    assert darkest_corner(page.find("#key").find_all("figure")[1]) == (1, 1)
    assert len(report_of(ad.read_h5ad(tmp_path / "reference.h5ad")).find_all("card")) == 3


def tiled(adata, times):
    """Repeat the cells without their counts, each copy a little apart."""
    rows = np.tile(np.arange(adata.n_obs), times)
    obs = adata.obs.iloc[rows].set_axis(np.arange(len(rows)).astype(str))
    points = adata.obsm["X_umap"][rows] + np.random.default_rng(0).normal(0, 0.05, (len(rows), 2))
    obsm = {"lamb_usage": adata.obsm["lamb_usage"][rows], "X_umap": points}
    return ad.AnnData(obs=obs, var=adata.var, obsm=obsm, uns=adata.uns)


def test_more_cells_make_it_no_larger_and_no_cell_is_named(typed):
    assert len(html_of(tiled(typed, 1000))) <= len(html_of(tiled(typed, 100))) < 400_000
    typed.obs_names = "BARCODE_" + typed.obs_names
    assert "BARCODE" not in html_of(typed)


def test_hundreds_of_groups_and_sections_are_cut_to_the_highest_and_largest(typed):
    adata = tiled(typed, 20)
    adata.obs["guide"] = [f"g{row % 400}" for row in range(adata.n_obs)]
    adata.obsm["spatial"] = adata.obsm["X_umap"]
    page = report_of(adata, groupby="guide", sample_key="guide")
    card = page.find("card")
    assert list(card.bars("by-group").values()) == list(card.bars("by-sample").values()) == [0.3] * 24
    assert "The highest 24 of 400." in card.text
    assert card.find("verdict").text.startswith("Runs across 100 of 400 groups")
    assert "The 16 largest of 400 sections." in page.find("#key").text


def test_odd_columns_and_coordinates_are_drawn(typed):
    typed.obs["cell_type"] = pd.array([None, 1, 2, 2] * 100, "Int64")
    typed.obs["one"] = True
    typed.obsm["X_umap"] = np.where(np.arange(400)[:, None] < 30, np.nan, np.ones((400, 2)))
    typed.obsm["spatial"] = pd.DataFrame({"x": np.arange(400), "y": 0, "z": 1}, typed.obs_names)
    typed.obsm["lamb_usage"][:, 2] = 0
    page = report_of(typed, sample_key="one")
    assert list(page.find("card").bars("by-group")) == ["1", "2"]
    assert "2 in cell_type; 100 cells have none" in page.find("#data").text
    assert "30 cells have no coordinates" in page.find("#key").text
    assert len(page.find_all("card")[2].find_all("img")) == 2


def test_a_part_that_was_not_asked_for_cannot_stop_the_report(typed):
    typed.obs["cell_type"] = typed.obs_names
    typed.obsm["X_umap"] = np.full((400, 2), np.nan)
    with pytest.warns(lamb.LambWarning, match="leaves out the embedding"):
        page = report_of(typed)
    assert {"By group", "On an embedding"} <= set(facts(page.find("#missing")))


def test_differences_that_the_run_removed_are_pointed_out(planted):
    planted.obs["donor"] = list("ab") * 200
    lamb.tl.coherent_sets(planted, batch_key="donor", max_rounds=1)
    assert "removed the differences between" in report_of(planted, sample_key="donor").find("by-sample").text
    with pytest.warns(lamb.LambWarning, match="was the `batch_key`"):
        assert "was the `batch_key`" in report_of(planted, groupby="donor").find("#warnings").text


@pytest.mark.parametrize("way", ["backed", "lazy", "view"])
def test_it_is_the_same_from_disk(typed, tmp_path, way):
    lamb.tl.annotate_sets(typed)
    lamb.tl.call_cells(typed)
    lamb.tl.set_recurrence(typed, "cell_type")
    lamb.tl.rank_sets_groups(typed, "side", reference=["up"], within="cell_type", covariates=["age"])
    lamb.tl.associate_sets(typed, ["age"])
    typed.obsm["spatial"] = typed.obsm["X_umap"]
    lamb.tl.spatial_sets(typed)
    typed.uns["cell_type_colors"] = ["red", "green", "blue", "black"]
    with others_warnings_ignored():
        typed.write_h5ad(tmp_path / "data.h5ad")
        if way == "lazy":
            pytest.importorskip("xarray")
            other = ad.experimental.read_lazy(tmp_path / "data.h5ad")
        else:
            other = ad.read_h5ad(tmp_path / "data.h5ad", backed="r") if way == "backed" else typed[:]
    assert html_of(other).splitlines() == html_of(typed).splitlines()
    assert other.is_view == (way == "view")


def test_text_that_utf8_cannot_hold_is_spelt_out(searched):
    assert report_of(searched, title="γδ T \ud800").find("h1").text == "γδ T \\ud800"


def test_no_sets(planted):
    lamb.tl.coherent_sets(planted, min_size=200, max_rounds=1)
    page = parsed(html_of(planted, groupby="side", basis="activity"))
    assert page.find("lead").text == "No coherent sets were found."
    assert "min_size=200" in page.find("#settings").text
    assert not page.find_all("table")
    assert 'threshold="auto"' in page.text
    planted.uns["lamb"]["params"]["threshold"] = "auto"
    assert 'threshold="auto"' not in report_of(planted).text


@pytest.mark.parametrize(
    ("name", "options", "error", "match"),
    [
        ("data.h5ad", {}, ValueError, r"must end in \.html"),
        ("absent/report.html", {}, FileNotFoundError, "Create it first"),
        ("report.html", {"groupby": "celltype"}, KeyError, "Did you mean 'cell_type'"),
        ("report.html", {"groupby": "age"}, ValueError, "Give a column of group labels"),
        ("report.html", {"sample_key": ["side"]}, TypeError, "name of one column"),
        ("report.html", {"basis": "tsne"}, KeyError, "not in adata.obsm"),
        ("report.html", {"spatial_key": "spatial"}, KeyError, "not in adata.obsm"),
        ("report.html", {"library_key": "side"}, KeyError, "not in adata.obsm"),
        ("report.html", {"title": None}, TypeError, "must be text"),
        ("report.html", {"key": "other"}, KeyError, "set `key` to 'lamb'"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(typed, tmp_path, name, options, error, match):
    with refused(typed, error, match):
        lamb.io.write_report(typed, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_a_failure_while_writing_leaves_the_earlier_file(searched, tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("earlier")

    def write_half(draft, content):
        draft.write_text("half")
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(_write_report.Path, "write_bytes", write_half)
        lamb.io.write_report(searched, path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("report.html", "earlier")]
    with untouched(searched):
        lamb.io.write_report(searched, str(path))
    assert path.read_bytes().endswith(b"</html>")


def test_batches_are_said_to_be_removed_only_if_they_were(planted):
    planted.obs["donor"] = list("ab") * 200
    lamb.tl.coherent_sets(planted, batch_key="donor", max_rounds=1)
    assert "differences were removed" in report_of(planted).find("#data").text
    lamb.tl.fit_usage(planted, batch_key=None)
    spectra = pd.DataFrame(np.random.default_rng(0).random((2, planted.n_vars)), ["a", "b"], planted.var_names)
    lamb.tl.fit_usage(planted, sets=spectra, fixed=True, batch_key="donor")
    for key in ("lamb", "lamb_given"):
        page = report_of(planted, sample_key="donor", key=key)
        assert facts(page.find("#data"))["Batches"] == "2"
        assert "removed" not in page.find("card").text


def test_a_card_tells_its_kind_of_round_and_what_was_tested(searched):
    searched.obs["age"] = searched.obsm["activity"][:, 1]
    searched.obs["lane"] = list("ab") * 200
    sets = searched.uns["lamb"]["sets"]
    sets["round"] = [0, 2, 4]
    sets["found_by"] = ["zeros", "zeros", "levels"]
    lamb.tl.rank_sets_groups(searched, "side", values="scores")
    lamb.tl.rank_sets_groups(searched, "side", values="usage", covariates=["age", "lane"], key_added="other")
    cards = report_of(searched).find_all("card")
    assert [facts(card)["Round"] for card in cards] == ["0 main", "2 subtler", "4 by levels"]
    assert {part.find("note").text.partition("tests ")[2] for part in cards[0].find_all("differences")} == {
        "of the scores, with cells as units.",
        "of the usage, given age, lane, with cells as units.",
    }


def test_without_a_map_there_are_no_colours_and_the_call_for_one_is_whole(searched):
    page = report_of(searched, groupby="side")
    assert len(page.find("legend").find_all("li")) == 2
    assert not page.find("legend").find_all("i")
    assert facts(page.find("#missing"))["On an embedding"].startswith(
        "scanpy.pp.neighbors(adata, use_rep='lamb_usage')"
    )


def test_text_in_place_of_a_missing_sample_is_not_a_sample(searched):
    searched.obs["donor"] = ["a", "b", "nan", ""] * 100
    page = report_of(searched, sample_key="donor")
    assert facts(page.find("#data"))["Samples"] == "2 in donor; 200 cells have none"
