"""The tuning constants of the fit of usages. docs/constants.md has their effects.

Read them as ``constants.NAME`` at the time of the call, so that tests/benchmarks/constants.py can vary them.
"""

# The model

#: A gene's typical count is thinned to this, so that zeros stay informative at any depth. Lower follows high counts
#: further. Stored models depend on this value: changing it needs a new format.
THINNED_COUNT = 0.5

# The sample that the spectra are learnt from

#: About this many cells are drawn. More cost time and memory, and the spectra are already precise.
SAMPLE_CELLS = 5000
#: A batch needs about this many cells for a background of its own.
CELLS_PER_BATCH = 500
#: With many batches each gets fewer, so that they ask for no more than this in all, which bounds the memory.
MOST_CELLS_FOR_BATCHES = 20_000
#: Each set's strongest cells join the sample, so that no set is too rare for it.
STRONGEST_CELLS = 20
#: With many sets each gets fewer, so that they add no more than this in all, which bounds the memory.
MOST_STRONGEST_CELLS = 4000
#: A cell's strength is judged by this many of a set's first genes. Later ones are less specific.
LEADING_GENES = 30
#: This is added to a cell's damped total, so that a nearly empty cell is not the strongest by chance.
STRENGTH_PSEUDOCOUNT = 100.0

# Learning the spectra

#: A member starts with at least this association, since EM never moves a weight away from zero.
LEAST_ASSOCIATION = 0.01
#: A set starts with this fraction of its members' counts. The background has the rest until the data say otherwise.
STARTING_FRACTION = 0.1
#: EM stops after this many rounds. Run to convergence, a set can drift away from the program that was found.
ROUNDS = 7
#: The amounts take this many steps in each round. They need not converge while the spectra still move.
STEPS_PER_ROUND = 2
#: While spectra are learnt, a set's counts cost 1 + this times as much as the background's. Where both could explain
#: a gene the background then does, which puts a set's usage at zero in the cells that have least of it.
SET_SURCHARGE = 0.15
#: The pseudo-count of each entry of a spectrum, which keeps every rate above zero.
SPECTRUM_PSEUDOCOUNT = 0.1
#: A batch's background is shrunk towards the pooled one by this many counts for each gene, which steadies rare genes.
BATCH_PSEUDOCOUNT = 3.0
#: A new batch keeps at least this fraction of a gene's background, where its difference would make that negative.
LEAST_BACKGROUND_FRACTION = 0.1

# Solving a cell

#: The first estimate has a flat prior of this weight for each count of the cell. It only keeps amounts above zero.
FLAT_PRIOR_WEIGHT = 0.001
#: The first estimate takes this many steps. It only has to find the cell's nearest anchors.
FIRST_STEPS = 12
#: The anchors are this many cells of the sample, and each set's strongest. Every cell is compared with all of them.
ANCHORS = 2000
#: A cell's prior is the mean of this many anchors: enough to average out the noise of a hundred sets' shares.
NEAREST_ANCHORS = 30
#: But it is the mean of no more than this fraction of all anchors, so that the types of a small data set stay apart.
MOST_NEAREST_FRACTION = 0.1
#: The weight of that prior for each count of the cell. Higher tells cell types apart better, and cells of a type worse.
PRIOR_WEIGHT = 2.0
#: The weight is halved for a cell whose squared distance from its anchors' centre is this many times their own, so
#: that a cell unlike any anchor follows its own counts.
HALF_WEIGHT_DISTANCE = 3.0
#: Beside fixed spectra, the background's counts cost 1 + this times as much as theirs. So it stays at zero in a cell
#: that is a mixture of the spectra, and takes a cell that has none of them.
FIXED_BACKGROUND_SURCHARGE = 0.15
#: A step is at most this many plain EM steps long. Longer ones overshoot where a cell detects nearly all of a set.
LONGEST_STEP = 8.0
#: A cell is solved once the square root of no share moves by this much, which is far below its sampling error.
TOLERANCE = 3e-4
#: This bounds the time of the few cells that do not get there.
MOST_STEPS = 100

# How badly a cell is described

#: A gene bursts in a cell if geometric counts at its fitted rate reach its count with a log-probability below minus
#: this. Ordinary overdispersion stays under it.
BURST_SURPRISE = 3.0
#: A burst counts up to this surprise, so that one contaminating gene does not mark a cell.
MOST_SURPRISE = 15.0
#: A cell is compared with the profiles of similar cells in this many genes. From 150 to 600 the results are the same.
PROFILE_GENES = 200
#: There is a profile for about this many cells, and one for each set. With 40 the results are the same.
CELLS_PER_PROFILE = 100
#: A smaller group gets no profile, which would be noisy and would tell of a single cell's counts.
FEWEST_CELLS_PER_PROFILE = 10
#: The negative binomial dispersion of a gene among similar cells. One estimate for each gene does no better.
DISPERSION = 0.3
#: A gene counts up to this deviance, so that one contaminating gene does not mark a cell.
MOST_DEVIANCE = 12.0
#: The scale is learnt from this many cells of the sample.
SCALE_CELLS = 2400
#: One in this many also gets a thinned copy, from which the effect of depth is learnt. More only cost time.
CELLS_PER_THINNED_COPY = 4
#: The copies are thinned to a half, a quarter and so on, up to this many halvings, so that the scale reaches far below
#: the reference's depths.
MOST_HALVINGS = 3

# Batches that share a name with the reference's

#: The reference's backgrounds must describe such batches better than its mean does, by this many standard errors.
CONFIRMING_Z = 2.0
#: One batch that is described this many standard errors worse shows that the names agree by chance.
CONTRADICTING_Z = 3.0
#: Batches with fewer cells on average can confirm little. Their names are believed unless the counts speak against it.
FEWEST_CELLS_TO_CONFIRM = 50
