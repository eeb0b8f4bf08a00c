"""Every budget of the default search, from the first sample to the blend.

Work is counted in *effort*: decompositions of a hat, as each family's ``effort`` reports them, and
never in seconds. So a search does not depend on the machine. ``docs/methods.md`` says how a budget
earns its place.
"""

from math import inf

# Rows. A large table is searched on a sample, and the leaders are promoted to more and more rows.
SAMPLE_ROWS = 800  # the first rung
SMALL_TABLE = 2 * SAMPLE_ROWS  # up to which there is no other
GROWTH = 6  # from one rung to the next, for a named family, which is retuned on each
WIDE_GROWTH = 30  # the same for the default families, as a rung costs each of them much
LEAST_STEP = 4  # such a rung is left out unless the table is this much larger still

# Effort on the first rung.
SMALL_SPACE = 32  # candidates that are all tried on a small table
REFINE, EXPLORE = 4, 2  # for moving the leaders' settings, and for Optuna's sampler
CHEAP_ROWS, CHEAP_LIMIT = 400, 3  # both grow as (these rows/n)², up to this factor
ALONE, ALONE_SAMPLED = 10, 3  # their factors for a named family, on a small table and on a sample
WIDTH = 4  # proposals in a batch, unless there are more workers
PATIENCE = 2  # batches that gain nothing before exploring stops
GAIN, SMALL_GAIN = 0.25, 0.05  # nats that earn another batch, and another round of moves
# Tuning may close a gap of these nats, plus this multiple of √rows; with trials to spare, also this
# much a row.
REACH, REACH_BY_ROOT, REACH_BY_ROW = 5, 0.75, 0.05

# Promotion.
COSTLY = 4  # the effort above which a candidate starts late, and is not retuned on more rows
# Up to these rows: how many leaders are promoted, and the effort of retuning a named family.
PROMOTION = ((10_000, 6, 12), (50_000, 3, 4), (inf, 2, 0))
FINALISTS, OF_ONE_FAMILY = 3, 2  # the most that are ranked on all the rows; among default families
CLOSING, CLOSING_ALONE = 0.15, 0.01  # nats a row that more rows may close: between families, in one
# Above these rows, a family that has only costly starts must lead by these nats a row, which is
# about the share by which its error is lower.
HUGE_TABLE, CLEAR_LEAD = 96_000, 0.05
REWEIGHTED = 8  # times as dear as least squares is a trial under a loss that drives the fit

# A set number of trials.
KEPT_SHARE = 0.25  # of them, for the rungs after the first
LEAST_TRIALS = 3  # for each rung; with fewer, every trial has all the rows

# The blend.
BLEND_ROWS, MEMBERS, FEW_MEMBERS = 2000, 16, 3  # members by rank, up to these rows and beyond
NEAR, NEAR_BY_ROW = 10, 0.25  # nats that a member may be behind the winner
BAGS_FOR_LABELS = 2  # of a family such as the trees; numbers get one
PROMISING = 0.2  # the share of a mixture of two that its quick fit must earn, to be bagged
DEAR_BAG = 100_000  # rows times classes but one, from which that holds for labels too

# A timeout, in shares of it.
KEPT_FOR_BAGS = 0.25  # the search ends this much earlier, since a bag is fitted after it
OVERRUN = 0.1  # by which the finalists' fits may pass it
LEAST_SECONDS = 1.0  # that the first finalist has in any case
