"""The base of the maximum-likelihood estimators.

An estimator turns its parameters and the data into a `Problem`, which searches for the
optimum, and turns the result into fitted attributes and warnings. The search works on a
`Batch` of parameter sets, and a start is a batch of one. Its mask ``allowed`` marks the
entries of (alpha, T) that may be positive.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

from numpy.random import Generator
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from skphase._data.clusters import design_effect
from skphase._data.masses import check_point_masses
from skphase._data.reading import Layout
from skphase._data.resampling import Plan, Resampling
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.terms import Resolution
from skphase._data.training import TrainingData
from skphase._estimators.base import PhaseTypeDensity
from skphase._estimators.criteria import akaike, bayes_schwarz
from skphase._estimators.shared_text import SHARED_TEXT
from skphase._fitting.batch import Batch
from skphase._fitting.chain_prior import chain_prior
from skphase._fitting.models.base import Model
from skphase._fitting.models.cure import CURE, CureModel
from skphase._fitting.optimize.search import default_starts
from skphase._fitting.optimize.structures import STRUCTURES
from skphase._fitting.posterior import MOST_PHASES, ModelPosterior, posterior_share
from skphase._fitting.problem import Problem, Settings
from skphase._fitting.replicates import Refits, has_equal_rates, replicate_starts
from skphase._fitting.result import Result
from skphase._fitting.target import target_rows
from skphase._inspection.bounds import warn_if_fit_at_bound
from skphase._inspection.extrapolation import (
    warn_if_entry_too_late,
    warn_if_extrapolated,
)
from skphase._inspection.heaps import HEAVY
from skphase._inspection.information import count_events
from skphase._numerics.core_status import warn_if_slow
from skphase._utils.arguments import (
    check_choice,
    check_integer,
    check_real,
    make_generator,
)
from skphase._utils.docstrings import fill_docstring
from skphase._utils.progress import reporting_time
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn
from skphase.distributions import (
    CuredDistribution,
    Distribution,
    PhaseType,
    PointMassDistribution,
)
from skphase.distributions._scoring import smooth_log_likelihood
from skphase.distributions._with_family import FamilyDistribution

# With a larger tail weight, the body's part of the likelihood is lost in the tolerance.
_MAX_TAIL_WEIGHT = 1e4

# The largest gap between the mean log-likelihood on the fit's grid and the exact one
# that passes without a warning. It is about what sets rival optima apart.
_MAX_MISMATCH = 1e-4

# The iterations of each of the many fits behind a bootstrap or a profile likelihood.
# They start near an optimum, so few are needed.
REFIT_MAX_ITER = 100

#: Gives the laws that a plan asks for; None for each that failed.
Drawer = Callable[[Plan], list[Distribution | None]]


def convergence_trouble(converged: bool, mismatch: float, max_iter: int) -> str | None:
    """Why a fit may be short of its optimum, and the remedy; None if all is well."""
    if not converged:
        return (
            f"did not converge in max_iter={max_iter} iterations. Raise max_iter or tol, "
            "or use fewer phases"
        )
    if mismatch > _MAX_MISMATCH:
        return (
            f"stopped on a grid whose mean log-likelihood is {mismatch:.1g} from the "
            "exact one, so the fit may be short of the optimum. Try compress=False, or "
            "another family"
        )
    return None


def _right_censored_share(sample: Sample) -> float:
    """The share of the rows that may be cured. A sample with none is refused."""
    share = float(sample.seen.survival.weights.sum()) / sample.total
    if share == 0:
        raise ValueError(
            "cure=True needs right-censored rows, which alone can be cured, but "
            "from row 0 on every row of X has its event or a cutoff, or was never "
            "at risk. Pass the rows still waiting with event=0, or set cure=False."
        )
    return min(share, 1.0)


def informative_events(rows: Rows) -> float:
    """The number of events, or of the rows that are not left-censored if that is less.

    So 30 failures among 5,000 units count as 30, and so do 30 values above a detection limit.
    """
    n_above_entry = float(rows.counts[rows.lower > rows.entry].sum())
    return min(count_events(rows), n_above_entry)


def _warn_of_too_many_phases(n_phases: int, n_events: float) -> None:
    message = (
        f"With {n_phases} phases and only {n_events:.3g} events, the intervals are too "
        "narrow, above all for high quantiles: a bootstrap allows for a small sample only "
        f"up to {MOST_PHASES} phases. Use fewer phases, or AutoPHEstimator."
    )
    warn(FitWarning(message))


class MaximumLikelihood(PhaseTypeDensity):
    """The starts, the convergence check and the warnings of a maximum-likelihood fit.

    A subclass supplies `_model`, which the search fits, and `_law`, which the user gets.
    """

    structure: str
    loc: float
    cure: bool
    tail_weight: float
    n_init: int | str
    init: Any
    max_iter: int
    tol: float
    warm_start: bool
    solver: str
    compress: str | bool

    n_parameters_: int

    _scale_of_weights_matters = False

    def _model(self, unit: float) -> Model:
        """The model to fit, for a sample whose values are divided by `unit`."""
        raise NotImplementedError

    def _law(self, alpha: Array, T: Array, params: dict[str, float]) -> Distribution:
        """The distribution with these phases, and with the family's `params`."""
        raise NotImplementedError

    def _law_with_cure(
        self, alpha: Array, T: Array, params: dict[str, float]
    ) -> Distribution:
        """`_law`, with the cured share if `params` have one."""
        family_params = {name: value for name, value in params.items() if name != CURE}
        law = self._law(alpha, T, family_params)
        if CURE in params:
            return CuredDistribution(law, params[CURE])
        return law

    def _check_params(self) -> None:
        super()._check_params()
        # Building the settings and a model checks the parameters that they use.
        self._settings()
        self._model(1.0)
        check_choice(self.warm_start, "warm_start", (False, True))
        check_real(self.tail_weight, "tail_weight", 0.0, _MAX_TAIL_WEIGHT, "[]")
        check_choice(self.cure, "cure", (False, True))

    @property
    def _erlang_phases(self) -> int | None:
        if self._model(1.0).sharp:  # the family alone can make the law narrow
            return None
        return self.n_phases

    def _settings(self) -> Settings:
        """The checked parameters that control the search."""
        n_phases = int(self.n_phases)
        if isinstance(self.n_init, str) and self.n_init == "auto":
            n_starts = default_starts(n_phases, self._model(1.0))
        else:
            n_starts = check_integer(self.n_init, 'n_init, unless "auto",', 1)
        structure = check_choice(self.structure, "structure", STRUCTURES)
        max_iter = check_integer(self.max_iter, "max_iter", 1)
        tol = check_real(self.tol, "tol", 0.0, ends="[)")
        solver = check_choice(self.solver, "solver", ("auto", "em"))
        compress = check_choice(self.compress, "compress", ("auto", False))
        return Settings(
            n_phases=n_phases,
            structure=STRUCTURES[structure],
            n_starts=n_starts,
            max_iter=max_iter,
            tol=tol,
            em=solver == "em",
            compress=compress == "auto",
            n_jobs=self.n_jobs,
        )

    def _model_for(self, sample: Sample) -> Model:
        """The model without a cured share, with bounds that suit `sample`."""
        return self._model(sample.median)

    def _problem(self, sample: Sample, weighted: Sample | None = None) -> Problem:
        """The fit of `sample`, or of the same rows `weighted` towards their tail."""
        model = self._model_for(sample)
        rng = make_generator(self.random_state)
        if self.cure:
            model = CureModel(model, _right_censored_share(sample))
        return Problem(
            sample=sample if weighted is None else weighted,
            model=model,
            build=self._law_with_cure,
            settings=self._settings(),
            rng=rng,
            progress=self._progress,
            guide=sample,
        )

    def _as_start(self, problem: Problem, law: Any) -> Batch | str:
        """`law` as a start; or else why it cannot be one, as words that follow "init"."""
        params: Mapping[str, float] = {}
        if isinstance(law, PointMassDistribution):
            law = law.continuous
        cure_fraction = getattr(law, "cure_fraction", None) if self.cure else None
        law = law._continuous_part
        if isinstance(law, FamilyDistribution):
            if law._family != problem.model.family:
                return "belongs to another family. Pass one of this, or a PhaseType"
            params = law.params
            law = law._base
        if law.n_phases != self.n_phases:
            return (
                f"has {law.n_phases} phases, but n_phases={self.n_phases}. Match them"
            )
        batch = problem.to_batch(law.alpha, law._rates, params, cure_fraction)
        start = problem.settings.structure.adopt(batch)
        if start is None:
            return (
                f'does not have structure={self.structure!r}. Use structure="general", '
                "which keeps the zeros of init"
            )
        return start

    def _given_start(self, problem: Problem) -> Batch | None:
        """The start that `init` gives, if there is one."""
        law = self.init
        if law is None:
            return None
        if isinstance(law, tuple | list) and len(law) == 2:
            alpha, T = law
            try:
                law = PhaseType(alpha, T)
            except ValueError as error:
                raise ValueError(f"init is not a valid (alpha, T). {error}") from None
        inner = law._continuous_part if isinstance(law, Distribution) else law
        if not isinstance(inner, PhaseType | FamilyDistribution):
            raise ValueError(
                f"init must be None, a phase-type law or a pair (alpha, T); got {law!r}."
            )
        start = self._as_start(problem, law)
        if isinstance(start, str):
            raise ValueError(f"init {start}.")
        return start

    def _last_fit(self, problem: Problem) -> Batch | None:
        """The fitted law as a start, if it suits the present parameters."""
        return self._start_at(problem, self.distribution_)

    def _start_at(self, problem: Problem, law: Distribution) -> Batch | None:
        """A `law` that was fitted as a start, if it suits the present parameters."""
        given = self._given_start(problem)
        last = self._as_start(problem, law)
        if isinstance(last, str):
            return None
        if given is None:
            # An entry that the last fit drove to zero may grow again.
            return problem.settings.structure.with_full_mask(last)
        breaks_zeros_of_init = (last.allowed & ~given.allowed).any()
        if breaks_zeros_of_init:
            return None
        return last._replace(allowed=given.allowed)

    def _start(self, problem: Problem) -> Batch | None:
        """The last fit under `warm_start`, or else `init`. None asks for a search."""
        if self.warm_start and hasattr(self, "distribution_"):
            last = self._last_fit(problem)
            if last is not None:
                return last
        return self._given_start(problem)

    def _maximise(self, data: TrainingData) -> Result:
        """The fit to `data`, with the plain log-likelihood whatever the tail weight."""
        problem = self._problem(data.sample, data.tail_weighted(self.tail_weight))
        result = problem.fit(self._start(problem))
        if not self.tail_weight:
            return result
        # The search's own value includes the part that the tail weight adds.
        total = smooth_log_likelihood(result.law, data.sample)
        return result._replace(log_likelihood=total)

    def _fit(self, rows: Rows, sample: Sample) -> dict[str, Any]:
        result = self._maximise(TrainingData(rows, sample, Resolution.of(rows)))
        return self._checked_attributes(result, sample)

    def _checked_attributes(self, result: Result, sample: Sample) -> dict[str, Any]:
        """The attributes of `result`, after any warnings about that fit to `sample`."""
        trouble = convergence_trouble(result.converged, result.mismatch, self.max_iter)
        if trouble:
            warn(ConvergenceWarning(f"{type(self).__name__} {trouble}."))
        warn_if_entry_too_late(result.shortfall, self._loc + sample.origin)
        warn_if_extrapolated(result.law, sample)
        warn_if_fit_at_bound(self._model_for(sample), result.law, sample)
        return self._fitted_attributes(result)

    def _fit_shared(self, data: TrainingData) -> Self:
        """Fit as `fit` does, to `data` that others fit too, and look for no warnings.

        The parameters have been checked, and the rows are measured from `loc`.
        """
        fitted = self._fitted_attributes(self._maximise(data))
        fitted |= self._resolutions(data.resolution)
        return self._replace_fit(fitted, Layout(n_features=1, names=None))

    def _fitted_attributes(self, result: Result) -> dict[str, Any]:
        """The attributes that describe `result`."""
        trouble = convergence_trouble(result.converged, result.mismatch, self.max_iter)
        law = result.law._continuous_part
        fitted = {
            "distribution_": result.law,
            "alpha_": law.alpha.copy(),
            "T_": law.T.copy(),
            "log_likelihood_": result.log_likelihood,
            "history_": result.history,
            "n_iter_": len(result.history),
            "converged_": trouble is None,
            "n_parameters_": result.n_parameters,
            "tail_index_": law.tail_index,
            "point_masses_": {},
        }
        if self.cure:
            fitted["cure_fraction_"] = getattr(result.law, CURE)
        if isinstance(law, FamilyDistribution):
            fitted["family_params_"] = law.params
        return fitted

    def _describes_fit(self) -> bool:
        """Whether the present family, `loc` and `cure` are those of the fitted law."""
        law = self.distribution_._continuous_part
        rebuilt = self._law(law.alpha, law.T, getattr(law, "params", {}))
        fitted_with_cure = hasattr(self, "cure_fraction_")
        return bool(law == rebuilt and self.cure == fitted_with_cure)

    def _fitted_start(self, problem: Problem) -> Batch:
        """The fitted law as a start, for a method that needs the fit to be current."""
        start = self._last_fit(problem)
        if start is None or not self._describes_fit():
            raise ValueError(
                "The parameters have changed since the fit. Call fit again."
            )
        return start

    def _refit_problem(self, rows: Rows, rng: Generator, tail_weight: float) -> Problem:
        """The silent, compressed fit of `rows` that a bootstrap works with."""
        data = TrainingData.of(rows, self._resolution)
        problem = self._problem(data.sample, data.tail_weighted(tail_weight))
        problem = replace(problem, rng=rng, progress=lambda _: None)
        problem.settings = replace(
            problem.settings, compress=True, max_iter=REFIT_MAX_ITER, n_jobs=None
        )
        return problem

    def _refits(self, rows: Rows, rng: Generator, rivals: bool) -> Refits:
        """The problem and the starts that all bootstrap replicates of `rows` share.

        The fitted law is one start. With `rivals`, other optima of the likelihood are
        starts too, since a replicate may prefer one of them.
        """
        problem = self._refit_problem(rows, rng, self.tail_weight)
        starts = self._fitted_start(problem)
        if rivals:
            search = self.init is None and self.n_phases > 1
            starts = replicate_starts(problem, starts, search)
        elif has_equal_rates(
            starts
        ):  # a saddle, which only noise would let a replicate leave
            starts = replicate_starts(problem, starts, search=False)
        return Refits(problem, self._resolution, starts)

    def _refitted_laws(self, rows: Rows, plan: Plan) -> list[Distribution | None]:
        """The fit to each of the reweightings of `rows` that `plan` asks for."""
        draws = Resampling.draw(rows, plan)
        refits = self._refits(draws.means.rows, plan.rng, rivals=True)
        return refits.replicate_laws(draws, self.tail_weight, plan.run)

    def _posterior_laws(
        self, rows: Rows, plan: Plan, inflation: float
    ) -> list[Distribution | None]:
        """Draws from the posterior, where `inflation` rows are worth one independent row.

        A tail weight plays no part. It makes no likelihood, and a right model has the same
        truth with it and without.
        """
        problem = self._refit_problem(rows, plan.rng, tail_weight=0.0)
        fitted = self._fitted_start(problem)
        chains = chain_prior(fitted, problem.settings.structure, self.init is None)
        batch = ModelPosterior(problem, chains, inflation).draw(plan.n_draws, plan.rng)
        return Refits(problem, self._resolution, fitted).to_laws(batch)

    def _blended_draws(
        self, n_events: float, plan: Plan, refitted: Drawer, posterior: Drawer
    ) -> list[Distribution | None]:
        """The `refitted` laws; and after them, if `n_events` are few, `posterior` draws."""
        share = posterior_share(n_events, self._count_parameters(vars(self)))
        if self.n_phases > MOST_PHASES:
            if share == 1:
                _warn_of_too_many_phases(self.n_phases, n_events)
            share = 0.0
        n_posterior = round(share * plan.n_draws)
        n_refitted = plan.n_draws - n_posterior
        laws: list[Distribution | None] = []
        if n_refitted > 0:
            laws += refitted(plan._replace(n_draws=n_refitted))
        if n_posterior > 0:
            laws += posterior(plan._replace(n_draws=n_posterior))
        return laws

    def _replicates(self, rows: Rows, plan: Plan) -> list[Distribution | None]:
        inflation = design_effect(rows, plan.clusters)
        return self._blended_draws(
            informative_events(rows) / inflation,
            plan,
            lambda part: self._refitted_laws(rows, part),
            lambda part: self._posterior_laws(rows, part, inflation),
        )

    def _later_attributes(self) -> dict[str, Any]:
        return super()._later_attributes() | {"point_masses_": {}}

    def fit_distribution(self, target: Any) -> Self:
        """Approximate a distribution, by minimising the Kullback-Leibler divergence.

        This sets ``kl_divergence_``. ``log_likelihood_`` is then the mean log density
        under the target.

        Parameters
        ----------
        target : distribution
            A continuous SciPy distribution, or one of skphase, with no mass below loc.

        Returns
        -------
        self : object
            The fitted estimator.

        Raises
        ------
        TypeError
            If `target` is not a continuous distribution.
        ValueError
            If a parameter is invalid, or `target` has mass below loc.

        See Also
        --------
        fit : Fit to data.

        References
        ----------
        Bladt, M. and Rojas-Nandayapa, L. (2018). Fitting phase-type scale mixtures to
        heavy-tailed data and distributions. *Extremes* 21, 285-313. Section 5.

        Examples
        --------
        >>> from scipy import stats
        >>> from skphase import PHEstimator
        >>> model = PHEstimator(2, random_state=0).fit_distribution(stats.gamma(2))
        >>> round(model.distribution_.mean(), 2)
        2.0
        """
        started = time.monotonic()
        self._check_params()
        if len(check_point_masses(getattr(self, "point_masses", None))) > 0:
            raise ValueError(
                "fit_distribution approximates a continuous law, so point_masses must be "
                "None. Fit the continuous part, and put it in a PointMassDistribution."
            )
        rows, target_score = target_rows(target, self._loc)
        with reporting_time(self._progress, self.verbose):
            fitted = self._fit(rows, Sample.from_rows(rows))
        divergence = target_score - fitted["log_likelihood_"]
        fitted["kl_divergence_"] = max(divergence, 0.0)  # negative only by rounding
        fitted |= self._resolutions(Resolution.of(rows))
        warn_if_slow(started)
        return self._replace_fit(fitted, Layout(n_features=1, names=None))

    @fill_docstring(SHARED_TEXT)
    def aic(self, X: Any, sample_weight: ArrayLike | None = None) -> float:
        """Compute Akaike's information criterion on `X`.

        A general, CF1 or Coxian law of p phases counts 2p - 1 parameters, and each point
        mass one more.

        Parameters
        ----------
        {X}
        {sample_weight}

        Returns
        -------
        float
            ``-2 * log_likelihood + 2 * n_parameters_``. Lower is better.

        Warns
        -----
        FitWarning
            If many rows tie at a value that has no point mass. The result cannot then be
            compared with that of a fit which has one.

        See Also
        --------
        bic : A criterion that charges more for each parameter in a large sample.
        """
        total, _ = self._total_score(X, sample_weight)
        self._warn_of_heaps(X, sample_weight, HEAVY, "aic")
        return akaike(total, self.n_parameters_)

    @fill_docstring(SHARED_TEXT)
    def bic(self, X: Any, sample_weight: ArrayLike | None = None) -> float:
        """Compute the Bayesian information criterion on `X`.

        The sample size n is the sum of the weights.

        Parameters
        ----------
        {X}
        {sample_weight}

        Returns
        -------
        float
            ``-2 * log_likelihood + log(n) * n_parameters_``. Lower is better.

        Warns
        -----
        FitWarning
            If many rows tie at a value that has no point mass, as for `aic`.

        See Also
        --------
        aic : A criterion that charges 2 for each parameter.
        """
        total, size = self._total_score(X, sample_weight)
        self._warn_of_heaps(X, sample_weight, HEAVY, "bic")
        return bayes_schwarz(total, self.n_parameters_, size)
