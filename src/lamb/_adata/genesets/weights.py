"""Weighted sets in the tools that go by membership: cutting them to their top genes, and saying what is not used."""

from collections import Counter
from collections.abc import Collection, Mapping

from lamb._adata.genesets.parsing import Weights
from lamb._adata.messages import listing, warn
from lamb._core import logger


def top_weights(weights: Weights, n_top: int) -> Weights:
    """Keep the genes with the largest weights, up or down, largest first. Ties keep their order."""
    ranked = sorted(weights, key=lambda gene: -abs(weights[gene]))
    return {gene: weights[gene] for gene in ranked[:n_top]}


def report_unused_sizes(sets: Collection[Weights], option: str, n_genes: int) -> None:
    """Say that the sizes of weights are not used: in a warning if it is they that define the sets, else in the log.

    `n_genes` is the number of genes that a set could have held.
    """
    graded = [weights for weights in sets if len({abs(weight) for weight in weights.values()}) > 1]
    if not graded:
        return
    message = f"The sizes of the weights in `{option}` are not used here, only their signs."
    sets_per_gene = Counter(gene for weights in graded for gene in weights)
    n_common = sum(count > max(len(graded) / 2, 1) for count in sets_per_gene.values())
    share_their_genes = n_common > len(sets_per_gene) / 2
    if share_their_genes or max(map(len, graded)) > n_genes / 2:
        warn(
            f"{message} These sets list most genes, as the loadings of a factorisation do, so little is left of them. "
            "Keep each set's top genes, as in lamb.io.read_sets(..., n_top=50)."
        )
    else:
        logger.info("%s", message)


def report_unused_down_genes(sets: Mapping[str, Weights], option: str) -> None:
    """Say that down genes are not compared: in a warning if a set has no others, else in the log."""
    n_down = sum(weight < 0 for weights in sets.values() for weight in weights.values())
    emptied = [name for name, weights in sets.items() if weights and max(weights.values()) < 0]
    if emptied:
        warn(
            f"Sets are compared by their up genes, and {listing(emptied)} of `{option}` have only down genes. To "
            "compare those, give them as a plain list."
        )
    elif n_down:
        logger.info("Sets are compared by their up genes, so %d down genes of `%s` are not used.", n_down, option)
