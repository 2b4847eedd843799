"""Every tuning constant of the default method, in the order of its steps.

``tests/benchmarks/constants.py`` halves and doubles each; docs/constants.md has the effects.
"""

# Seeds

#: A pair is significant at the level where chance gives this many per gene. Weaker ones fail the first update.
CHANCE_PAIRS = 0.01
#: How many partners a gene keeps. It bounds memory by the number of genes, not its square.
PARTNERS = 48
#: A gene tied to a stronger seed by this part of the seed's own association would lead to the same core.
COVERED = 0.5
#: Principal axes seed the sets that are too weak for any pair to be significant. Later rounds bring up more.
AXES = 16
#: Steps of the power method in each round. Each is a pass, and a seed needs only the rough direction.
POWER_STEPS = 4
#: Steps of the rotation that gives each set an axis of its own. They need no pass.
VARIMAX_STEPS = 20
#: The genes at one end of an axis that make a seed: enough for their signal to stand out from one gene's noise.
AXIS_GENES = 30

# Searches

#: The most genes in the pool, whose matrix takes 2 bytes a pair.
POOL_GENES = 4096
#: A seed from an axis brings this many genes into the pool, for a weak set to grow into.
NEAREST_GENES = 200
#: A program led by two or three markers would shrink to those. So this many genes stay whatever the tightness,
KEEP_BEST = 10
#: if they have this part of the best one's association.
LEAST_PART = 0.3
#: The strict search allows this part of the slack 1 − tightness, and stops at programs that the other drifts past.
STRICT_SLACK = 0.4
#: Walks whose sets have this Jaccard index go on as one, since they nearly always end alike.
NEARLY_MET = 0.6
#: Most walks end at an exact fixed point, or a few updates from one. The rest drift for dozens, each of them a pass.
GROWING_STEPS = 4
#: With many cells, hundreds of negligible sets are significant. One is faint below this shared variance,
FAINT_VARIANCE = 0.5
#: if it is also below this part of the largest that a walk of the first round has.
FAINT_PART = 0.04
#: The pool may lack genes of a weak set, but holds at least this part of its shared variance.
POOLED_PART = 0.5

# Selection

#: Cores of one round are variants of one program if they share this part of the smaller one.
SAME_SET = 0.5
#: A core blends two programs, such as a type and its subtype, if two parts of it keep this much given each other.
BLEND_PART = 0.5
#: Each holds this part of its genes. Smaller ones are one program's rarest genes, or a few that met by chance.
BLEND_SIZE = 0.2
#: A core is no news if this part of it lies in an earlier round's.
INSIDE = 0.8
#: The part of its cohesion that a core must keep given its rivals.
OWN_PART = 0.3
#: A core is background if the typical free gene follows it by this part of what its own genes do.
BACKGROUND_PART = 0.1
#: Genes of like rate agree this well in their association with an echo. A type, commoner than its subtypes, has less.
ECHO_CORRELATION = 0.9
#: An echo has this part of its genes within one set's reach. A rival cell type follows that set's rates as well.
ECHO_INSIDE = 0.5
#: The correlation needs this many genes to mean anything. Fewer reach it by chance, which costs sets on panels.
FEWEST_TO_CORRELATE = 11
#: A core with this part of its genes within one set's reach counts as picked from among them.
PICKED_INSIDE = 0.9
#: Such a core is the set's remainder if its activity has under this part of its variance to itself. Noise gives 0.2.
REMAINDER_PART = 0.25
#: More genes than this add cost to the core test, and nothing to its verdict.
TESTED_GENES = 100

# Members

#: The part of a core's cohesion that puts a gene within its reach.
REACH = 0.3
#: Fewer free genes than this give too noisy a median to correct τ by.
FEWEST_FREE_GENES = 50
