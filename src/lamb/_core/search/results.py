"""What either method returns."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from lamb._core.search.loop import Status


@dataclass(frozen=True)
class FoundSet:
    """A set's members, core first and then by association, with a value per member in each array."""

    genes: np.ndarray
    core: np.ndarray
    association: np.ndarray
    z: np.ndarray
    pval_adj: np.ndarray
    status: Status
    round: int = 0
    #: Whether expression levels found it, rather than zeros.
    by_level: bool = False

    @classmethod
    def ranked(
        cls,
        members: np.ndarray,
        core: np.ndarray,
        per_gene: tuple[np.ndarray, np.ndarray, np.ndarray],
        status: Status,
        round: int = 0,
    ) -> "FoundSet":
        """Rank the members, given every gene's association, z and adjusted p-value."""
        genes = members[np.lexsort([-per_gene[0][members].round(10), ~np.isin(members, core)])]
        association, z, pval_adj = (values[genes] for values in per_gene)
        return cls(genes, np.isin(genes, core), association, z, pval_adj, status, round)


@dataclass(frozen=True)
class Candidate:
    """A distinct end of the searches, and the position of the reported set that stands for it, if any."""

    genes: np.ndarray
    status: Status
    n_searches: int
    represented_by: int | None


@dataclass(frozen=True)
class Findings:
    """The sets, and an account of the search."""

    sets: list[FoundSet]
    effective_number: float
    outcomes: Counter[str]
    candidates: list[Candidate] = field(default_factory=list)
