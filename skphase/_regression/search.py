"""The search for the start from which a regression's final ascent climbs.

The likelihood has many local optima. In each round the effect proposes starts. The random
ones are screened by a short ascent on a few rows. The survivors, the fitted starts and the
best fit so far are then compared after a short ascent on many rows.

A few rows can misjudge a whole kind of start, such as those with a fast phase for the earliest
values. So an effect may also let outsiders through: the best starts unlike the leaders.

The sizes, step counts and margins here trade time against the chance of the best optimum,
and were chosen by experiment.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skphase._fitting.batch import Batch
from skphase._fitting.optimize.search import distinct_best
from skphase._fitting.problem import Problem
from skphase._regression.objective import RegressionObjective
from skphase._regression.proposals import Proposals, Starts
from skphase._utils.typing import Array

#: Random starts are screened on about this many rows.
SCREENING_ROWS = 600
#: But the screening has at least this many rows for each coefficient.
ROWS_PER_COEFFICIENT = 10
#: The finalists are compared on about this many rows at most.
COMPARISON_ROWS = 25_000
# Quasi-Newton steps in the comparison.
_COMPARISON_STEPS = 20
# At most so many random starts survive the screening.
_N_FINALISTS = 3
# The search ends after so many rounds, even if it still gains.
_MAX_ROUNDS = 5
# A difference in the total log-likelihood counts as progress from this size on.
_MIN_GAIN = 0.25
# A start that trails by this total log-likelihood in the screening may yet win on all rows.
_MAX_DEFICIT = 2.0
# The same for an outsider.
_MAX_OUTSIDER_DEFICIT = 15.0
# An outsider differs from each leader by more than this in some log rate.
_OUTSIDER_DISTANCE = 1.0


def _outsiders(
    batch: Batch, totals: Array, leaders: list[int], count: int
) -> list[int]:
    """The indices of up to `count` best members unlike the `leaders` and each other."""
    log_rates = np.sort(np.log(batch.rates.sum(axis=2)))
    hopeful = totals > totals.max() - _MAX_OUTSIDER_DEFICIT
    outsiders: list[int] = []
    while len(outsiders) < count:
        gaps = np.abs(log_rates[:, None] - log_rates[leaders + outsiders]).max(axis=2)
        unlike = hopeful & (gaps > _OUTSIDER_DISTANCE).all(axis=1)
        if not unlike.any():
            break
        outsiders.append(int(np.where(unlike, totals, -np.inf).argmax()))
    return outsiders


@dataclass(frozen=True)
class StartSearch:
    """The rounds of one search."""

    #: A fit without features, whose search runs the short ascents.
    problem: Problem
    #: The objective on a few rows.
    screening: RegressionObjective
    #: The objective on many rows.
    comparison: RegressionObjective
    #: The number of rows in the whole data.
    n_cases: int
    #: The sum of their weights.
    total_weight: float
    #: Takes the name of a stage and its mean log-likelihood.
    report: Callable[[str, float], None]

    def best_start(self, proposals: Proposals) -> Batch:
        """The best fit of all rounds, as a batch of one."""
        best = None
        best_value = -np.inf
        patience = proposals.patience
        starts = proposals.first_round()
        for number in range(1, _MAX_ROUNDS + 1):
            if best is not None:
                starts = proposals.next_round(best)

            gain = 0.0
            finalists = self._finalists(proposals, starts, best)
            if finalists is not None:
                finalists, values = self.problem.search.run(
                    finalists,
                    0,
                    _COMPARISON_STEPS,
                    proposals.for_search(self.comparison),
                )
                self.report(f"round {number}: best of {finalists.size}", values.max())
                gain = values.max() - best_value
                best_value = values.max()
                best = finalists.take([values.argmax()])

            progressed = gain * min(self.total_weight, COMPARISON_ROWS) > _MIN_GAIN
            if not progressed:
                patience -= 1
            if patience == 0:
                break
        assert best is not None
        return best

    def _finalists(
        self, proposals: Proposals, starts: Starts, best: Batch | None
    ) -> Batch | None:
        """The starts to compare, with the `best` so far; None if it has no challenger."""
        finalists = []
        if starts.fitted is not None:
            finalists.append(starts.fitted)
        if starts.random is not None:
            survivors = self._screen(proposals, starts.random, best)
            if survivors is not None:
                finalists.append(survivors)
        if not finalists:
            return None
        if best is not None:
            finalists.append(best)
        return Batch.join(finalists)

    def _screen(
        self, proposals: Proposals, starts: Batch, best: Batch | None
    ) -> Batch | None:
        """The survivors of a short ascent on a few rows, except for copies of `best`."""
        batch = starts if best is None else Batch.join([starts, best])
        objective = proposals.for_search(self.screening)
        for n_steps in proposals.screening_steps:
            batch, values = self.problem.search.run(batch, 0, n_steps, objective)
        totals = values * min(self.total_weight, SCREENING_ROWS)
        dropped = totals < totals.max() - _MAX_DEFICIT
        if best is not None:
            lead = totals - totals[-1]
            differs_from_best = np.abs(lead) > _MIN_GAIN
            # The more an ascent on all rows costs, the more a start must promise.
            share_of_rows = len(self.screening.cases) / self.n_cases
            trails_best = lead < -_MAX_DEFICIT * share_of_rows
            dropped |= trails_best | ~differs_from_best

        kept = np.flatnonzero(~dropped)
        ranked = distinct_best(batch.take(kept), values[kept], _N_FINALISTS)
        survivors = [int(kept[place]) for place in ranked]
        leaders = survivors if best is None else [*survivors, batch.size - 1]
        survivors += _outsiders(batch, totals, leaders, proposals.n_outsiders)
        return batch.take(survivors) if survivors else None
