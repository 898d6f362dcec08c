"""The constants that tune decisions. A policy reads them from its `Situation`."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Every seeded result depends on these defaults. A "share" is one of the budget."""

    # The pilot.
    #: A dear pilot starts within this share, and grows only while a larger subset should pay.
    first_pilot_share: float = 0.25
    #: It never grows past this share for the sake of a larger subset.
    longest_pilot_share: float = 0.6
    #: Pilot runs of models outside the best subset are wasted, so they stop at this share.
    outsiders_share: float = 0.03
    #: Past these rows a pilot grows by a quarter, since one more row hardly changes a decision.
    row_by_row: int = 30
    #: `aetc` and `bayes` decide at every row, as the paper does, until that takes too long.
    row_by_row_as_published: int = 2000
    #: Under `rounds=` a pilot cannot grow, so it takes this share, or half with a round to spare.
    whole_pilot_share: float = 0.25
    #: It takes up to this one where fewer rows could not judge all the models together.
    dear_pilot_share: float = 0.45

    # Choosing the chain.
    #: Misses that no row has shown. They keep a chance perfect fit of ties from ending the pilot.
    unseen_misses: float = 0.5
    #: Reordering must cut the loss to this part; smaller gains are mostly the noise of the d_j.
    clear_gain: float = 0.97
    #: A posterior without a closed form is dear, so only this many leading subsets get one.
    leading_subsets: int = 3
    #: On Sobol rows variances are taken to fall as N^-rate: between independent rows and the best.
    sobol_rate: int = 2
    #: Dropped models keep up with the trusted one within this share, so a misjudgement can mend.
    carried_share: float = 0.02
    #: A loss that grows by this factor suggests that a dropped model is needed after all.
    surprise: float = 2.5
    #: Dropped models may then catch up within this share.
    readmitted_share: float = 0.12

    # The stages.
    #: The part of the planned runs made by the end of each stage, so that early plans risk little.
    stages: tuple[float, ...] = (0.1, 0.3, 0.6, 1.0)
    #: The most that the trusted runs grow between two plans, as a plan on few rows is rough.
    trusted_growth: float = 3
    #: Below these rows a regressor, the trusted link's error falls much faster than 1/N.
    short_rows_per_term: int = 6
    #: So its plan asks for too many, and is followed in steps of this factor.
    short_growth: float = 1.3
    #: Further trusted runs above this share come before the last stage: they may meet a tail.
    unsettled_share: float = 0.05

    # Floors under the runs, since a few rows can hide a tail or a kink.
    #: The trusted rows for each regressor, counting at least `least_terms` of them.
    rows_per_term: int = 10
    least_terms: int = 4
    #: The trusted rows get at least this share, so that their floor grows with the budget.
    least_trusted_share: float = 0.04
    #: Those two floors take at most this share.
    floor_share: float = 0.1
    #: An exact fit is more often an unmet kink than a cheap copy, so it is tested on this share.
    exact_fit_share: float = 0.5
    #: Each cheap link gets this share, so that it cannot understate itself for good.
    cheap_link_share: float = 0.04
    #: On these rows a link has shown its tails, and those two floors stop.
    enough_rows: int = 1000
    #: With input terms a cheap model keeps this part of each stage's plan. However smooth it looks,
    #: only its runs can meet a rare jump, and the first few per cent that move gain the most.
    kept_cheap_share: float = 0.95

    # The variances that a plan assumes. Too few runs cost more than too many.
    #: A variance with nu degrees of freedom is usually too low: it counts (1 + doubt/nu) times.
    doubt: float = 15
    #: On N trusted rows a tail may leave no trace in nu: k2 counts 1 + (tail_rows/N)^2 times.
    tail_rows: float = 20
    #: Cheap runs with this many times the usual leverage lie where no residual tests the line.
    reach: float = 1.5
    #: k2 then counts extrapolation * reach^2 times.
    extrapolation: float = 30
    #: All of these together raise k2 at most so many times.
    most_caution: float = math.inf

    #: Under a target, the mean keeps this weight, since a tail's variances rest on a few rows.
    mean_share: float = 0.25

    # The baselines.
    #: `mfmc` pays for its correlations with this share, within these rows.
    mfmc_pilot_share: float = 0.1
    mfmc_pilot_rows: tuple[int, int] = (5, 100)
    #: `mc` runs these first, so that a broken model shows before the budget is committed.
    trial_rows: int = 16

    # The working budget.
    #: A variance from fewer trusted runs is too often small by chance for `tolerance` to stop on.
    first_tolerance_rows: int = 30
    #: Each rise is large enough to end soon, and small enough not to overshoot on a rough error.
    tolerance_growth: tuple[float, float] = (1.15, 4.0)
    #: The trusted runs grow by this part while only what they have not met keeps a study going.
    checking_growth: float = 0.3
    #: With measured costs the first round commits this share, as its costs come from two runs.
    first_timed_share: float = 0.15
    #: Later rounds commit this part of what is left, since runs may yet turn slower.
    timed_share: float = 0.6
    #: Less than this share is not worth the risk of overshooting.
    timed_rest_share: float = 0.05
    #: On many workers every timed run may be a first call. Timing then goes on, up to this share.
    timing_share: float = 0.05
