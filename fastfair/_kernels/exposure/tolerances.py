"""The tolerances of exposure, and why each has its size. u = 1.1e-16 is one rounding."""

# A total counts as within a bound if it is within this share of it. Summing k weights in another
# order moves the sum by at most k u of itself, and typically by sqrt(k) u: under a quarter of this
# up to 2e6 positions in one group at worst, and 5e12 typically. Solvers aim within a half or a
# quarter of it, so that an audit, which sums anew, agrees with them.
BOUND_TOLERANCE = 1e-9

# Two values count as equal if they differ by this share of the sum of their terms' sizes. Each is a
# sum of n products, off by at most (n + 1) u of that, so this covers lists of 4,000.
VALUE_TOLERANCE = 1e-12

# Totals that whole positions can give are sums of at most 18 weights, so off by 18 u = 2e-15. A
# proof's sum over a batch is pairwise, so off by log2(positions) u = 4e-15 of all the exposure.
SUM_ROUNDING = 1e-13

# A move must gain this share of a spread times a weight. Its gain is a dozen terms of about that
# size, and with prices of 1,000 spreads still off by only 1e-12, so moves cannot go in circles.
LEAST_MOVE = 1e-11

# No promise rests on this. It tells progress, or a bug, from the tolerances above: a bound that is
# met to BOUND_TOLERANCE is worth 1e-9 of the priced exposure, a thousandth of this.
SLIGHT = 1e-6

# Grades that are told apart by a little noise look just like scores with a mask added to some. So
# an outlying step with several values under it must also be this wide, as that of -1e4 is.
LEAST_MASK = 1e3

# HiGHS holds a row to 1e-6. With the heaviest position scaled to this, that is a tenth of
# BOUND_TOLERANCE of one position.
HIGHS_HEAVIEST = 1e4
