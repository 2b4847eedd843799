"""The memory that an analysis takes, estimated before it starts.

The sizes are measured peaks with a margin: see ``docs/method/memory.md``.
"""

from dataclasses import dataclass
from typing import NamedTuple

from lamb._blocks.bits.block import LISTED_BYTES
from lamb._blocks.bits.packing import block_ranges

#: The check of the values reads about this many, in at most this many cells.
CHECKED_VALUES = 1 << 20
CHECKED_CELLS = 1000


class Footprint(NamedTuple):
    """Bytes that are needed once, and bytes that each working thread adds."""

    shared: float
    per_thread: float


@dataclass(frozen=True)
class Work:
    """What is to be done with the cells, beyond fitting the thresholds."""

    #: Whether sets are searched for or tested, which takes sums of many columns over all genes.
    associating: bool = False
    #: How many sets get a score in every cell.
    n_sets: int = 0
    n_batches: int = 1
    #: The covariates' columns, with one for each category.
    n_covariates: int = 0
    #: The most cells whose counts are held at once, to learn usages from.
    n_sampled: int = 0

    def reading(self, n_cells: int, n_genes: int) -> Footprint:
        """Estimate what is known before anything is read: the bits, and the values per cell."""
        shared = n_cells * n_genes / 8 + self.per_cell * n_cells
        per_thread = _block_size(n_cells) * n_genes / 8 + 100 * n_genes
        return Footprint(shared, per_thread)

    def analysis(self, n_cells: int, n_genes: int, n_detections: int) -> Footprint:
        """Estimate the peak above the bits, for the genes that are detected at all."""
        shared, per_thread = self._fit(n_cells, n_genes)
        # The check of the values comes first, and holds a sample of them.
        of_check = 60 * min(n_detections, CHECKED_VALUES, CHECKED_CELLS * n_detections / max(n_cells, 1))
        if self.associating:
            # The usages are fitted after the search, so only the larger of the two counts.
            steps = self._search(n_cells, n_genes), self._usages(n_cells, n_detections)
            shared += max(step.shared for step in steps)
            per_thread += max(step.per_thread for step in steps)
        return Footprint(max(shared, of_check), per_thread)

    def _fit(self, n_cells: int, n_genes: int) -> Footprint:
        """Estimate the thresholds and the scores. Each thread holds a copy of a block's bits, and its sums."""
        block = _block_size(n_cells)
        shared = self.per_cell * n_cells + (1000 + 30 * self.n_batches) * n_genes + 8000 * self.n_batches
        bits = block * n_genes / 8
        of_cells = (700 + 4 * self.n_sets + 20 * self.n_covariates) * block
        of_genes = (600 + 24 * self.n_batches + 20 * self.n_covariates) * n_genes
        return Footprint(shared, bits + of_cells + of_genes)

    def _search(self, n_cells: int, n_genes: int) -> Footprint:
        """Estimate the sums of many columns over all genes, and the lists of the rare genes' cells."""
        cell_lists = LISTED_BYTES * n_cells * n_genes / 8
        shared = (2500 + 220 * self.n_batches) * n_genes + cell_lists
        interpolation = min(2e6 + 3e5 * self.n_batches, 7e7)
        return Footprint(shared, 1200 * _block_size(n_cells) + 2500 * n_genes + interpolation)

    def _usages(self, n_cells: int, n_detections: int) -> Footprint:
        """Estimate the counts of the sample, and those of one block in each thread."""
        detections_per_cell = n_detections / n_cells if self.n_sets else 0
        shared = 12 * detections_per_cell * min(n_cells, self.n_sampled)
        return Footprint(shared, 16 * detections_per_cell * _block_size(n_cells))

    @property
    def per_cell(self) -> int:
        """The bytes of depths, covariates and results."""
        return 250 + 250 * self.associating + 10 * self.n_sets + 9 * self.n_covariates

    @property
    def _n_given(self) -> int:
        """The sets that the user chose: a search only guesses how many it will find."""
        return 0 if self.associating else self.n_sets

    def describe(self, n_cells: int, n_genes: int) -> str:
        """Name the work, for an error."""
        counts = {"sets": self._n_given, "batches": self.n_batches, "covariate columns": self.n_covariates}
        extras = " and ".join(f"{count:,} {name}" for name, count in counts.items() if count > 1)
        return f"Analysing {n_cells:,} cells × {n_genes:,} genes" + (f" with {extras}" if extras else "")

    def remedy(self) -> str:
        """Say how to need less."""
        advice = {
            "Score fewer sets at a time. ": self._n_given,
            "Merge batches. ": self.n_batches,
            "Merge the covariates' categories. ": self.n_covariates,
        }
        general = "Choose fewer cells or genes with `mask_obs` or `mask_var`, or give a Dask array on a cluster."
        return "".join(text for text, count in advice.items() if count > 1) + general


def _block_size(n_cells: int) -> int:
    return max((cells.stop - cells.start for cells in block_ranges(n_cells)), default=0)
