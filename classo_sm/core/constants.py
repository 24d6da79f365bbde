"""The tuned constants of a default linear fit, each with its reason.

``docs/algorithm.md`` has them in one table, and ``benchmarks/ablation.py`` measures what each buys.
Tolerances, which only separate numbers from rounding error, are in `tolerances`.
"""

import numpy as np

# The penalty in the two equations, as a share of the quantile level. Nothing is refitted there,
# so less than the whole level keeps the shrinkage small.
PENALTY_SHARE = 0.7

# A selection may take this share of the degrees of freedom. A larger one leaves too few for the
# noise, and its penalty is multiplied by RAISE until it fits.
SATURATED = 0.75
RAISE = 1.2

# Step 1. The common factors end where an eigenvalue is this many times the next. They are shared
# by many columns, and each costs a degree of freedom, so there is at most one in this many.
FACTOR_GAP = 2.0
EIGENVALUES_PER_FACTOR = 20

# Step 2. The strict Lassos' penalty, over the universal level (Belloni, Chernozhukov and Hansen,
# 2014). At the level itself they select the largest traces of small effects, and so hide the rest.
STRICTNESS = 1.1

# Step 2. Strong controls inflate a Lasso's first estimate of the noise, and some are then missed.
# So the noise is taken from a refit, and the Lasso solved again, at most this many times.
REFITS = 4

# Steps 3 and 4. The values at which kappa's and tau's likelihoods are computed, for a mean
# eigenvalue of 1. The first stands for sparsity.
VARIANCE_RATIOS = np.concatenate([[0.0], np.geomspace(1e-2, 1e5, 29)])

# Step 3. At this p-value for a near-null direction, g is halfway to the least-squares fit.
NEAR_NULL_LEVEL = 1e-3

# Step 3, for method="dense" alone: the least kappa. Small effects can leave no trace in the target.
KAPPA_IN_FULL = 0.5

# Step 5. With no evidence of small effects, the allowance for them falls to 0 at this price.
HIGHEST_PRICE = 3.5

# Step 6. With this many rows for each control, least squares on them all costs some 5% in width,
# and is the fit. The move towards it begins at half as many.
ROWS_FOR_LEAST_SQUARES = 10

# Controls that reproduce a target are refused, unless there are this many for each dimension that
# they span. A factor's dummies have about one; many facts about a few states have more.
SURPLUS = 1.2

# Step 8. With fewer degrees of freedom, nearer none than one, a robust variance gives no test.
LEAST_DF = 0.5

# The search for curves and products, which ``docs/curves.md`` describes.

# Knots cut a variable's rows into this many parts: finely where a step is sought, and coarsely
# for the basis of a curve that was found. Towards each end the parts halve, down to the least.
SEARCHED_PARTS = 64
OFFERED_PARTS = 8
LEAST_ROWS_PAST_KNOT = 10

# A kind of candidate counts as at least this many, so that its threshold is never under 13.8.
LEAST_CANDIDATES = 1000

# A product has at most this many pieces. Higher orders are seldom found, and extrapolate wildly.
MOST_PIECES = 3

# These bound the work: the rounds, the candidates of each kind that a round builds, the chosen
# columns that it multiplies further, and the columns that one response may choose.
SEARCH_ROUNDS = 8
SHORTLIST = 40
MOST_PARENTS = 20
MOST_CHOSEN = 150

# A response chooses at most one column for this many rows, so that the noise can still be told.
ROWS_PER_CHOSEN = 5
