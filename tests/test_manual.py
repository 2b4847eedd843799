"""The examples of the manual run, page by page, on a small simulated study."""

import re
from contextlib import nullcontext
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import lamb

DOCS = Path(__file__).parents[1] / "docs"
GUIDE = re.search(r":caption: Guide\n.*?\n\n(.*?)```", (DOCS / "index.md").read_text("utf-8"), re.S)[1].split()
BLOCK = re.compile(r"^(?P<skipped><!-- not run: .+? -->\n)?```python\n(?P<code>.*?)^```", re.S | re.M)

MARKERS = {
    "T": ["CD3D", "CD3E", "IL7R", "LTB"],
    "B": ["MS4A1", "CD79A", "CD79B", "BANK1"],
    "monocyte": ["LYZ", "CD14", "FCN1", "CST3"],
    "interferon": ["ISG15", "IFIT1", "IFIT3", "MX1", "OAS1"],
}
PROGRAM_SIZE = 25


def examples(page):
    """List a page's Python blocks, but for those that are marked as not run."""
    text = (DOCS / f"{page}.md").read_text("utf-8")
    return [block["code"] for block in BLOCK.finditer(text) if not block["skipped"]]


def simulated_study(rng, n_cells, n_genes=700):
    """Three cell types in eight donors. The treated donors have more cells with an interferon response."""
    donor = np.arange(n_cells) % 8
    is_treated = donor % 2 == 1
    cell_type = rng.choice(["T", "B", "monocyte"], n_cells)
    is_on = {name: cell_type == name for name in MARKERS}
    is_on["interferon"] = rng.random(n_cells) < np.where(is_treated, 0.5, 0.2)

    genes = [f"GENE{k}" for k in range(n_genes)]
    rates = np.outer(rng.lognormal(0, 0.3, n_cells), np.resize(np.geomspace(0.05, 0.5, PROGRAM_SIZE), n_genes))
    for position, (name, markers) in enumerate(MARKERS.items()):
        end = (position + 1) * PROGRAM_SIZE
        rates[is_on[name], end - PROGRAM_SIZE : end] *= 8
        genes[end - len(markers) : end] = markers
    counts = sparse.csr_matrix(rng.poisson(rates), dtype=np.float32)

    # Donors and batches lie side by side, so that no sections seem to overlap.
    spatial = rng.uniform(0, 200, (n_cells, 2)) + np.outer(donor, [200, 0])
    groups = {
        "donor": [f"donor_{d}" for d in donor],
        "condition": np.where(is_treated, "treated", "control"),
        "sex": np.where(donor < 4, "female", "male"),
        "cell_type": cell_type,
        "batch": np.where(spatial[:, 1] < 100, "first", "second"),
        "perturbation": rng.choice(["non-targeting", "STAT1", "JAK2", "IRF1"], n_cells),
        "section": np.where(donor < 4, "left", "right"),
        "slide": np.where(donor < 4, "slide_1", "slide_2"),
        "fov": np.where(is_treated, "fov_1", "fov_2"),
    }
    obs = pd.DataFrame(groups, index=[f"cell_{j}" for j in range(n_cells)], dtype="category")
    obs["age"] = rng.uniform(20, 80, 8)[donor]
    obs["pct_counts_mt"] = rng.uniform(0, 10, n_cells)
    obs["dpt_pseudotime"] = rng.random(n_cells)
    obsm = {"X_umap": rng.normal(size=(n_cells, 2)), "spatial": spatial}
    return ad.AnnData(counts, obs=obs, var=pd.DataFrame(index=genes), obsm=obsm, layers={"counts": counts.copy()})


@pytest.fixture(scope="module")
def studies():
    rng = np.random.default_rng(0)
    return lamb.tl.coherent_sets(simulated_study(rng, 800), copy=True), simulated_study(rng, 300)


@pytest.fixture
def notebook(studies, tmp_path, monkeypatch):
    """The names and the files that the guide takes for granted."""
    adata, new = (study.copy() for study in studies)
    monkeypatch.chdir(tmp_path)
    # An example may choose a preset, which must not reach other tests.
    monkeypatch.setattr(lamb.settings, "preset", lamb.settings.preset)
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    Path("pathways.gmt").write_text("".join("\t".join([name, "", *genes]) + "\n" for name, genes in MARKERS.items()))
    rows = [(f"{name} markers", gene, 2.0) for name, genes in MARKERS.items() for gene in genes]
    pd.DataFrame(rows, columns=["cluster", "gene", "avg_log2FC"]).to_csv("markers.csv", index=False)
    new.write_h5ad("seurat.h5ad")
    return {"lamb": lamb, "np": np, "pd": pd, "sc": sc, "adata": adata, "new": new}


@pytest.mark.parametrize("page", ["index", *GUIDE, "storage"])
def test_the_examples_run_and_warn_only_where_they_say_so(page, notebook):
    for number, code in enumerate(examples(page), 1):
        expected = pytest.warns(lamb.LambWarning) if "# Warns" in code else nullcontext()
        with expected:
            exec(compile(code, f"{page}.md, block {number}", "exec"), notebook)


@pytest.mark.parametrize("page", GUIDE)
def test_a_guide_page_has_an_example_before_its_first_section(page):
    opening = (DOCS / f"{page}.md").read_text("utf-8").split("\n## ")[0]
    assert "```" in opening


def test_only_marked_blocks_are_skipped():
    blocks = BLOCK.finditer(
        "```python\na\n```\n\n<!-- not run: needs a file -->\n```python\nb\n```\n```python\nc\n```\n"
    )
    assert [block["code"] for block in blocks if not block["skipped"]] == ["a\n", "c\n"]
