"""Filling in the templates. Jinja escapes every value, and no value is ever marked as safe."""

import math
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from lamb._adata.input.columns import column_list
from lamb._adata.input.symbols import Symbols
from lamb._adata.steps.tree_order import TreeRow, tree_rows
from lamb._adata.store.keys import WARNINGS
from lamb._adata.store.remedies import call_for
from lamb._adata.store.result import Result
from lamb._core.stats.spread import USED_FRACTION
from lamb.io._report import canvas, cards, measures, overview
from lamb.io._report.parts import left_out_if_unreadable
from lamb.io._report.places import Places, Request
from lamb.io._report.usage import Usage

if TYPE_CHECKING:
    from jinja2 import Template


def render(result: Result, request: Request, title: str, symbols: Symbols) -> str:
    """Make the whole page."""
    return _template().render(_content(result, request, symbols), title=title)


@cache
def _template() -> "Template":
    """Compile the templates once, since that takes longer than filling them in."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lamb.io._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"styled": _styled, "names": lambda value: column_list("", value)}
    environment.tests["known"] = _is_known
    environment.globals |= {
        "shades": canvas.SHADES,
        "no_value": canvas.NO_VALUE,
        "max_pval": cards.MAX_PVAL,
        "used_fraction": USED_FRACTION,
        "weak_evidence": measures.WEAK_EVIDENCE,
        "strong_evidence": measures.STRONG_EVIDENCE,
        "unexplained_above": overview.UNEXPLAINED_ABOVE,
    }
    return environment.get_template("report.html")


def _content(result: Result, request: Request, symbols: Symbols) -> dict[str, Any]:
    places = Places.find(result, request)
    usage = Usage.of(result, places)
    sets = result.sets.assign(**usage.set_columns)
    has_tree = {"parent", "explained"} <= set(result.sets)
    content = {
        "version": version("sclamb"),
        "result_key": result.key,
        "origin": overview.origin(result),
        "facts": overview.data_facts(result, places, are_batches_removed=bool(usage.batch_keys)),
        "settings": overview.spelt_out(result.params),
        "steps": overview.steps_of(result, places),
        "places": places,
        "key": overview.Key.of(result, places),
        "has_tree": has_tree,
        "children": _children(result) if has_tree else {},
        "call_for_usages": call_for("fit_usage(adata)", result.key),
        "uses_levels": result.params.get("threshold") == "auto",
        "measures": measures.measures_of(sets),
        "cards": cards.cards_of(result, sets, symbols),
        "gene_value": cards.gene_value(result)[1],
        "recurrence_key": result.mapping("recurrence").get("params", {}).get("sample_key"),
        "usage": usage,
        "warnings_are_stored": WARNINGS in result,
    }
    # These come last, since gathering the rest can add to them.
    return content | {"warnings": overview.warnings_of(result)}


def _children(result: Result) -> dict[str | None, list[TreeRow]]:
    """List the sets under each parent, and the broadest ones under None."""
    children: dict[str | None, list[TreeRow]] = {}
    with left_out_if_unreadable("the tree"):
        for row in tree_rows(result, set(result.ids)):
            children.setdefault(row.parent, []).append(row)
    return children


def _is_known(value: object) -> bool:
    return isinstance(value, int | float) and not math.isnan(value)


def _styled(value: float, style: str = "number") -> str:
    """Write a number for a reader, or a dash if it is missing."""
    if not _is_known(value):
        return "–"
    if style == "count":
        text = f"{value:,.0f}"
    elif style == "percent":
        text = "<0.1%" if 0 < value < 0.0005 else f"{value:.{1 if 0 < value < 0.0995 else 0}%}"
    elif style == "pval":
        text = "<1e-300" if value < 1e-300 else f"{value:.0e}" if value < 0.001 else f"{value:.2g}"
    elif style == "effect":
        text = f"{value:+.2f}"
    else:
        # The usages of small sets need more decimals.
        decimals = 2 + sum(0 < abs(value) < limit for limit in (0.0995, 0.00095))
        text = f"{value:.{decimals}f}"
    return text.replace("-", "−")
