"""Check a regression through its residuals: the values of the same rank under the baseline.

Under the right model they follow the baseline, whatever the features. A flexible baseline
fits them nearly always when they are pooled, so they are also compared across the rows'
predictions, in five *bands* of equal weight by the predicted median.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.tail_rows import event_quantile
from skphase._data.terms import Ends, Resolution, RowTerms
from skphase._inspection.dates import DATES, dates_finding
from skphase._inspection.diagnosis import Diagnosis
from skphase._inspection.examination import Remedies, examine, mass_below
from skphase._inspection.exceedances import SIGNIFICANT, ExceedanceCounter
from skphase._regression.conditional import ConditionalLaws
from skphase._regression.far_predictions import far_predictions_finding
from skphase._utils.typing import Array

# What a diagnosis advises, in the terms of a regression.
_REMEDIES = Remedies(
    tail="These are residuals. Try AutoPHEstimator as the baseline, or another family.",
    narrow='Set loc, or use IPHEstimator with "weibull" or "gompertz", or AutoPHEstimator.',
    body="Use more phases or AutoPHEstimator; if values were rounded, pass rounding=.",
    few_events="Far predicted quantiles tend to be too low: take intervals from bootstrap.",
)
# The same, where the baseline was chosen automatically.
_REMEDIES_AFTER_CHOICE = _REMEDIES._replace(
    tail="These are residuals. Try another effect, or pass other families as candidates.",
    narrow="Set loc, or pass other candidates.",
    body="If values were rounded, pass rounding=; or pass candidates with more phases.",
)
# The names of the bands, in the order of their predicted medians.
_BANDS = ("lowest", "second", "middle", "fourth", "highest")
# Each band is compared with the baseline at these quantiles of all residuals.
_LEVELS = (0.1, 0.5, 0.9)
# A smaller gap between a band's expected and observed shares is too slight to report.
_MIN_GAP = 0.05


class _Misfit(NamedTuple):
    """A band whose share of residuals above `threshold` is not the expected one.

    Misfits compare by their first field, the size of the gap in standard deviations.
    """

    significance: float
    band: int
    threshold: float
    expected_share: float
    observed_share: float


class Residuals(NamedTuple):
    """The `terms` and `weights` of n rows, and the `laws` at their `predictors` (K, n)."""

    laws: ConditionalLaws
    predictors: Array
    terms: RowTerms
    weights: Array

    def rows(self) -> Rows:
        """The residuals, measured from the left end, of the rows that have weight."""
        seen = self.terms.seen
        window = self.terms.window
        with np.errstate(all="ignore"):
            lower = self.laws.residuals(seen.lower, self.predictors)
            upper = self.laws.residuals(seen.upper, self.predictors)
            entry = self.laws.residuals(window.lower, self.predictors)
            cutoff = self.laws.residuals(window.upper, self.predictors)
        # Each end has its own rounding, which must not change the kind of row.
        lower = np.maximum(lower, entry)
        upper = np.where(seen.density, lower, np.maximum(upper, lower))
        cutoff = np.maximum(cutoff, upper)
        rows = Rows(lower, upper, entry, cutoff, self.weights)
        return rows.select(self.weights > 0)

    def diagnose(self, erlang_phases: int | None, chosen: str | None) -> Diagnosis:
        """The diagnosis of the pooled residuals, with the findings that need the features.

        `chosen` names the baseline, if it was chosen automatically.
        """
        remedies = _REMEDIES if chosen is None else _REMEDIES_AFTER_CHOICE
        rows = self.rows()
        resolution = Resolution.of(rows)
        pooled = examine(self.laws.baseline, rows, resolution, erlang_phases, remedies)
        causes = dict(pooled.causes)
        # These two are judged on the values themselves.
        causes.pop("mass below", None)
        causes.pop(DATES, None)
        causes |= self._mass_below()
        causes |= dates_finding(self._values())
        causes |= self._misfit_across_bands(rows, resolution)
        with np.errstate(all="ignore"):
            causes |= far_predictions_finding(
                self.laws, self.predictors, self.terms.seen, self.weights
            )
        heading = "" if chosen is None else f"The chosen baseline: {chosen}"
        return replace(pooled, causes=causes, _heading=heading)

    def _values(self) -> Rows:
        """The rows that have weight, as they are."""
        rows = Rows(*self.terms.seen, *self.terms.window, self.weights)
        return rows.select(self.weights > 0)

    def _mass_below(self) -> dict[str, str]:
        """The finding, if any, that the fit expects many values below the smallest one.

        This looks at the values and not the residuals, since all rows share one left end.
        """
        window = self.terms.window
        smallest = self.terms.seen.lower[self.weights > 0].min()
        enters_below = window.lower < smallest
        below = Ends(window.lower, np.where(enters_below, smallest, np.inf))
        with np.errstate(all="ignore"):
            probabilities = np.exp(self.laws.scores(below, window, self.predictors))
        expected = float(self.weights @ np.where(enters_below, probabilities, 0.0))
        deviance = 2 * expected  # of a Poisson count of 0
        if deviance < SIGNIFICANT**2:
            return {}
        share = expected / self.weights.sum()
        return mass_below(share, self.laws.baseline._left_end + smallest)

    def _bands(self, counts: Array, total: float) -> Array:
        """The band of each row that has weight. Rows with equal medians share a band."""
        level = (1 - self.laws.mass_at_infinity) / 2
        with np.errstate(all="ignore"):
            medians = self.laws.quantiles(level, self.predictors)
        _, median_of_row = np.unique(medians[self.weights > 0], return_inverse=True)
        shares = np.bincount(median_of_row, counts) / total
        mid_ranks = np.cumsum(shares) - shares / 2
        return (len(_BANDS) * mid_ranks).astype(int)[median_of_row]

    def _misfits(self, rows: Rows, resolution: Resolution) -> list[_Misfit]:
        """Every significant and sizeable gap between a band's residuals and the baseline."""
        sample = Sample.from_rows(rows, resolution)
        bands = self._bands(rows.counts, sample.total)
        if bands.min() == bands.max():
            return []
        thresholds = [event_quantile(sample, level) for level in _LEVELS]
        misfits = []
        for band in np.unique(bands):
            in_band = rows.select(bands == band)
            size = in_band.counts.sum()
            counter = ExceedanceCounter(self.laws.baseline, in_band, resolution)
            for threshold in thresholds:
                expected, observed, score, _ = counter.at(threshold)
                sizeable = abs(observed - expected) > _MIN_GAP * size
                if sizeable and abs(score) > SIGNIFICANT:
                    misfit = _Misfit(
                        abs(score), band, threshold, expected / size, observed / size
                    )
                    misfits.append(misfit)
        return misfits

    def _misfit_across_bands(
        self, rows: Rows, resolution: Resolution
    ) -> dict[str, str]:
        """The finding, if any, that the residuals still depend on the features."""
        misfits = self._misfits(rows, resolution)
        if not misfits:
            return {}
        worst = max(misfits)
        value = self.laws.baseline._left_end + worst.threshold
        message = (
            f"The effect does not fit: in the {_BANDS[worst.band]} fifth of the rows by "
            f"predicted median, {worst.observed_share:.0%} of the residuals are above "
            f"{value:.6g}, and the fit expects {worst.expected_share:.0%}. Try "
            "another effect, or add splines or interactions to the features."
        )
        return {"features": message}
