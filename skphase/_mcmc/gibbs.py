"""Run the chains."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from numpy.random import Generator

from skphase._data.sample import Sample
from skphase._mcmc.augmentation import Augmentation
from skphase._mcmc.conditionals import Conditionals
from skphase._numerics.kernel import keep_memory
from skphase._typing import Array

UNSEEN_PER_ROW = 100  # the prior is restricted to laws that truncate no more than this
_BATCH_PATHS = 6000  # chains share a batch up to this many paths


class Draws(NamedTuple):
    """Alpha, rates and log-likelihood, with leading axes (chain, draw).

    `held` (chain, draw) marks sweeps that the restriction on truncation held back.
    """

    alpha: Array
    rates: Array
    log_likelihood: Array
    held: Array


@dataclass(frozen=True)
class Gibbs:
    """A sampler for `sample`, which has integer weights and is in the prior's unit."""

    sample: Sample
    conditionals: Conditionals
    metropolis: bool
    n_warmup: int
    n_draws: int
    progress: Callable[[str], None]

    def _run(self, alpha: Array, rates: Array, name: str, rng: Generator) -> Draws:
        batch, steps = len(alpha), self.conditionals
        paths, entries = Augmentation(self.sample, batch), self.sample.entry.weights
        zeta = np.tile(steps.exposure, (batch, 1))
        most_unseen = UNSEEN_PER_ROW * max(self.sample.total, 100)
        shapes = (alpha.shape[1:], rates.shape[1:], (), ())
        kept = Draws(*(np.zeros((batch, self.n_draws, *shape)) for shape in shapes))
        n_sweeps, held = self.n_warmup + self.n_draws, np.zeros(batch, dtype=bool)

        def unseen(alpha: Array, rates: Array) -> Array:
            return np.expm1(-paths.entry_survival(alpha, rates)) @ entries

        keep_memory()
        with np.errstate(all="ignore"):
            if self.metropolis:
                paths.use_metropolis(alpha, rates)
            if len(entries) and not unseen(alpha, rates).max() < most_unseen:
                raise ValueError(
                    "X has entries so far in the tail that more than "
                    f"{UNSEEN_PER_ROW} unseen rows stand behind each row seen, and each "
                    "needs a path. Fit the excess over the entry, or use PHEstimator."
                )
            # The paths of one sweep also give the likelihood of the draw before it.
            for sweep in range(n_sweeps + 1):
                totals, value = paths.draw(alpha, rates, rng)
                if (draw := sweep - self.n_warmup - 1) >= 0:
                    for store, part in zip(kept, (alpha, rates, value, held), strict=True):
                        store[:, draw] = part
                if sweep and sweep % max(1, n_sweeps // 10) == 0:
                    self.progress(f"{name}: sweep {sweep} of {n_sweeps}")
                zeta = steps.draw_exposure(zeta, rates, rng)
                new_alpha, new_rates = steps.draw(totals, zeta, rng)
                if len(entries):
                    held = ~(unseen(new_alpha, new_rates) < most_unseen)
                    new_alpha[held], new_rates[held] = alpha[held], rates[held]
                alpha, rates = new_alpha, new_rates
        return kept

    def run(self, alpha: Array, rates: Array, rng: Generator, n_jobs: int | None) -> Draws:
        """One chain from each start.

        The groups of chains, and their seeds, do not depend on `n_jobs`.
        """
        size = max(1, int(_BATCH_PATHS // self.sample.total))
        groups = np.array_split(np.arange(len(alpha)), -(-len(alpha) // size))
        seeds = rng.integers(2**63, size=len(groups))
        results = Parallel(n_jobs=n_jobs if len(groups) > 1 else 1)(
            delayed(self._run)(
                alpha[g], rates[g], f"chains {g.tolist()}", np.random.default_rng(seed)
            )
            for g, seed in zip(groups, seeds, strict=True)
        )
        return Draws(*map(np.concatenate, zip(*results, strict=True)))
