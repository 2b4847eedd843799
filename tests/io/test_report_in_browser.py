"""The report in headless Chromium. Each page is opened once, and a script acts on it as a reader would."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pages import html_of, in_browser, parsed

import lamb

#: Markup, ends of attributes and scripts, a template and mathtext.
ODD = """</script></title></style><!--"'><em id=x>&amp;{{7*7}}$\\frac$`"""
ACTIONS = """
const all = (selector) => [...document.querySelectorAll(selector)];
const shown = (selector) => all(selector).filter((element) => element.checkVisibility());
const state = () => ({
  rows: shown("#table td.id").map((cell) => cell.textContent),
  cards: shown(".card h3 b").map((name) => name.textContent),
  marks: shown("#table mark").map((mark) => mark.textContent),
  status: document.getElementById("found").textContent,
});
const sort = (name) => (all("#table button").find((button) => button.textContent === name).click(), state());
const search = (text) => {
  const box = document.getElementById("search");
  box.value = text;
  box.dispatchEvent(new Event("input"));
  return state();
};
const health = () => ({
  requests: performance.getEntriesByType("resource").map((entry) => entry.name),
  addresses: all("[src], [href]").map((element) => element.getAttribute("src") ?? element.getAttribute("href")),
  targets: all("[id]").map((element) => "#" + element.id),
  widths: all("img").map((image) => image.naturalWidth),
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
});
"""
GENES = {"set_2": ["CD4", "CD3D", "A B"], "set_10": ["CD40", "MS4A1", "CD3D"], "set_1": ["LYZ", "constructor", "FCN1"]}


@pytest.fixture(scope="module")
def seen(_planted):
    adata = _planted.copy()
    symbols = list(dict.fromkeys(gene for genes in GENES.values() for gene in genes))
    adata.var["symbol"] = [*symbols, *adata.var_names[len(symbols) :]]
    lamb.tl.score_sets(adata, GENES, gene_symbols="symbol")
    lamb.tl.annotate_sets(adata, labels={"set_2": "T cells", "set_10": "B cells", "set_1": "myeloid"}, key="lamb_given")
    adata.uns["lamb_given"]["sets"]["evidence"] = [9, np.nan, 1000]
    steps = """return {
      start: state(), gene: search(" cd4"), shared: search("CD3D"), several: search("ms4a1, cd3d"),
      prefix: search("CD"), spaced: search("a b"), name: search("gene_4"), label: search("myel"),
      builtin: search("constructor"), nothing: search("__proto__"),
      linked: (document.querySelector("a[href='#card-1']").click(), state()),
      down: sort("Evidence"), up: sort("Evidence"), ids: sort("Set"), labels: sort("Label"), both: search("CD3D"),
      health: health(),
    };"""
    return in_browser(html_of(adata, groupby="side", basis="activity", key="lamb_given"), ACTIONS + steps)


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ("start", [2, 10, 1]),
        ("gene", [2]),
        ("shared", [2, 10]),
        ("several", [10, 2]),
        ("prefix", [2, 10]),
        ("spaced", [2]),
        ("name", [10]),
        ("label", [1]),
        ("builtin", [1]),
        ("nothing", []),
        ("linked", [2, 10, 1]),
        ("down", [1, 2, 10]),
        ("up", [2, 1, 10]),
        ("ids", [1, 2, 10]),
        ("labels", [10, 1, 2]),
        ("both", [10, 2]),
    ],
)
def test_searching_and_sorting_arrange_the_table_and_the_cards(seen, step, expected):
    state = seen[0][step]
    assert state["rows"] == state["cards"] == [f"set_{number}" for number in expected]


def test_a_search_says_where_the_gene_ranks(seen):
    assert seen[0]["shared"]["marks"] == ["CD3D (2 of 3)", "CD3D (3 of 3)"]
    assert seen[0]["nothing"]["status"] == "None of 3 sets for “__proto__”"


def assert_healthy(health, console):
    assert console == health["requests"] == []
    assert all(address.startswith("data:") or address in health["targets"] for address in health["addresses"])
    assert min(health["widths"]) > 100
    assert health["overflow"] == 0


def test_nothing_is_requested_and_nothing_fails(seen):
    assert_healthy(seen[0]["health"], seen[1])


def test_a_request_or_an_error_would_be_noticed(searched):
    html = html_of(searched).replace("<main>", "<main><img src='absent.png'><script>absent()</script>")
    _, console = in_browser(html, "return null;")
    assert ["absent.png" in line for line in console].count(True) == 1
    assert any("ReferenceError" in line for line in console)


def test_names_stay_text(_planted):
    adata = _planted.copy()
    key = ODD.replace("/", "").replace("\\", "")
    adata.var_names = [f"{ODD}{k}" for k in range(adata.n_vars)]
    group, sample, trait = (f"{name}{ODD}" for name in ("group", "sample", "trait"))
    adata.obs[group] = adata.obs["side"].cat.rename_categories([f"down{ODD}", "long" * 100])
    adata.obs[sample] = pd.Categorical([None, *(f"{name}{ODD}" for name in "abc")] * 100)
    adata.obs[trait] = adata.obsm["activity"][:, 0]
    adata.obsm[key] = adata.obsm["spatial"] = adata.obsm["activity"][:, :2]
    adata.obs["section"] = [f"x{ODD}", f"y{ODD}"] * 200
    lists = {f"first{ODD}": list(adata.var_names[:25]), "wide" * 100: list(adata.var_names[25:50])}
    with warnings.catch_warnings(action="ignore", category=lamb.LambWarning):
        lamb.tl.fit_usage(adata, sets=lists, key_added=key)
        lamb.tl.annotate_sets(adata, libraries=lists, labels={f"first{ODD}": f"label{ODD}"}, key=key)
        lamb.tl.rank_sets_groups(adata, group, sample_key=sample, key=key)
        lamb.tl.associate_sets(adata, trait, within=sample, key=key)
        lamb.tl.set_recurrence(adata, sample, key=key)
        lamb.tl.spatial_sets(adata, library_key="section", key=key)
        html = html_of(adata, groupby=group, basis=key, title=ODD, key=key)
    assert not parsed(html).find_all("em")

    steps = """return {
      found: search(document.title + "7"), title: document.title, elements: all("em, #x").length,
      scripts: all("script").length, text: document.body.innerText, tip: all(".top-genes th")[0].title,
      health: (search(""), health()),
    };"""
    answer, console = in_browser(html, ACTIONS + steps)
    assert (answer["title"], answer["elements"], answer["scripts"]) == (ODD, 0, 3)
    assert answer["found"]["rows"] == [f"first{ODD}"]
    assert answer["found"]["marks"][0].startswith(f"{ODD}7 (")
    assert answer["tip"] in adata.var_names
    for name in ("label", "group", "sample", "trait", "down", "a", "x"):
        assert f"{name}{ODD}" in answer["text"]
    assert f"`sample_key` column {sample!r} has no value" in answer["text"]
    assert_healthy(answer["health"], console)
