"""Every tolerance of the exact solvers, and why it has its size (mathematics.md §13).

u = 1.1e-16 is the rounding of one float64 operation. Solvers see gains within ±1 and weights up
to 1. The *spread* is what the best ranking under no rules is worth more than the worst.
"""

# What a proof may leave open, as shares of the spread (§9). States within PROOF_SLACK of the
# incumbent are dropped, or else ties would never close; slack and rounding together stay under
# OPTIMALITY, which is what OPTIMAL promises.
OPTIMALITY = 1e-9
PROOF_SLACK = 1e-10
FINEST_RESOLUTION = 1e-5  # beside outliers both shrink, but PROOF_SLACK times this is 9u
# A bound is a sum of values, and of multipliers times counts and penalties that mostly cancel.
# Each of those large terms is rounded about 4 times, and the values lose about 9u of the spread.
TERM_ROUNDING = 4e-16
VALUE_ROUNDING = 1e-15
# A sum of n values within ±1 is off by n²u / 2 at worst, and a threshold stands a hundredth of the
# spread from the rankings that it parts (§6). So one under this times n² is taken to be 1.
LEAST_SPREAD = 1e-13
# Weighted violations are whole numbers in floats, which count singly up to 2^53.
MOST_VIOLATION = 2.0**50

# The item search (§20) sums a few terms for each position, each rounded once. Times n and the sum
# of the terms' sizes, this allows for nine roundings of that whole sum at every position.
ITEM_ROUNDING = 1e-15

# The short cuts (§11) sum at most 62 values within ±1, which loses under 62² u = 4e-13.
BRANCH_TIE = 1e-11  # a branch must win by more than that, and what it skips is under PROOF_SLACK
GRAPH_TIE = 1e-8  # above PROOF_SLACK of the widest spread, 80, so the search would choose alike
# The band sums whole numbers of 2^-46 at the coarsest. So it loses 1,024 · 2^-46 = 1.5e-11 at
# most, and still tells gains 1.5e-11 apart at the lightest position.
BAND_LONGEST = 1024
BAND_LEAST_WEIGHT = 1e-3

# Outlying scores (§12). A step is outlying if it is this many times all smaller ones together, so
# what is left widens the ordinary scores' tolerance by no more than that.
OUTLYING = 300.0
STEP_NOISE = 2e-15  # of a score: 18u, which covers the few operations that made it
# Narrowed, a step is still this many times all below it; the margin is raised by the same factor
# while it is too small. At the widest, rounding is 1e-8 of the ordinary scores.
FIRST_MARGIN = 1e2
WIDEST_MARGIN = 1e8
EQUAL_REWARD = 1e-13  # of a tier's fall: two sums of up to 1,000 equal weights differ by less
TILT = 1e-6  # of a step: far over PROOF_SLACK, and under the gaps of DCG's first 5,000 weights

# HiGHS's tolerances are absolute, and 1e-6 at the widest. With the largest regret scaled to
# HIGHS_SPAN, HIGHS_TOLERANCE is a tenth of PROOF_SLACK. Beside outliers the span grows, to keep the
# ordinary scores' share over 1e3, but only until its own rounding is 1e-6.
HIGHS_SPAN = 1e6
HIGHS_WIDEST_SPAN = 1e10
HIGHS_TOLERANCE = 1e-5
HIGHS_BOUND_MARGIN = OPTIMALITY * HIGHS_SPAN  # what a bound from an unfinished search is raised by

# A matrix counts as Monge if it is so but for 16 roundings of its largest cell, as long as that is
# a small share of its range: for float64, a tenth of PROOF_SLACK.
MONGE_ROUNDING = {"float64": (2.0**-49, 1e-11), "float32": (2.0**-20, 1e-5)}
PRODUCT_ROUNDING = 2.0**-50  # 8u: a product, and the quotient and product that rebuild it

# The dual simplex (§10). Any multipliers give a valid bound, so these can cost only time.
PIVOT_NOISE = 1e-7  # a basis of 0s and 1s has an inverse of simple fractions: less is drift
TIE_BREAK = 1e-9  # of the largest slope: far above its rounding, and stops tied scores cycling

# FA*IR's chances come from n products and sums, so they are off by 4nu of themselves at worst,
# which is under this up to n = 20,000, and as a rule by 4u√n. Closer chances are taken as equal.
CHANCE_ROUNDING = 1e-11
NEGLIGIBLE_CHANCE = 1e-14  # of alpha: the mass left out of a convolution, far below that rounding

# Sums (§19). One with a fraction among its terms may pass its bound by this share of their sizes.
# Each term and the bound were rounded by u on their way into floats, and the sum by u for each
# term at worst. The rest is room for the arithmetic that made the terms.
SUM_TOLERANCE = 1e-12
# Whole numbers whose sizes sum to less than this are added exactly, with a bit to spare.
KNAPSACK_EXACT_SUMS = 2.0**52
# A choice's loss comes from a few operations on its item's terms, and a cell of a table from n sums
# of up to n such terms. So a loss is off by under this times (n + 4)² of the largest item's terms.
KNAPSACK_ROUNDING = 2.2e-16
