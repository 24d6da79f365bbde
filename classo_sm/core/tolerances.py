"""The tolerances that several modules share. One that a single module uses stands at its top.

Double precision carries 16 digits, and cross-products square a condition number, so about
8 digits are what a length can be trusted to.
"""

# Columns explain a vector exactly when they leave less than this share of its length.
REPRODUCED = 1e-8
# Columns of equal length are collinear when a combination is shorter than this share of them.
COLLINEAR = 1e-9
# The noise is never taken as less than this share of the outcome, so a penalty stays positive.
LEAST_NOISE = 1e-10
# An eigenvalue of a matrix with unit diagonal is zero within this: eigh's error grows with size.
ZERO_EIGENVALUE = 1e-10
# A column takes part in a combination when its weight is above this share of the largest.
INVOLVED = 1e-6
# A leverage within this of 1 means that the rows fit only themselves.
WHOLE_LEVERAGE = 1e-9
# Times within this share of their size are tied: one age less another loses half its digits.
SAME_TIME = 1.5e-8
# P-values are raised to this before a quantile is taken, which is then finite.
LEAST_PVALUE = 1e-300
