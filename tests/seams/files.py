"""What the functions of `io` must write, in any state."""

import re
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from checks import untouched
from numpy.testing import assert_allclose
from pages import report_of
from pandas.testing import assert_frame_equal

import lamb
from seams.readers import USAGES, reads, unseen


@reads(lamb.io.write_sets)
def write_sets(state):
    with TemporaryDirectory() as folder:
        path = Path(folder, "sets.gmt")
        lamb.io.write_sets(state.adata, path, key=state.key)
        lines = [line.split("\t") for line in path.read_text(encoding="utf-8").splitlines()]
    # A weight follows its gene after a comma.
    assert [(line[0], {cell.split(",")[0] for cell in line[2:]}) for line in lines] == list(state.genes.items())


@reads(lamb.io.write_reference, "sets", "usage")
def write_reference(state):
    with TemporaryDirectory() as folder:
        path = Path(folder, "reference.h5ad")
        lamb.io.write_reference(state.adata, path, key=state.key)
        from_file = lamb.tl.fit_usage(unseen(state)[:60], sets=path, copy=True)
    direct = lamb.tl.fit_usage(unseen(state)[:60], sets=state.adata, key=state.key, copy=True)
    assert_frame_equal(lamb.get.usage(from_file), lamb.get.usage(direct, key=state.key), check_exact=True)
    assert_frame_equal(lamb.get.sets(from_file), lamb.get.sets(direct, key=state.key))


@reads(lamb.io.write_report)
def write_report(state):
    """It has no needs: what it cannot read, it leaves out with a warning."""
    unmet = {need: state.errors[need] for need in ("cells", "usage cells", "usage values") if need in state.errors}
    kind = "usage" if "usage" in state.values and not unmet.keys() & set(USAGES) else "scores"
    problem = unmet.get("usage cells") or unmet.get("usage values")
    with untouched(state.adata), pytest.warns(lamb.LambWarning, match=problem) if problem else nullcontext():
        page = report_of(state.adata, groupby="side", sample_key="half", key=state.key)
    cards = page.find_all("card")
    assert [card.find("b").text for card in cards] == state.ids
    assert not problem or re.search(problem, page.find("#warnings").text)
    for card, name in zip(cards, state.ids, strict=True):
        genes = card.bars("top-genes")
        assert set(genes) <= state.genes[name]
        assert len(genes) == min(len(state.genes[name]), 15)
        if genes and "weight" in state.members:
            assert_allclose(list(genes.values()), state.members.loc[name].loc[list(genes), "weight"], atol=0.005)
        if (kind == "scores" and "cells" in unmet) or name not in state.known(kind):
            assert not card.bars("by-group")
            continue
        for place, column in (("by-group", "side"), ("by-sample", "half")):
            means = state.known(kind)[name].groupby(state.adata.obs[column], observed=True).mean()
            assert card.bars(place) == pytest.approx(means.to_dict(), abs=0.005)
        assert len(card.find_all("img")) == 1
