"""The tuning constants of ``threshold="auto"``. docs/constants.md has their effects.

Read them as ``constants.NAME`` at the time of the call, so that tests/benchmarks/constants.py can vary them.
"""

# Which genes are cut

#: Up to this many usable genes are a panel: kits of 500 genes, with their control probes. See `fitting.is_panel`.
PANEL_GENES = 600
#: Outside panels, only genes that are detected in more than this fraction of the cells are cut. The zeros of the
#: others say more than their counts.
COMMON_FRACTION = 0.5

# The sample that the cuts are learnt from

#: The sample holds about this many non-zero counts, which bounds the memory.
SAMPLE_COUNTS = 1 << 22
#: But it has at least this many cells, so that a rare marker is high in some of them.
FEWEST_SAMPLE_CELLS = 2000
#: A batch needs about this many cells for its mean counts.
CELLS_PER_BATCH = 100
#: With many batches each gets fewer, so that they ask for no more than this in all, which bounds the memory.
MOST_CELLS_FOR_BATCHES = 10_000
#: The cells' sizes and the genes' dispersions are fitted in turn this many times. The sizes need not converge, only
#: be nearly as precise as they can be.
SIZE_STEPS = 4

# Where a gene is cut

#: A gene must be high in at least this many cells, or no pair with it could be significant.
FEWEST_HIGH_CELLS = 50
#: In a small data set that number is lowered to this fraction of the cells, so that some cut remains possible.
SMALL_DATA_HIGH_FRACTION = 0.25
#: In a large one it is raised to this fraction, so that a few outliers do not set the cut.
LEAST_HIGH_FRACTION = 0.005
#: The best cut of a long-tailed marker keeps only its very highest cells. So a cut is lowered until it keeps this
#: fraction of the cells, as long as it loses no more than `CORRELATION_SLACK`.
RARE_HIGH_FRACTION = 0.08
#: The fraction of its best correlation with the counts that a cut may lose by being lowered.
CORRELATION_SLACK = 0.1
#: A cut must drop at least this fraction of a gene's detections. Otherwise it says nothing that the zeros do not.
LEAST_DROPPED_FRACTION = 0.25

# The search on levels

#: Rounds after that on the axes mostly pair up the members of sets that are known already.
MOST_ROUNDS = 3
#: A main set from zeros gives way to its twin from levels only if that has this many times its evidence. Its genes are
#: the rarer ones, which are the better markers.
MAIN_SET_ADVANTAGE = 5.0

# Subtypes with a single marker, on panels

#: The tests of markers spend this fraction of `fdr`, which keeps a false pair as rare as a false set of the search.
MARKER_FDR_FRACTION = 0.2
#: A subtype's marker is high in at most this fraction of the cells. Commoner genes mark whole classes.
MARKER_MOST_CELLS = 0.1
#: Above this dispersion, a gamma distribution of rates has its mode at zero: the gene is off in many of the cells.
MARKER_DISPERSION = 1.0
#: With fewer counts than this in its high cells, one gene is too noisy to mark them.
MARKER_LEAST_COUNTS = 5.0
#: Genes join a marker's pair if their association with the marker reaches this fraction of the partner's.
MARKER_MEMBER_FRACTION = 0.6
