"""Every budget of the default search, from the first sample to the final fits.

A search runs in *stages*: on a large table it begins on a sample, and the leaders are *promoted* to
more and more rows. Work is counted in *effort*: matrix decompositions, as each family's ``effort``
method reports them, and never in seconds. So without a timeout, a search does not depend on the
machine's speed. The user's option ``effort`` picks a ``Spending``. A family is *named* if the user
listed it, and has a *bag* if its final fit is a mean of fits on several folds, as the trees' is.
``docs/methods.md`` says how a budget earns its place.
"""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True, kw_only=True)
class Spending:
    """What the user's ``effort`` sets here. Each family adapts its own starts and fits too.

    Attributes:
        tuning: The factor on the first stage's budgets for refining and exploring.
        both_scales: Whether on a sample too, a costly family tries both y and its best transform.
        finalists: The most candidates that are promoted to all the rows. On a large table, it is
            also how many of the best-ranked are offered to the blend.
        further_bags: Candidates of a bagged family that join the blend, beyond the usual ones.
        screens_bags: Whether a bag is skipped if one quick fit of it adds little to the blend.
        compared_rows: Up to these, each default family is fitted for the model's comparison.
    """

    tuning: float
    both_scales: bool
    finalists: int
    further_bags: int
    screens_bags: bool
    compared_rows: float


EFFORTS = {
    "quick": Spending(
        tuning=0, both_scales=False, finalists=2, further_bags=0, screens_bags=True, compared_rows=0
    ),
    "default": Spending(
        tuning=1,
        both_scales=True,
        finalists=3,
        further_bags=0,
        screens_bags=True,
        compared_rows=10_000,
    ),
    "thorough": Spending(
        tuning=3,
        both_scales=True,
        finalists=6,
        further_bags=1,
        screens_bags=False,
        compared_rows=100_000,
    ),
}

# The rows of each stage.
SAMPLE_ROWS = 800  # in the first stage
SMALL_TABLE = 2 * SAMPLE_ROWS  # a table of up to these rows has one stage, on all of them
GROWTH = 6  # the factor from one sample to the next, for a family that is searched alone
WIDE_GROWTH = 30  # the same for families that are searched together, where a stage costs more
LEAST_STEP = 4  # for those, a later sample is skipped unless the table is this many times larger

# The first stage.
SMALL_SPACE = 32  # on a small table, a space of up to this many candidates is tried whole
REFINE = 4  # effort for moving the leaders' settings, before the factors below
EXPLORE = 2  # effort for Optuna's sampler, for each unit by which such a factor exceeds 1
CHEAP_ROWS, CHEAP_LIMIT = 400, 3  # for the default families the factor is (400/rows)², from 1 to 3
NAMED_FACTOR, NAMED_FACTOR_SAMPLED = 10, 3  # for a named family: on all the rows, and on a sample
WIDTH = 4  # the sampler's proposals in one batch, unless there are more workers
PATIENCE = 2  # batches without a gain, after which the sampler stops
GAIN = 0.25  # nats by which a batch must lower the best score, to count as a gain
SMALL_GAIN = 0.05  # nats by which a round of moves must lower it, to earn another round
# A family is tuned if it trails the leader by no more than REACH + REACH_BY_ROOT·√rows nats. With
# trials to spare, REACH_BY_ROW·rows is added to that.
REACH, REACH_BY_ROOT, REACH_BY_ROW = 5, 0.75, 0.05

# Promotion.
COSTLY = 4  # a candidate of more effort starts after the others, and is not retuned on more rows
# For a stage of up to these rows: how many leaders enter it, and the effort to retune a named one.
PROMOTION = ((10_000, 6, 12), (50_000, 3, 4), (inf, 2, 0))
OF_ONE_FAMILY = 2 / 3  # the share of the finalists' places that one family alone may fill
# A candidate is promoted if it trails by no more than REACH plus these nats a row: among several
# families, and in a family that is searched alone.
CLOSING, CLOSING_ALONE = 0.15, 0.01
# Above HUGE_TABLE rows, a family whose starts are all costly is promoted only if it leads the
# others by CLEAR_LEAD nats a row, which is about the share by which its error is lower.
HUGE_TABLE, CLEAR_LEAD = 96_000, 0.05
REWEIGHTED = 8  # HUGE_TABLE is this many times lower if fits take reweighted least squares

# If the user sets the number of trials.
KEPT_SHARE = 0.25  # the share of them that is kept for the stages after the first
LEAST_TRIALS = 3  # that each stage needs; with fewer, there is one stage, on all the rows

# If the user sets a timeout.
LIGHT_CELLS = 1_000_000  # rows times columns times outputs, up to which trials may hurry to meet it
KEPT_FOR_ALL_ROWS = 0.25  # the share that is kept, until some candidate is ranked on all the rows
# The search leaves time for a bag: this many times what its candidate took to rank, at most this
# share of the timeout.
BAG_OVER_RANK, KEPT_FOR_BAGS = 4, 0.6
# It also leaves time for so many calls of the user's scorer, at most this share.
SCORER_CALLS, KEPT_FOR_SCORER = 20, 0.5
OVERRUN = 0.1  # the share of it by which the final fits may run late
LEAST_SECONDS = 0.3  # that the winner's final fit may plan for, even if the time is up
