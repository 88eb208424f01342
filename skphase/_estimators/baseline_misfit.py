"""Whether a regression's baseline fits too badly for the coefficients' errors to be trusted.

The baseline is compared with two *smooth* laws that are fitted to its own residuals. What it
lacks of their mean log-likelihood, for each event, is its *shortfall*. That does not grow with
the sample, so a baseline that is near enough passes on any number of rows.

Robust errors forgive a moderate shortfall, except where:

- The baseline has *humps*: its log density of the log value is not concave. A few phases that
  must span many decades do that. The likelihood then has rival maxima, which no error shows.
- Many rows are censored or truncated. The baseline fills in what they hide, so a wrong one
  biases the coefficients.

The thresholds were found by simulation. Callers silence NumPy's warnings.
"""

import numpy as np

from skphase._data.rows import Rows
from skphase._data.terms import RowTerms
from skphase._data.training import TrainingData
from skphase._estimators.iph import IPHEstimator
from skphase._numerics.kernel import CDF, DENSITY
from skphase._regression.effects.scale import ScaleLaws
from skphase._utils.typing import Array
from skphase._utils.warnings import collecting
from skphase.distributions import Distribution

#: The key of the finding in ``Diagnosis.causes``.
BASELINE = "baseline"

# At most so many events are looked at, and as many right-censored rows.
_MAX_ROWS = 2000
# Chance gives a smooth law this total gain over a right baseline once in thousands of samples.
_SIGNIFICANT_GAIN = 8.0
# A law with humps has as many parameters as a smooth one, so this gain over it is rare too.
_GAIN_OVER_HUMPS = 3.0
# A smaller shortfall does no harm.
_SLIGHT_SHORTFALL = 0.03
# From this one on, rows that are hidden in part bias the coefficients,
_BIASING_SHORTFALL = 0.1
# if they are at least this share of all.
_HIDDEN_SHARE = 0.25
# A greater one is too much in any case. An exponential law falls so far short of a gamma law
# of shape 3.
_GROSS_SHORTFALL = 0.25
# A law has humps if this share of the curvature of its log density has the wrong sign.
_CONVEX_SHARE = 0.08
# The curvature is read at so many quantiles,
_N_QUANTILES = 100
# by differences with this share of the distance between the log quartiles.
_STEP = 0.01
# With fewer events for each coefficient, the features can sort rows into humps of their own.
_EVENTS_FOR_HUMPS = 40
# The model's errors are wrong if the variance of the scores is this far from the information.
_MAX_VARIANCE_RATIO = 1.5


def _subsample(rows: Rows) -> tuple[Rows, float]:
    """Some of `rows`, weighted to stand for all; and how many events they have.

    Weights count rows, and one that was scaled down still marks a row.
    """
    rng = np.random.default_rng(0)  # the same rows each time, but in no pattern
    is_event = rows.upper < np.inf
    weights = np.zeros(len(is_event))
    for part in (np.flatnonzero(is_event), np.flatnonzero(~is_event)):
        kept = rng.choice(part, min(len(part), _MAX_ROWS), replace=False)
        if len(kept):
            counts = rows.counts[kept]
            weights[kept] = counts * (rows.counts[part].sum() / counts.sum())
    n_events = np.maximum(rows.counts[is_event & (weights > 0)], 1.0).sum()
    return rows._replace(weights=weights).select(weights > 0), min(n_events, _MAX_ROWS)


def _smooth_log_likelihood(data: TrainingData, cure: bool) -> float:
    """The total of the better smooth law; -inf if neither can be fitted."""
    best = -np.inf
    for n_phases in (1, 3):
        smooth = IPHEstimator(
            n_phases,
            time_change="loglogistic",
            structure="erlang",
            cure=cure and bool((data.rows.upper == np.inf).any()),
            n_init=4,
            max_iter=100,
            tol=1e-5,
            random_state=0,
        )
        try:
            with collecting():
                best = max(best, smooth._fit_shared(data).log_likelihood_)
        except ValueError:  # as in extreme units
            continue
    return best


def _has_humps(law: Distribution) -> bool:
    """Whether the log density of the log of a draw from `law` is far from concave."""
    levels = (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES
    log_y = np.log(law._quantile(levels, CDF))
    first, third = np.quantile(log_y, [0.25, 0.75])
    around = log_y + _STEP * (third - first) * np.array([[-1.0], [0.0], [1.0]])
    log_density = law._log_function(np.exp(around).ravel(), DENSITY)
    curvatures = np.diff(log_density.reshape(around.shape), n=2, axis=0)
    convex = curvatures[curvatures > 0].sum()
    return bool(convex > _CONVEX_SHARE * np.abs(curvatures).sum())


def _scores(baseline: Distribution, data: TrainingData, shift: float) -> Array:
    """The log-likelihood of each row, with a `shift` in its log value."""
    terms = RowTerms.of(data.rows, data.resolution)
    shifts = np.full((1, len(data.rows.lower)), shift)
    scores = ScaleLaws(baseline).scores(terms.seen, terms.window, shifts)
    scores[terms.divided] -= np.log(terms.divisors)
    return scores


def _breaks_information_equality(baseline: Distribution, data: TrainingData) -> bool:
    """Whether the scores for a log scale vary more, or less, than the baseline expects."""
    step = _STEP * ScaleLaws(baseline).log_interquartile_range()
    below = _scores(baseline, data, -step)
    above = _scores(baseline, data, step)
    variance = data.rows.counts @ ((above - below) / 2) ** 2
    information = data.rows.counts @ (2 * _scores(baseline, data, 0.0) - below - above)
    return not 1 / _MAX_VARIANCE_RATIO < variance / information < _MAX_VARIANCE_RATIO


def _hidden_share(rows: Rows) -> float:
    """The share of the rows that are censored on one side, or truncated."""
    is_open = (rows.upper == np.inf) | ((rows.lower == 0) & (rows.upper > 0))
    is_truncated = (rows.entry > 0) | (rows.cutoff < np.inf)
    return float(np.average(is_open | is_truncated, weights=rows.counts))


def _cause(
    baseline: Distribution, residuals: Rows, n_coefficients: int, robust: bool
) -> str | None:
    """Why the errors cannot be trusted, as a clause; None if they can."""
    rows, n_events = _subsample(residuals)
    data = TrainingData.of(rows)
    own = rows.counts @ _scores(baseline, data, 0.0)
    smooth = _smooth_log_likelihood(data, cure=baseline._mass_at_infinity > 0)
    shortfall = (smooth - own) / rows.counts[rows.upper < np.inf].sum()
    gain = shortfall * n_events
    misfit = f"a smooth law gains {shortfall:.2g} in log-likelihood for each event"

    if _has_humps(baseline._continuous_part):
        # The best of the rival maxima flatters the baseline by up to about this much.
        flattery = _SIGNIFICANT_GAIN + n_coefficients
        all_events = np.maximum(residuals.counts, 1.0) @ (residuals.upper < np.inf)
        is_short = shortfall + flattery / all_events > _SLIGHT_SHORTFALL
        if gain > _GAIN_OVER_HUMPS and is_short:
            return (
                f"{misfit}, and the baseline's humps give the likelihood rival maxima"
            )
        if gain > -flattery and all_events < _EVENTS_FOR_HUMPS * n_coefficients:
            return (
                "it has humps that a smooth law does without, and so few events for each "
                "coefficient let the features sort rows into them by chance"
            )

    if not (gain > _SIGNIFICANT_GAIN and shortfall > _SLIGHT_SHORTFALL):
        return None
    if shortfall > _BIASING_SHORTFALL and _hidden_share(rows) > _HIDDEN_SHARE:
        return f"{misfit}, which biases the coefficients of censored or truncated rows"
    if shortfall > _GROSS_SHORTFALL:
        return misfit
    if not robust and _breaks_information_equality(baseline, data):
        return f'{misfit}, and covariance="model" assumes the baseline'
    return None


def misfit_finding(
    baseline: Distribution,
    residuals: Rows,
    n_coefficients: int,
    robust: bool,
    was_chosen: bool,
) -> dict[str, str]:
    """The finding, if any, for `residuals` that are measured from the baseline's left end.

    `n_coefficients` counts the free ones, `robust` says which errors the fit gave, and
    `was_chosen` whether the baseline was chosen automatically.
    """
    if n_coefficients == 0 or not (residuals.upper < np.inf).any():
        return {}
    cause = _cause(baseline, residuals, n_coefficients, robust)
    if cause is None:
        return {}
    remedy = "Use PHRegressor(AutoPHEstimator()), which chooses the baseline."
    if was_chosen:
        remedy = (
            "Give AutoPHEstimator other candidates or a loc, or try another effect."
        )
    sentence = (
        "The baseline fits too badly for the standard errors and p-values to be trusted: "
        f"{cause}. {remedy}"
    )
    return {BASELINE: sentence}
