"""The sets in the order of their tree."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from lamb._adata.messages import listing
from lamb._adata.store import remedies
from lamb._adata.store.result import Result

if TYPE_CHECKING:
    from networkx import DiGraph


class TreeRow(NamedTuple):
    """A set in its place in the tree."""

    name: str
    depth: int
    #: The nearest ancestor that is drawn.
    parent: str | None
    explained: float


def tree_rows(result: Result, drawn: set[str]) -> list[TreeRow]:
    """List some sets, each after its nearest ancestor among them. The families that explain most come first."""
    forest = _forest(result)
    roots = [name for name in forest if not forest.in_degree(name)]
    return list(_descend(forest, roots, drawn))


def _forest(result: Result) -> DiGraph:
    """Join each parent to its children. Each set has its ``explained``, and is a root if its parent was cut."""
    import networkx as nx

    if absent := [name for name in ("parent", "explained") if name not in result.sets]:
        problem = f"The sets have no {listing(absent)} in adata.uns[{result.key!r}]"
        raise remedies.run_first(problem, "fit_usage(adata)", result.key)
    forest = nx.DiGraph()
    for name, explained in zip(result.ids, result.sets["explained"], strict=True):
        forest.add_node(name, explained=explained)
    for name, parent in zip(result.ids, result.sets["parent"], strict=True):
        if parent in forest:
            forest.add_edge(parent, name)
    if cycle := next(nx.simple_cycles(forest), None):
        raise ValueError(f"The column 'parent' runs in a circle through {listing(cycle)}. Set one of them to ''.")
    return forest


def _descend(
    forest: DiGraph, siblings: list[str], drawn: set[str], depth: int = 0, parent: str | None = None
) -> Iterator[TreeRow]:
    """Walk down from some sets, first from the one whose family explains most."""
    from networkx import descendants

    def family_explains(name: str) -> float:
        return sum(forest.nodes[member]["explained"] for member in sorted({name} | descendants(forest, name)))

    for name in sorted(siblings, key=family_explains, reverse=True):
        children = list(forest.successors(name))
        if name in drawn:
            yield TreeRow(name, depth, parent, forest.nodes[name]["explained"])
            yield from _descend(forest, children, drawn, depth + 1, name)
        else:
            yield from _descend(forest, children, drawn, depth, parent)
