"""Every tuning constant of the default method, in the order of its steps.

``tests/benchmarks/constants.py`` halves and doubles each; docs/constants.md has the effects.
"""

# Seeds

#: A pair is significant at the level where chance gives this many per gene. Weaker ones fail the first update.
CHANCE_PAIRS = 0.01
#: How many partners a gene keeps. It bounds memory by the number of genes, not its square.
PARTNERS = 48
#: A gene tied to a stronger seed by this fraction of the seed's own association would lead to the same core.
COVERED = 0.5
#: How many axes one pass works on. Their sums fill one vector of the processor.
AXES = 16
#: Steps of the power method in the first two rounds. Each is a pass, and a seed needs only the rough direction.
POWER_STEPS = 4
#: Steps of the rotation that gives each set an axis of its own. They need no pass.
VARIMAX_STEPS = 20
#: The genes at one end of an axis that make a seed: enough for their signal to stand out from one gene's noise.
AXIS_GENES = 30

# The axes of what is left

#: Axes and subtle sets are sought in at most this many cells, which bounds the cost. Sets are tested in all cells.
SEEDING_CELLS = 32_768
#: A gene that is detected in this fraction of the cells has half the squared weight of a common one.
HALF_WEIGHT_RATE = 0.05
#: An axis is clear if its eigenvalue is this many times the edge of the noise, around which the largest one scatters.
EDGE_MARGIN = 1.2
#: The most clear axes. Each takes four bytes a cell.
MOST_AXES = 96
#: The dimensions of the Lanczos space, beyond two for each clear axis. The axes near the edge converge last.
SPARE_DIMENSIONS = 192
#: Climbs start from this many axes below the clear ones.
DOUBTFUL_AXES = 48

# Climbs

#: Climbs move among this many of the most informative genes, whose matrix takes 2 bytes a pair.
CLIMBING_POOL_GENES = 6144
#: A climb from one gene starts with this many of its partners. Among fewer, chance pairs would lead it astray.
FIRST_PARTNERS = 5
#: The size of the largest climbing sets. The update takes a larger program on from there.
CLIMBED_GENES = 48
#: Steps at that size.
CLIMBING_STEPS = 5
#: How many of the best climbs of each size become seeds.
CLIMBED_SEEDS = 16
#: Climbs with this Jaccard index have found the same program.
SAME_CLIMB = 0.2

# Searches

#: The most genes in the pool around the seeds.
POOL_GENES = 4096
#: A seed from an axis brings this many genes into the pool, for a weak set to grow into.
NEAREST_GENES = 200
#: A program led by two or three markers would shrink to those. So this many genes stay whatever the tightness,
KEEP_BEST = 10
#: if they have this fraction of the best one's association.
LEAST_OF_BEST = 0.3
#: The strict search allows this fraction of the slack 1 − tightness, and stops at programs that the other drifts past.
STRICT_SLACK = 0.4
#: Walks whose sets have this Jaccard index go on as one, since they nearly always end alike.
NEARLY_MET = 0.6
#: Most walks end at an exact fixed point, or a few updates from one. The rest drift for dozens, each of them a pass.
GROWING_STEPS = 4
#: Round 1 searches up to this many times, each under what it has found so far: types, subtypes and their states.
NESTED_SEARCHES = 3
#: The first two rounds leave faint sets for later, so that the main ones come first. A faint set shares less variance,
FAINT_VARIANCE = 0.5
#: and also less than this fraction of the largest that a walk of the first round has.
FAINT_FRACTION = 0.02
#: The pool may lack genes of a weak set, but holds at least this fraction of its shared variance.
POOLED_FRACTION = 0.5

# Selection

#: Cores of one round are variants of one program if they share this fraction of the smaller one.
SAME_SET = 0.5
#: A core repeats an earlier round's if this fraction of it lies in that one.
INSIDE = 0.8
#: A core blends two programs, such as a type and its subtype, if two parts of it keep this much given each other.
BLEND_DIFFERENCE = 0.5
#: Each holds this fraction of its genes. Smaller ones are one program's rarest genes, or a few that met by chance.
BLEND_SIZE = 0.2
#: A core must have this fraction of its cohesion without any projection, or it blends what only that has joined.
MARGINAL_COHESION = 0.5
#: A set needs this fraction of its activity's variance to itself. The remainders of simulated sets reach 0.16.
OWN_VARIANCE = 0.2
#: This many sets may explain it together, as two do the genes that they share. Dozens would explain anything.
EXPLAINING_SETS = 2
#: Directions in which the known activities differ by less than this variance are taken for estimation error.
LEAST_EIGENVALUE = 0.05
#: A core is background if the typical free gene follows it by this fraction of what its own genes do.
BACKGROUND_FRACTION = 0.1
#: A core can be the echo of a set only if their activities correlate this well.
PARENT_CORRELATION = 0.3
#: The genes that a core has from two sets go together if their mean ψ is this fraction of its cohesion.
JOINING_ASSOCIATION = 0.25
#: A gene follows a set if it changes by this fraction of the log fold change of the set's core.
FOLLOWING_SHIFT = 0.5
#: A core was picked from a set's genes if this fraction of its own follow that set.
PICKED_INSIDE = 0.9
#: What a main set with genes of its own needs beyond its parent's curves. Such echoes keep 0.04, and CD8 T cells 0.11.
OWN_VARIANCE_OF_TYPE = 0.06
#: What a picked core needs beyond those curves and a second set. It is lower, since the two explain some of the same.
OWN_VARIANCE_OF_SHARED = 0.11
#: The degree of the curves. A strong set's rarest genes are on in its few most active cells, which a cubic misses.
CURVE_DEGREE = 4
#: A curve counts if the two halves of the parent's genes agree on it by this many standard errors.
CURVE_Z = 8
#: Signals are noisy, so a projection leaves some of what it should remove. This fraction of it is not counted.
LEFT_BY_PROJECTION = 0.05
#: The same for a core that was picked from one set's genes, where it also leaves what is curved.
LEFT_IN_PICKED = 0.08
#: Cores of fewer genes than this, which only panels and a lowered `min_size` allow, get a fixed share of the level.
SMALL_CORE = 4
#: Chance takes all that pairs are given, and far less of larger sets' shares. At 1 / 2², 1% of noise would have a pair.
SHARE_OF_SMALL_CORES = 0.01
#: More genes than this add cost to the core test, and nothing to its verdict.
TESTED_GENES = 100

# Members

#: The fraction of a core's cohesion that puts a gene within its reach.
REACH = 0.3
#: Fewer free genes than this give too noisy a median to correct τ by.
FEWEST_FREE_GENES = 50
