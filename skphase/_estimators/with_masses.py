"""What ``point_masses`` adds to the maximum-likelihood base.

If the rows separate, the continuous part is an ordinary fit and the shares are counted, as
`PhaseTypeDensity` does it for any estimator. Otherwise both are fitted together here.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from skphase._data.clusters import design_effect
from skphase._data.masses import JEFFREYS_WEIGHT, MassRows, check_point_masses
from skphase._data.resampling import Plan
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.terms import Resolution
from skphase._estimators.maximum_likelihood import (
    REFIT_MAX_ITER,
    MaximumLikelihood,
    informative_events,
)
from skphase._fitting.chain_prior import chain_prior
from skphase._fitting.mass_problem import MassProblem, with_tail_copies
from skphase._fitting.mass_replicates import (
    MassPosterior,
    MassRefits,
    MassResampling,
    ReweightedMassRows,
)
from skphase._fitting.problem import Problem
from skphase._fitting.replicates import replicate_starts
from skphase._fitting.shares import (
    continuous_rows,
    design_effect_of_shares,
    with_all_masses,
)
from skphase.distributions import Distribution, PointMassDistribution


def _with_own_clusters(plan: Plan, n_rows: int) -> Plan:
    """`plan` for `n_rows`. Those that it lacks, which are a prior's, are each a cluster."""
    if plan.clusters is None:
        return plan
    added = plan.clusters.max() + 1 + np.arange(n_rows - len(plan.clusters))
    return plan._replace(clusters=np.append(plan.clusters, added))


class WithMasses(MaximumLikelihood):
    """A maximum-likelihood estimator with the parameter ``point_masses``."""

    point_masses: Any

    def _check_params(self) -> None:
        super()._check_params()
        check_point_masses(self.point_masses)

    def _describes_fit(self) -> bool:
        listed = check_point_masses(self.point_masses).tolist()
        return super()._describes_fit() and listed == list(self._masses)

    def _joint_problem(
        self, split: MassRows, resolution: Resolution, guide: Sample | None = None
    ) -> MassProblem:
        """The joint fit to `split`. If that has tail copies, `guide` is the sample without."""
        sample = Sample.from_rows(split.continuous, resolution)
        outline = self._problem(sample if guide is None else guide, sample)
        return MassProblem(outline, split, resolution)

    def _fit_with_masses(self, split: MassRows, sample: Sample) -> dict[str, Any]:
        possible = split.without_impossible()
        if possible.separates:
            return super()._fit_with_masses(split, sample)
        resolution = Resolution.of(split.continuous)
        problem = MassProblem(self._problem(sample), possible, resolution)
        result = problem.fit(self._start(problem))
        if self.tail_weight:
            # The fit without a tail weight says how far each ambiguous row is continuous.
            assert isinstance(result.law, PointMassDistribution)
            weighted, _ = with_tail_copies(
                possible, result.law, self.tail_weight, resolution
            )
            tail_problem = self._joint_problem(weighted, resolution, guide=sample)
            result = tail_problem.fit(self._start(tail_problem))
            result = result._replace(log_likelihood=problem.log_likelihood(result.law))
        law = result.law
        assert isinstance(law, PointMassDistribution)
        fitted = self._checked_attributes(result._replace(law=law.continuous), sample)
        return fitted | self._mass_attributes(
            fitted, with_all_masses(law, split.values)
        )

    def _profile_problem(self, X: Any, sample_weight: Any) -> Problem:
        """The compressed fit to `X` that a profile likelihood works with."""
        if self._masses:
            split = self._read_split(X, sample_weight)
            split.check_informative()
            possible = split.without_impossible()
            if not possible.separates:
                outline = self._plain_profile_problem(possible.continuous)
                return MassProblem(outline, possible, self._resolution)
        return self._plain_profile_problem(self._read_fitted(X, sample_weight))

    def _plain_profile_problem(self, rows: Rows) -> Problem:
        rows.check_informative()
        problem = self._problem(Sample.from_rows(rows, self._resolution))
        problem.settings = replace(
            problem.settings, compress=True, max_iter=REFIT_MAX_ITER
        )
        return problem

    def _joint_refits(self, split: MassRows, plan: Plan) -> list[Distribution | None]:
        """The joint fit to each of the reweightings of `split` that `plan` asks for."""
        split = split.with_prior()
        means, cell, draws = MassResampling.draw(
            split, _with_own_clusters(plan, len(split.rows.lower))
        )
        outline = self._refit_problem(means.continuous, plan.rng, tail_weight=0.0)
        if self.tail_weight:
            means, source = with_tail_copies(
                means, self._mass_law, self.tail_weight, self._resolution
            )
            cell = cell[source]
            sample = Sample.from_rows(means.continuous, self._resolution)
            outline = replace(outline, sample=sample)
        problem = MassProblem(outline, means, self._resolution)
        search = self.init is None and self.n_phases > 1
        starts = replicate_starts(problem, self._fitted_start(problem), search)
        refits = MassRefits(problem, self._resolution, starts)
        rows = ReweightedMassRows(means, cell, draws.n_cells, self._resolution)
        parts = plan.run(refits.laws, [(rows, factors) for factors in draws.batches()])
        return [law for part in parts for law in part]

    def _joint_posterior(
        self, split: MassRows, plan: Plan, inflation: float
    ) -> list[Distribution | None]:
        """Draws from the joint posterior, where `inflation` rows are worth one."""
        # The prior's rows say nothing of where the continuous part lies.
        outline = self._refit_problem(split.continuous, plan.rng, tail_weight=0.0)
        with_prior = split.with_prior(JEFFREYS_WEIGHT * inflation)
        problem = MassProblem(outline, with_prior, self._resolution)
        fitted = self._fitted_start(problem)
        chains = chain_prior(fitted, problem.settings.structure, self.init is None)
        batch = MassPosterior(problem, chains, inflation).draw(plan.n_draws, plan.rng)
        return MassRefits(problem, self._resolution, fitted).to_laws(batch)

    def _replicates_with_masses(
        self, split: MassRows, plan: Plan
    ) -> list[Distribution | None]:
        # Within clusters, the shares and the continuous part may vary together.
        if split.separates and plan.clusters is None:
            return super()._replicates_with_masses(split, plan)
        rows = continuous_rows(split, self._mass_law)
        of_rows = design_effect(rows, plan.for_rows(split.seen.spread).clusters)
        inflation = max(of_rows, design_effect_of_shares(split, plan.clusters))
        return self._blended_draws(
            informative_events(rows) / of_rows,
            plan,
            lambda part: self._joint_refits(split, part),
            lambda part: self._joint_posterior(split, part, inflation),
        )
