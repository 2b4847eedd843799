"""The tuning constants of the tree of sets. docs/constants.md has their effects, and `nesting` defines the measures.

Read them as ``constants.NAME`` at the time of the call, so that tests/benchmarks/constants.py can vary them.
"""

# What every link needs

#: Planted children have a containment near 1, or 0.65 if their activity is strongly graded. Unrelated sets have 0.
LEAST_CONTAINMENT = 0.6
#: The parent's median gene rises in the child's cells by at least this fraction of its rise in the parent's own, so
#: that a few shared genes make no link.
LEAST_AGREEMENT = 0.5
#: A child has at most this fraction of its parent's breadth, so that two sets of the same cells stand side by side.
MOST_RELATIVE_BREADTH = 0.8
#: A set that is on in more than this fraction of the cells would contain every other, so it is not a parent.
MOST_PARENT_BREADTH = 0.9
#: The chance of any link between independent sets is held below this.
FALSE_LINK_CHANCE = 0.01

# Graded sets, such as the ribosomal genes, are high in many kinds of cell. So a link needs one of two things more.

#: Either the parent has two distinct states, with at least this clarity,
CLEAR_PARENT = 0.9
#: and it holds the child with at least this containment.
CONTAINMENT_IN_CLEAR_PARENT = 0.75
#: Or the two sets' chances of being on have at least this correlation,
CLOSE_CORRELATION = 0.3
#: and the parent has at least this fraction of the child's clarity.
LEAST_RELATIVE_CLARITY = 0.85

# The fit of the on and off states. Beyond these numbers it only costs more.

#: Only this many of a core's best genes are counted.
MOST_GENES = 100
#: The cells are grouped into this many bins of log depth.
DEPTH_BINS = 32
#: EM stops for a set once the cells' chances move, in all, by less than this fraction of the cells that are on.
TOLERANCE = 1e-3
#: It also stops after this many steps.
MOST_STEPS = 50
