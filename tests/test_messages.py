"""Whatever the source's messages and docstrings tell the user to call or to give must exist."""

import ast
import inspect
import re
from functools import reduce
from pathlib import Path

import anndata as ad
import pandas as pd
import pytest
import scanpy as sc

import lamb
from lamb._blocks.run.cells import Cells

ROOT = Path(lamb.__file__).parent
PUBLIC = ("tl", "pl", "get", "io", "datasets")
FUNCTIONS = [getattr(package, name) for package in (getattr(lamb, p) for p in PUBLIC) for name in package.__all__]
#: What stands in a message for a value that is filled in when it is raised.
FILLED_IN = "\0"


def parameters(*functions):
    return {name for function in functions for name in inspect.signature(function).parameters}


OPTIONS = parameters(*FUNCTIONS) | set(dir(lamb.settings))
#: Messages also speak of lamb's functions, of an AnnData's parts, and of the calls that prepare one.
OTHER_NAMES = {function.__name__ for function in FUNCTIONS} | {*dir(ad), *dir(ad.AnnData), *dir(Cells)}
OTHER_OPTIONS = parameters(ad.concat, ad.read_h5ad, pd.Series.reindex, pd.Categorical, pd.read_csv, sc.pp.neighbors)


def text_of(node):
    if isinstance(node, ast.Constant):
        return node.value if isinstance(node.value, str) else ""
    if isinstance(node, ast.JoinedStr):
        return "".join(part.value if isinstance(part, ast.Constant) else FILLED_IN for part in node.values)
    return ""


def texts(*, docstrings):
    """Yield the source's strings, each with its place. Those without a space are names or patterns."""
    for path in sorted(ROOT.rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        skipped = {id(part) for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
        if not docstrings:
            skipped |= {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if id(node) not in skipped and " " in (text := text_of(node)):
                yield f"{path.relative_to(ROOT)}:{node.lineno}", text


@pytest.fixture(scope="module")
def messages():
    return list(texts(docstrings=False))


def resolved(name):
    return reduce(lambda owner, part: getattr(owner, part, None), name.split(".")[1:], lamb)


def test_every_function_that_is_named_exists():
    pattern = re.compile(rf"\blamb\.(?:{'|'.join(PUBLIC)}|settings)\.\w+")
    named = [(place, name) for place, text in texts(docstrings=True) for name in pattern.findall(text)]
    assert len(named) > 100
    assert [
        (place, name) for place, name in named if not hasattr(resolved(name.rpartition(".")[0]), name.split(".")[-1])
    ] == []


def test_every_call_that_is_spelt_out_has_its_keywords(messages):
    pattern = re.compile(rf"\b(lamb\.(?:{'|'.join(PUBLIC)})\.\w+)\(([^()]*)\)")
    calls = [(place, *call) for place, text in messages for call in pattern.findall(text)]
    assert calls
    for place, name, arguments in calls:
        assert set(re.findall(r"(\w+)=(?!=)", arguments)) <= parameters(resolved(name)), place


def test_every_option_that_is_named_exists(messages):
    quoted = [(place, name) for place, text in messages for name in re.findall(r"(?<!`)`([a-z_]+)`(?!`)", text)]
    # A double quote after the sign belongs to an attribute of HTML.
    given = [
        (place, name) for place, text in messages for name in re.findall(r"(?<![\w.<-])([a-z_]{3,})=[^= \"]", text)
    ]
    assert len(quoted) > 100
    assert [(place, name) for place, name in quoted if name not in OPTIONS | OTHER_NAMES] == []
    assert [(place, name) for place, name in given if name not in OPTIONS | OTHER_OPTIONS] == []
