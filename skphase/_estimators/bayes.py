"""The Bayesian estimator of Bladt, Gonzalez and Lauritzen (2001).

The sampler is in `skphase._mcmc`, and works in the prior's unit of time. This module
checks the input, converts to and from that unit, and judges convergence. Arrays of draws
have the leading axes (chain, sweep), and `rates` holds the exit rates in its last column.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skphase._data.columns import refuse_rows
from skphase._data.observations import packed
from skphase._data.rows import FIELDS, Rows, check_weights
from skphase._data.sample import Sample
from skphase._estimators.base import PhaseTypeDensity
from skphase._estimators.shared_text import SHARED_TEXT
from skphase._fitting.optimize.canonical import series_rates, sort_series
from skphase._fitting.optimize.structures import STRUCTURES
from skphase._inspection.examination import Remedies
from skphase._inspection.extrapolation import warn_if_extrapolated
from skphase._inspection.protocol import Comparison
from skphase._mcmc import diagnostics
from skphase._mcmc.conditionals import Conditionals
from skphase._mcmc.export import as_inference_data, row_draws
from skphase._mcmc.functionals import Sweeps, evaluate
from skphase._mcmc.gibbs import UNSEEN_PER_ROW, Draws, Gibbs
from skphase._mcmc.posterior import Posterior
from skphase._mcmc.starts import chain_starts
from skphase._numerics.chains import sub_generator
from skphase._utils.arguments import (
    check_choice,
    check_integer,
    check_jobs,
    check_real,
    make_generator,
)
from skphase._utils.docstrings import fill_docstring
from skphase._utils.optional import require
from skphase._utils.parallel import Runner
from skphase._utils.typing import Array, Seed
from skphase._utils.warnings import warn
from skphase.distributions import PhaseType, PosteriorPredictive
from skphase.priors import ConjugatePrior, HierarchicalPrior

_PRIORS = {"hierarchical": HierarchicalPrior(), "conjugate": ConjugatePrior()}

# Every sweep draws a path for every row, so larger problems would take too long.
_MAX_PHASES = 50
_MAX_ROWS = 10**6

# The customary largest R-hat of chains that agree.
_R_HAT_LIMIT = 1.1

# If the bound on unseen rows holds back a larger share of the sweeps, it shapes the result.
_MAX_HELD_SHARE = 0.05


def _convergence_trouble(held: Array, r_hat: dict[str, float]) -> str | None:
    """Why the draws may misrepresent the posterior, and the remedy; None if all is well."""
    if held.mean() > _MAX_HELD_SHARE:
        return (
            f"chains press against the limit of {UNSEEN_PER_ROW} unseen rows for each "
            "truncated row, which distorts the posterior. Fit the excess over the entry"
        )
    if max(r_hat.values()) > _R_HAT_LIMIT:
        return (
            f"chains disagree: R-hat is {r_hat['log_likelihood']:.2f} for the "
            f"log-likelihood and {r_hat['mean']:.2f} for the mean. Raise n_draws and "
            "n_warmup, or use fewer phases"
        )
    return None


def _means_above_loc(law: PosteriorPredictive, shape: tuple[int, ...]) -> Array:
    """The mean of each draw, which is its expected time in all phases, in `shape`."""
    return law._occupation.sum(axis=1).reshape(shape)


def _repeat_by_weight(rows: Rows) -> Rows:
    """Each row as many times as its integer weight says."""
    indices = np.arange(len(rows.lower)).repeat(rows.counts.astype(int))
    return rows.select(indices)


@fill_docstring(SHARED_TEXT)
class BayesPHEstimator(PhaseTypeDensity):
    """Sample the posterior of a phase-type distribution, and of any functional of it.

    This is the Gibbs sampler of Bladt, Gonzalez and Lauritzen (2001). Every row gets a
    hidden path, again and again, so the time grows with the rows, of which there may be
    a million, and weights must be integers. With entries, the prior is restricted to
    laws that leave at most 100 unseen rows for each row seen. A cutoff is refused. A fit
    keeps a copy of its rows, for `to_arviz` and the display.

    Parameters
    ----------
    n_phases : int, default=3
        The number of phases, from 1 to 50.
    structure : str, default="general"
        As in `PHEstimator`, but not "hyper_erlang", whose shapes have no conjugate
        prior. "cf1" puts the prior on rates in any order, and sorts each draw.
    loc : float, default=0.0
        A known left end of the support.
    prior : {"hierarchical", "conjugate"} or prior object, default="hierarchical"
        See `skphase.priors`. The named ones follow the scale of the data.
    sampler : {"exact", "metropolis"}, default="exact"
        How hidden paths are drawn. "metropolis" is the paper's step, and is slower.
        Censored rows and the farthest 2% are always drawn exactly.
    n_chains : int, default=4
        The number of chains. They start at the best likelihood optima found.
    n_draws : int, default=1000
        The draws kept from each chain; at least 4.
    n_warmup : int, default=200
        The sweeps discarded before those.
    column : int or str, optional
        The column to fit, where X is a table with several.
    n_jobs : int, optional
        Workers for the chains, which share one batch on small data. They never change
        the result.
    random_state : int, RandomState or Generator, optional
        Seeds the chains.
    verbose : int, default=0
        If positive, print the progress of the chains, and a line every ten seconds.

    Attributes
    ----------
    distribution_ : skphase.distributions.PosteriorPredictive
        The posterior predictive law.
    log_likelihood_draws_ : ndarray of shape (n_chains, n_draws)
        The total log-likelihood of each draw.
    r_hat_ : dict
        R-hat of the "log_likelihood" and of the "mean".
    converged_ : bool
        Whether both are at most 1.1. If not, `fit` warns.
    tail_index_ : float
        Always inf.
    resolution_ : float
        The smallest positive training value, measured from `loc`.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if X was a data frame.

    See Also
    --------
    joint_posterior : The posterior of a functional of several laws.
    Posterior : The draws of a functional, and their summaries.
    PHEstimator : The same law, fitted by maximum likelihood.

    References
    ----------
    {mcmc_paper}

    Examples
    --------
    >>> import numpy as np
    >>> from skphase import BayesPHEstimator
    >>> from skphase.risk import ruin_probability
    >>> claims = np.random.default_rng(0).exponential(size=200)
    >>> model = BayesPHEstimator(1, n_draws=200, random_state=0).fit(claims)
    >>> ruin = model.posterior(lambda law: ruin_probability(law, 1, arrival_rate=0.3))
    >>> ruin.draws.shape, round(float(ruin.mean), 1)
    ((800,), 0.2)
    """

    distribution_: PosteriorPredictive
    log_likelihood_draws_: Array
    _warmup: PosteriorPredictive | None
    # The rows in the form of `observations`, measured from loc and repeated by weight.
    _rows: Array | None

    _remedies = Remedies(
        few_events="Far quantiles rest on the prior: see their spread with posterior."
    )

    def __init__(
        self,
        n_phases: int = 3,
        *,
        structure: str = "general",
        loc: float = 0.0,
        prior: str | ConjugatePrior = "hierarchical",
        sampler: str = "exact",
        n_chains: int = 4,
        n_draws: int = 1000,
        n_warmup: int = 200,
        column: int | str | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.n_phases = n_phases
        self.structure = structure
        self.loc = loc
        self.prior = prior
        self.sampler = sampler
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.column = column
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_params(self) -> None:
        check_integer(self.n_phases, "n_phases", 1, _MAX_PHASES)
        super()._check_params()
        if check_choice(self.structure, "structure", STRUCTURES) == "hyper_erlang":
            raise ValueError(
                'structure="hyper_erlang" has no conjugate prior, since its shapes are '
                'discrete. Use "coxian", which holds every hyper-Erlang law.'
            )
        check_choice(self.sampler, "sampler", ("exact", "metropolis"))
        check_integer(self.n_chains, "n_chains", 1)
        check_integer(self.n_draws, "n_draws", diagnostics.FEWEST_DRAWS)
        check_integer(self.n_warmup, "n_warmup", 0)

    def _weigh(self, rows: Rows, sample_weight: ArrayLike | None) -> Rows:
        rows.refuse_cutoffs(type(self).__name__)
        if sample_weight is not None:
            weights = check_weights(sample_weight, len(rows.lower))
            refuse_rows(
                weights != np.round(weights),
                weights,
                "sample_weight must hold integers, as each row gets its own paths",
                "Round the weights, or use PHEstimator.",
            )
        rows = rows.weighted(sample_weight)
        total = rows.counts.sum()
        if total > _MAX_ROWS:
            raise ValueError(
                f"X has {total:.0f} rows, counting weights, and the limit is {_MAX_ROWS}. "
                "Take a subsample, or use PHEstimator."
            )
        return rows

    def _later_attributes(self) -> dict[str, Any]:
        return super()._later_attributes() | {"_warmup": None, "_rows": None}

    def _prior(self) -> ConjugatePrior:
        """The prior object that the parameter `prior` is, or names."""
        if isinstance(self.prior, ConjugatePrior):
            return self.prior
        name = check_choice(self.prior, "prior, unless a prior object,", _PRIORS)
        return _PRIORS[name]

    def _run_chains(self, sample: Sample) -> Draws:
        """The sampler's draws, with rates and log-likelihoods in the data's units."""
        prior = self._prior()
        rng = make_generator(self.random_state)
        unit = sample.median
        if prior.unit is not None:
            unit = check_real(prior.unit, "prior.unit", 0.0)
        structure = STRUCTURES[self.structure]
        n_phases = int(self.n_phases)
        allowed = structure.mask(n_phases)
        assert allowed is not None  # only "hyper_erlang" has no mask
        conditionals = Conditionals(prior, allowed, tied=self.structure == "erlang")

        alpha, rates = chain_starts(sample, structure, n_phases, self.n_chains, rng)
        gibbs = Gibbs(
            sample=sample.scaled(unit).rounded(),
            conditionals=conditionals,
            metropolis=self.sampler == "metropolis",
            n_warmup=self.n_warmup,
            n_draws=self.n_draws,
            progress=self._progress,
        )
        # The starts are in units of the median.
        draws = gibbs.run(alpha, rates * (unit / sample.median), rng, self.n_jobs)
        return draws._replace(
            rates=draws.rates / unit,
            log_likelihood=draws.log_likelihood - sample.densities * math.log(unit),
        )

    def _mixture(self, draws: Draws, sweeps: slice) -> PosteriorPredictive:
        """The equal mixture of the laws of some `sweeps`, chain after chain."""
        alpha = np.concatenate(draws.alpha[:, sweeps])
        rates = np.concatenate(draws.rates[:, sweeps])
        if self.structure == "cf1":
            # The sampler leaves the rates in any order, and the canonical form sorts them.
            alpha, total_rates = sort_series(alpha, rates.sum(axis=2))
            rates = series_rates(total_rates)
        return PosteriorPredictive(alpha, sub_generator(rates), self.loc)

    def _fit(self, rows: Rows, sample: Sample) -> dict[str, Any]:
        draws = self._run_chains(sample)
        warmup = None
        if self.n_warmup > 0:
            warmup = self._mixture(draws, slice(self.n_warmup))
        law = self._mixture(draws, slice(self.n_warmup, None))

        # Alpha and T are not identifiable, so convergence is judged on the law alone.
        means = _means_above_loc(law, draws.log_likelihood.shape)
        monitored = np.stack([draws.log_likelihood, means], axis=2)
        of_log_likelihood, of_mean = diagnostics.r_hat(monitored).tolist()
        r_hat = {"log_likelihood": of_log_likelihood, "mean": of_mean}
        trouble = _convergence_trouble(draws.held, r_hat)
        if trouble:
            warn(ConvergenceWarning(f"BayesPHEstimator's {trouble}."))
        warn_if_extrapolated(law, sample, has_cure=False)
        return {
            "distribution_": law,
            "log_likelihood_draws_": draws.log_likelihood,
            "r_hat_": r_hat,
            "converged_": trouble is None,
            "tail_index_": math.inf,
            "_warmup": warmup,
            "_rows": packed(_repeat_by_weight(rows), 0.0),
        }

    @fill_docstring(SHARED_TEXT)
    def posterior(
        self,
        func: Callable[[PhaseType], ArrayLike],
        *,
        warmup: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> Posterior:
        """Compute the posterior of a functional of the law.

        Parameters
        ----------
        func : callable
            Maps a `skphase.distributions.PhaseType` to a number or an array. It should
            depend on the law alone: alpha and T are not identifiable.
        {posterior_options}

        Returns
        -------
        skphase.Posterior
            The value of `func` at each draw, with summaries.

        Raises
        ------
        ValueError
            If `func` returns NaN.

        See Also
        --------
        joint_posterior : The same for a functional of several laws.
        """
        return joint_posterior(
            func, self, warmup=warmup, n_jobs=n_jobs, verbose=verbose
        )

    def _fitted_rows(self) -> Rows | None:
        """The training rows, measured from loc; None for an old pickle that has none."""
        if self._rows is None:
            return None
        return Rows(**{name: self._rows[name] for name in FIELDS})

    def _training_comparison(self) -> Comparison | None:
        """The fitted law beside the training rows, for a display that is given no data."""
        rows = self._fitted_rows()
        if rows is None:
            return None
        return Comparison(self.distribution_, rows, self._resolution)

    def to_arviz(self, **functionals: Callable[[PhaseType], ArrayLike]) -> Any:
        """Export the draws to ArviZ.

        Parameters
        ----------
        **functionals : callable
            Further functionals to export by name, as in `posterior`.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Its posterior holds ``alpha``, ``T``, ``mean``, ``log_likelihood`` and the
            functionals. Judge mixing on all but the first two. Its group
            ``log_likelihood`` holds each row's, as ``X``, for ``arviz.loo`` and
            ``arviz.compare``; a row of weight w stands w times. Beyond 100 million rows
            times draws, that is left out.

        Raises
        ------
        ImportError
            If ArviZ is not installed.

        Warns
        -----
        FitWarning
            If the log-likelihood of the rows is left out.
        """
        check_is_fitted(self)
        arviz = require("arviz", "arviz", "to_arviz")
        law = self.distribution_
        shape = self.log_likelihood_draws_.shape
        variables = {
            "alpha": law.alpha.reshape(*shape, -1),
            "T": law.T.reshape(shape + law.T.shape[1:]),
            "mean": law.loc + _means_above_loc(law, shape),
            "log_likelihood": self.log_likelihood_draws_,
        }
        for name, func in functionals.items():
            variables[name] = self.posterior(func).chains
        pointwise = row_draws(law, self._fitted_rows(), self._resolution, shape)
        return as_inference_data(arviz, variables, pointwise)


@fill_docstring(SHARED_TEXT)
def joint_posterior(
    func: Callable[..., ArrayLike],
    *estimators: BayesPHEstimator,
    warmup: bool = False,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Posterior:
    """Compute the posterior of a functional of several independent laws.

    This is the double sampler of Bladt, Gonzalez and Lauritzen (2001), Section 3.5.

    Parameters
    ----------
    func : callable
        Takes one `skphase.distributions.PhaseType` for each estimator, in order, and
        returns a number or an array.
    *estimators : BayesPHEstimator
        Fitted to independent data. Draws are paired by chain and position, as far as
        the fewest chains and draws reach.
    {posterior_options}

    Returns
    -------
    skphase.Posterior
        The value of `func` at each draw, with summaries.

    Raises
    ------
    TypeError
        If there is no estimator, or one is not a `BayesPHEstimator`.
    ValueError
        If `func` returns NaN.

    See Also
    --------
    BayesPHEstimator.posterior : The same for a functional of one law.

    References
    ----------
    {mcmc_paper}

    Examples
    --------
    The load of a queue is its mean service time over its mean time between arrivals.

    >>> import numpy as np
    >>> from skphase import BayesPHEstimator, joint_posterior
    >>> rng = np.random.default_rng(0)
    >>> service = BayesPHEstimator(1, n_draws=100, random_state=0)
    >>> service = service.fit(rng.exponential(1.0, size=1000))
    >>> gaps = BayesPHEstimator(1, n_draws=100, random_state=1)
    >>> gaps = gaps.fit(rng.exponential(2.0, size=1000))
    >>> load = joint_posterior(lambda s, g: s.mean() / g.mean(), service, gaps)
    >>> round(float(load.mean), 1)
    0.5
    """
    if not estimators or not all(isinstance(e, BayesPHEstimator) for e in estimators):
        raise TypeError(
            f"estimators must be one or more fitted BayesPHEstimator; got {estimators!r}."
        )
    for estimator in estimators:
        check_is_fitted(estimator)
    run = Runner(check_jobs(n_jobs), "posterior" if verbose else None)
    check_choice(warmup, "warmup", (False, True))

    kept = []
    discarded = []
    for estimator in estimators:
        n_chains = len(estimator.log_likelihood_draws_)
        # Equal seeds would make draws in the same position dependent, so each fit is read
        # from its own offset. An estimator that is given twice is paired with itself.
        offset = Fraction(estimators.index(estimator), len(estimators))
        kept.append(Sweeps(estimator.distribution_, n_chains, offset))
        if estimator._warmup is not None:
            discarded.append(Sweeps(estimator._warmup, n_chains))

    chains = evaluate(func, kept, run)
    if warmup and len(discarded) == len(estimators):
        return Posterior(chains, evaluate(func, discarded, run))
    return Posterior(chains)
