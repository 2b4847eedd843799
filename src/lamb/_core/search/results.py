"""What either method returns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lamb._core.search.loop import Status
from lamb._core.search.overlap import effective_number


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
    #: −log₁₀ of how many sets as coherent as the core chance would give. The paper's method has none.
    evidence: float = np.nan

    @property
    def core_genes(self) -> np.ndarray:
        return np.sort(self.genes[self.core])

    @classmethod
    def ranked(
        cls,
        members: np.ndarray,
        core: np.ndarray,
        per_gene: tuple[np.ndarray, np.ndarray, np.ndarray],
        status: Status,
    ) -> "FoundSet":
        """Rank the members, given every gene's association, z and adjusted p-value."""
        genes = members[np.lexsort([-per_gene[0][members].round(10), ~np.isin(members, core)])]
        association, z, pval_adj = (values[genes] for values in per_gene)
        return cls(genes, np.isin(genes, core), association, z, pval_adj, status)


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

    @classmethod
    def of(cls, sets: list[FoundSet], outcomes: Counter[str], candidates: list[Candidate]) -> "Findings":
        """Collect sets that were each judged to be distinct."""
        return cls(sets, effective_number([found.genes for found in sets]), outcomes, candidates)

    def only(self, kept: Sequence[int]) -> "Findings":
        """Keep the sets at some positions."""
        place: dict[int | None, int] = {old: new for new, old in enumerate(kept)}
        candidates = [replace(one, represented_by=place.get(one.represented_by)) for one in self.candidates]
        return Findings.of([self.sets[position] for position in kept], self.outcomes, candidates)
