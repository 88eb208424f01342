"""The joint fit of point masses and a continuous part, for rows that do not separate.

The search and the ascent are those of any `Problem`. They take their units and their starts
from the *outline*: the problem of the rows that may be continuous, as if they all were.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from skphase._data.mass_terms import Group, MassTerms
from skphase._data.masses import JEFFREYS_WEIGHT, Holdings, MassRows
from skphase._data.sample import Sample, panel_width, pivot_below
from skphase._data.tail_rows import tail_copies
from skphase._data.term_compression import compress_terms
from skphase._data.terms import Resolution, Terms
from skphase._fitting.batch import Batch
from skphase._fitting.mass_likelihood import BareTerms, MassLikelihood
from skphase._fitting.models.masses import MassModel, appended
from skphase._fitting.precision import FINE, ROUGH, Precision
from skphase._fitting.problem import Problem
from skphase._fitting.result import Result
from skphase._fitting.shares import (
    OddsLikelihood,
    continuous_rows,
    distinct_rows,
    with_log_odds,
)
from skphase._utils.typing import Array
from skphase.distributions import Distribution, PhaseType, PointMassDistribution
from skphase.distributions._scoring import smooth_log_likelihood

# The nodes in each panel of the mixed terms, on the rough grid and on the finer ones.
_ROUGH_ORDER = 3
_FINE_ORDER = 6
# A mass is idle if the mean log-likelihood is less than this much lower without it.
_IDLE_LOSS = 1e-11


def with_tail_copies(
    split: MassRows, law: PointMassDistribution, weight: float, resolution: Resolution
) -> tuple[MassRows, Array]:
    """`split`, and the copies that a tail `weight` adds; and the source of each row.

    The copies are of the rows that are continuous under `law`, and bear on that part alone.
    """
    rows = continuous_rows(split, law)
    copies = tail_copies(rows, Sample.from_rows(rows, resolution), weight)
    no_masses = Holdings.no_masses(len(copies.source))
    originals = np.arange(len(split.rows.lower))
    source = np.append(originals, originals[split.seen.spread][copies.source])
    return split.joined(copies.rows, no_masses, no_masses), source


class MassProblem(Problem):
    """The fit to `split`, whose continuous rows the problem `outline` fits.

    Its values are means over those rows. Its number of parameters leaves the shares out.
    """

    model: MassModel

    def __init__(
        self, outline: Problem, split: MassRows, resolution: Resolution
    ) -> None:
        self.outline = outline
        self.split = split
        self._terms = MassTerms.of(split, resolution)
        self._resolution = resolution
        # The starts of the odds allow for a prior, which keeps them off the boundary at 0.
        prior_weight = JEFFREYS_WEIGHT * min(float(split.rows.counts.mean()), 1.0)
        self._distinct = distinct_rows(split.with_prior(prior_weight))
        weights = self._distinct.rows.counts
        exponential = PhaseType([1.0], [[-1 / outline.model.unit]])
        of_odds = OddsLikelihood(self._distinct, exponential)
        log_odds = of_odds.maximum(weights)
        information = of_odds.information(log_odds, weights) / outline.sample.total
        super().__init__(
            sample=outline.sample,
            model=MassModel(outline.model, log_odds, information),
            build=outline.build,
            settings=outline.settings,
            rng=outline.rng,
            progress=outline.progress,
            guide=outline.guide,
        )

    @property
    def origin(self) -> float:
        """The least entry of any row, on a mass or not."""
        return float(self.split.rows.entry.min())

    @cached_property
    def _plain(self) -> Problem | None:
        """The problem of the plain terms alone; None if there are none."""
        rows = self._terms.plain.rows
        if len(rows.lower) == 0:
            return None
        sample = Sample.from_rows(rows, self._resolution)
        if sample.seen.size == 0:
            return None
        # Only the outline has the divisors of events at the start of their windows.
        sample = replace(
            sample,
            constant=self.sample.constant,
            divided=self.sample.divided,
            origin=self.origin,
        )
        return replace(self.outline, sample=sample, settings=self.settings)

    @cached_property
    def _mixed(self) -> list[tuple[Group, Terms]]:
        """The mixed groups, each with its terms in the data's units."""
        weights = self.split.rows.counts
        return [
            (group, Terms.of(group.ends, weights[group.source]))
            for group in self._terms.mixed
        ]

    @cached_property
    def _bare(self) -> BareTerms:
        """The bare terms of the mean log-likelihood."""
        weights = self.split.rows.counts / self.sample.total
        groups = self._terms.bare
        totals = [weights[group.source].sum() for group in groups]
        return BareTerms.of(groups, totals, len(self.split.values))

    def _on_grid(self, terms: Terms, precision: Precision) -> Terms:
        """Give mixed `terms` as those of a mean in the model's units, compressed to match."""
        unit = self.model.unit
        terms = terms.transformed(lambda x: x / unit, lambda w: w / self.sample.total)
        width = panel_width(self.settings.n_phases)
        if precision is ROUGH:
            width *= 2
            order = _ROUGH_ORDER
        elif self.settings.compress:
            width /= precision.panel_divisor
            order = _FINE_ORDER
        else:
            return terms
        pivot = pivot_below(self.origin / unit)
        n_ranks = self.n_ranks * precision.rank_multiple
        # The constant holds the logs of intervals' lengths, which a mixed term does not have.
        compressed, _ = compress_terms(terms, pivot, width, order, n_ranks)
        return compressed

    def likelihood(self, precision: Precision) -> MassLikelihood:
        """Give the objective at `precision`, on terms that are compressed to match."""
        plain = self._plain
        return MassLikelihood(
            model=self.model,
            outline=self.outline.search.likelihood,
            plain=None if plain is None else plain.likelihood(precision),
            plain_weight=0.0
            if plain is None
            else plain.sample.total / self.sample.total,
            bare=self._bare,
            mixed=[
                (group, self._on_grid(terms, precision)) for group, terms in self._mixed
            ],
            precision=precision,
        )

    @cached_property
    def _fine_likelihood(self) -> MassLikelihood:
        return self.likelihood(FINE)

    def to_batch(
        self,
        alpha: Array,
        rates: Array,
        params: Mapping[str, float],
        cured: float | None = None,
    ) -> Batch:
        """Turn a continuous law into a batch of one, with the odds that suit it."""
        batch = self.outline.to_batch(alpha, rates, params, cured)
        of_odds = OddsLikelihood(self._distinct, self.outline.to_law(batch))
        log_odds = of_odds.maximum(self._distinct.rows.counts)
        return batch._replace(coordinates=appended(batch.coordinates, log_odds))

    def to_law(self, batch: Batch) -> PointMassDistribution:
        """Turn a batch of one into a law in the data's units."""
        inner, log_odds = self.model.parts(batch)
        return with_log_odds(self.outline.to_law(inner), self.split.values, log_odds[0])

    def log_likelihood(self, law: Distribution) -> float:
        """Give the total log-likelihood of `law`, which has the masses, on the raw data."""
        assert isinstance(law, PointMassDistribution)
        shares = np.array(list(law.masses.values()))
        odds = shares / (1 - shares.sum())
        mean, _ = self._bare.at(odds[None], np.zeros(1, dtype=int))
        total = self.sample.total * float(mean[0])
        if self._plain is not None:
            total += smooth_log_likelihood(law.continuous, self._plain.sample)
        for group, terms in self._mixed:
            ends, weights = terms.ends()
            wholes = np.exp(law.continuous._log_terms(ends)) + odds @ group.masses
            total += group.sign * float(weights @ np.log(wholes))
        return total

    def _without_idle_masses(self, result: Result) -> Result:
        """Give `result` with a probability of 0 for each mass that it is no worse without.

        An ascent in the log odds only nears that, and a trace of a far mass can move a mean.
        """
        split = self.split
        is_certain = ~split.seen.spread & (split.seen.last == split.seen.first + 1)
        for value in np.delete(split.values, split.seen.first[is_certain]).tolist():
            assert isinstance(result.law, PointMassDistribution)
            masses = result.law.masses
            rest = 1 - masses[value]
            masses = {x: share / rest for x, share in masses.items()} | {value: 0.0}
            law = PointMassDistribution(result.law.continuous, masses)
            total = self.log_likelihood(law)
            if total >= result.log_likelihood - _IDLE_LOSS * self.sample.total:
                result = result._replace(law=law, log_likelihood=total)
        return result

    def fit(self, start: Batch | None = None) -> Result:
        """Maximise the likelihood, from `start` if one is given, or else by a search."""
        with np.errstate(all="ignore"):
            return self._without_idle_masses(super().fit(start))

    def _past_common_entry(self, found: Result) -> Result:
        # The law of the excess that this would compare with knows no masses.
        return found
