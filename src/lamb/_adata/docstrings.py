"""The descriptions of parameters that several public functions share, and the decorator that fills them in."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_PARAMETERS = re.compile(r"^Parameters\n-+\n(?P<entries>.*?)\n\n(?=\w+\n-+\n)", re.MULTILINE | re.DOTALL)
_ENTRY = re.compile(r"^(\w+)\n((?:(?: .*)?\n)+)", re.MULTILINE)

#: Every public function can use these.
COMMON = {
    "key": "The result's `key_added`.",
    "gene_symbols": "A column of ``var`` whose values name the genes, or None for `var_names`. By default as in the "
    "run.",
    "core_only": "Keep the core genes alone.",
    "values": 'Use the sets\' ``"scores"`` (:func:`lamb.get.scores`); their ``"usage"`` (:func:`lamb.get.usage`), '
    'which is what each set explains given the others; or their ``"calls"`` (:func:`lamb.get.calls`), whose mean is '
    "the fraction of the cells that are on. The default follows :data:`lamb.settings.preset`.",
    "n_jobs": "The number of threads. None follows :data:`lamb.settings.n_jobs`. It never changes the result.",
    "copy": "Write to a copy of `adata`, and return that.",
    "ncols": "The number of panels in a row.",
    "cmap": "The colour map, or its name. None follows ``scanpy.set_figure_params``. Missing values are grey.",
    "ax": "Axes to draw in, when there is one panel.",
    "show": "Show the figure, or else return its axes. None follows ``scanpy.settings.autoshow``.",
}

#: For the tests of groups and of traits.
COMPARISONS = {
    "within": "A column of ``obs``, such as the cell type. Each of its values is a stratum with a test of its own, so "
    "that a change in a type's abundance is not taken for one in its programs. Cells without a value are left out.",
    "covariates": "Columns of ``obs`` to adjust for, such as batch, sex or age. Numbers act as linear trends, and "
    "other values as categories. Cells with a missing value are left out, with a warning.",
    "key_added": "A name under which to keep this comparison beside others, in the same result.",
}

#: For the tools that read the counts.
INPUT = {
    "layer": "The layer that holds the counts. None is ``X``.",
    "use_raw": "Take the counts from ``adata.raw``.",
    "threshold": 'A gene is detected in a cell where its value is above this. ``"auto"`` searches as 0 does, and '
    "then by expression levels too. Use it for imaging panels and deeply read cells: see :doc:`/levels`. "
    "Where there is no run to follow, the default is that of :data:`lamb.settings.preset`.",
    "mask_var": "The genes to use: a boolean array or Series, or the name of such a column of ``var``.",
    "mask_obs": "The cells to use: a boolean array or Series, or the name of such a column of ``obs``.",
    "min_cells": "Leave out genes that are detected, or missed, in fewer cells.",
    "batch_key": "A column of ``obs``, or several, whose combinations are the batches. Each gene gets a rate per "
    "batch, so that a shift between batches is not an association. A condition that is made of whole batches is "
    "removed with them.",
    "depth": "A column of ``obs`` with each cell's size, such as its total counts, to use in place of the fitted "
    "depth.",
    "gene_symbols": "A column of ``var`` whose values name the genes in the lists that you give, and in what "
    ":mod:`lamb.get` and later tools show.",
    "covariates": "Numeric or categorical columns of ``obs`` whose effect is removed before genes are compared. Whole "
    'numbers with few distinct values count as categories. Not for ``method="paper"``.',
}

#: For the tools that take gene lists.
GIVEN_LISTS = INPUT | {
    "key": "The result to take from `sets`, if that is an AnnData. A run under this key in `adata` gives the defaults "
    "shown as ``<as stored>``; without one they are those of :func:`~lamb.tl.coherent_sets`.",
    "mask_var": INPUT["mask_var"] + " After a run with a mask, by default the depths come from the run's genes, and "
    "listed genes outside of it are still used. None fits the depths from all genes.",
}


def documented(shared: Mapping[str, str] | None = None, /, **own: str) -> Callable[[Function], Function]:
    """Describe each parameter that a function's docstring leaves out: from `own`, else `shared`, else `COMMON`."""
    texts = {**COMMON, **(shared or {}), **own}

    def fill_in(function: Function) -> Function:
        docstring = inspect.cleandoc(function.__doc__ or "")
        section = _PARAMETERS.search(docstring)
        if section is None:  # Python was started with -OO, which drops docstrings.
            return function
        written = dict(_ENTRY.findall(section["entries"] + "\n"))
        entries = [
            f"{name}\n{written[name].rstrip() if name in written else _indented(texts[name])}"
            for name in inspect.signature(function).parameters
        ]
        start, end = section.span("entries")
        function.__doc__ = docstring[:start] + "\n".join(entries) + docstring[end:]
        return function

    return fill_in


def sets_to_draw(most: int, remark: str = "") -> str:
    """Describe a plot's option `sets`."""
    choice = 'The sets to draw, by name, label or number, or ``"all"``.'
    return f"{choice} None is all, up to the {most} that explain most{remark}."


def _indented(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, 112, break_on_hyphens=False), "    ")
