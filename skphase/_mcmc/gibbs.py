"""Run the chains: Algorithms 3.2 and 3.3 of Bladt, Gonzalez and Lauritzen (2001).

A sweep draws a hidden path for each row and sums the paths up (steps 1 and 2), and then
draws the parameters given those totals (step 3). This departs from the paper in four ways.

- The chains start at optima of the likelihood, not at draws from the prior (step 0).
- The exact sampler draws the parameters several times for each set of paths.
- A Hamiltonian move is made between sweeps, at regular intervals.
- Rows may have entries (left truncation). The rows that ended unseen before their entries
  need paths too, so the prior is restricted to laws that leave a bounded number of them.

B chains with p phases advance together as one batch. `alpha` has the shape (B, p), and
`rates` (B, p, p + 1), with the exit rates in the last column. `zeta` is the rate
parameter of the gamma prior of each phase's rates.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from numpy.random import Generator

from skphase._data.sample import Sample
from skphase._fitting.batch import Batch
from skphase._fitting.likelihood import Likelihood
from skphase._fitting.models.base import Model
from skphase._fitting.precision import FINER
from skphase._mcmc.augmentation import Augmentation
from skphase._mcmc.conditionals import Conditionals
from skphase._mcmc.hamiltonian import Hamiltonian
from skphase._numerics.kernel import keep_memory
from skphase._numerics.reference_paths import PathTotals
from skphase._utils.parallel import inner_jobs
from skphase._utils.typing import Array

# The prior is restricted to laws that leave at most this many unseen rows for each row
# seen. That bounds the cost of a sweep.
UNSEEN_PER_ROW = 100

# A smaller sample counts as this many rows in that bound. Its sweeps are cheap anyway.
_MIN_ROWS_IN_BOUND = 100

# Chains share a batch, and so the overhead of each call, up to this many paths in all.
_BATCH_PATHS = 6000

# How often a verbose run reports its progress.
_N_REPORTS = 10

# The draws are scored in blocks of about this many floats, which bounds the memory.
_SCORING_FLOATS = 2**18

# A rough count of the floats that scoring one draw takes: p for each distinct row, up to
# this many rows, and this many matrices of p by p.
_SCORING_ROWS = 4096
_SCORING_MATRICES = 50


class _Schedule(NamedTuple):
    """The sweeps between new paths and between Hamiltonian moves; the steps of a move.

    A Hamiltonian move outdates the paths, so `hamiltonian_every` must be a multiple of
    `paths_every`. The values below were chosen by experiment.
    """

    paths_every: int
    hamiltonian_every: int
    leapfrog_steps: int


# Paths cost many times what the parameters do, so the exact sampler reuses them until a
# Hamiltonian move outdates them. That move does more for the slow directions than new paths.
_REUSED_PATHS = _Schedule(paths_every=10, hamiltonian_every=10, leapfrog_steps=20)

# Right-censored rows leave the tail to the prior. Many short moves cross it sooner.
_CENSORED_PATHS = _Schedule(paths_every=5, hamiltonian_every=5, leapfrog_steps=12)

# New paths in every sweep, as in the paper.
_FRESH_PATHS = _Schedule(paths_every=1, hamiltonian_every=20, leapfrog_steps=20)


class Draws(NamedTuple):
    """The output of the sampler, in arrays with the leading axes (chain, sweep).

    `alpha` and `rates` begin with the sweeps of the warm-up, which the other two lack.
    `held` is 1 where the bound on unseen rows kept a chain in its place, and else 0.
    """

    alpha: Array
    rates: Array
    log_likelihood: Array
    held: Array


def _is_time_to_report(start: int, stop: int, total: int) -> bool:
    """Whether the work from `start` to `stop` completes a reported part of `total`."""
    return _N_REPORTS * stop // total > _N_REPORTS * start // total


class _Chains:
    """The current state of a batch of chains, and the moves that update it."""

    totals: PathTotals  # of the latest paths

    def __init__(
        self,
        sample: Sample,
        conditionals: Conditionals,
        alpha: Array,
        rates: Array,
        zeta: Array,
    ) -> None:
        n_chains = len(alpha)
        self.alpha = alpha.copy()
        self.rates = rates.copy()
        self.zeta = zeta
        self.conditionals = conditionals
        self.paths = Augmentation(sample, n_chains)
        # With tied rates there is one parameter, and so no ridge to follow.
        self.hamiltonian: Hamiltonian | None = None
        if not conditionals.tied:
            self.hamiltonian = Hamiltonian(sample, conditionals, n_chains)
        self._entry_weights = sample.window.survival.weights
        self.has_entries = len(self._entry_weights) > 0
        self._max_unseen = UNSEEN_PER_ROW * max(sample.total, _MIN_ROWS_IN_BOUND)
        self._none_held = np.zeros(n_chains, dtype=bool)

    def _within_bound(self, alpha: Array, rates: Array) -> Array:
        """For each chain, whether its expected number of unseen rows is allowed."""
        # Behind a row that reached its entry with probability S stand 1 / S - 1 others.
        unseen_per_row = np.expm1(-self.paths.entry_log_survival(alpha, rates))
        return unseen_per_row @ self._entry_weights < self._max_unseen

    def check_start(self) -> None:
        """Refuse a start that breaks the bound on unseen rows."""
        if self.has_entries and not self._within_bound(self.alpha, self.rates).all():
            raise ValueError(
                "X has entries so far in the tail that more than "
                f"{UNSEEN_PER_ROW} unseen rows stand behind each row seen, and each "
                "needs a path. Fit the excess over the entry, or use PHEstimator."
            )

    def move_to(self, alpha: Array, rates: Array) -> Array:
        """Move the chains that stay within the bound, and return a mask of the others."""
        if not self.has_entries:
            self.alpha[:] = alpha
            self.rates[:] = rates
            return self._none_held
        allowed = self._within_bound(alpha, rates)
        self.alpha[allowed] = alpha[allowed]
        self.rates[allowed] = rates[allowed]
        return ~allowed

    def hamiltonian_move(self, n_steps: int, rng: Generator) -> None:
        """Move the parameters with the paths integrated out. New paths must follow."""
        if self.hamiltonian is None:
            return
        alpha, rates = self.hamiltonian.move(
            self.alpha, self.rates, self.zeta, n_steps, rng
        )
        self.move_to(alpha, rates)
        self.paths.forget()

    def draw_paths(self, rng: Generator, warming_up: bool) -> None:
        """Steps 1 and 2. In the warm-up, the paths also tune the Hamiltonian moves."""
        self.totals = self.paths.draw(self.alpha, self.rates, rng)
        if warming_up and self.hamiltonian is not None:
            self.hamiltonian.tune(self.totals.occupation)

    def draw_parameters(self, count: int, rng: Generator) -> tuple[Array, Array]:
        """Step 3: a new zeta, and `count` successive draws of alpha and the rates."""
        self.zeta = self.conditionals.draw_exposure(self.zeta, self.rates, rng)
        return self.conditionals.draw(
            self.alpha, self.rates, self.totals, self.zeta, count, rng
        )


@dataclass(frozen=True)
class Gibbs:
    """A sampler for `sample`, which has integer weights and is in the prior's unit.

    With `metropolis` the paths come from the paper's Algorithm 3.1, and else exactly.
    """

    sample: Sample
    conditionals: Conditionals
    metropolis: bool
    n_warmup: int
    n_draws: int
    progress: Callable[[str], None]

    def run(
        self, alpha: Array, rates: Array, rng: Generator, n_jobs: int | None
    ) -> Draws:
        """Run one chain from each start.

        The batches of chains, and their seeds, do not depend on `n_jobs`.
        """
        n_chains = len(alpha)
        batch_size = max(1, int(_BATCH_PATHS // self.sample.total))
        n_batches = math.ceil(n_chains / batch_size)
        batches = np.array_split(np.arange(n_chains), n_batches)
        zeta = np.tile(self.conditionals.exposure, (n_chains, 1))
        seeds = rng.integers(2**63, size=n_batches)
        results = Parallel(n_jobs=inner_jobs(n_jobs) if n_batches > 1 else 1)(
            delayed(self.run_batch)(
                alpha[chains],
                rates[chains],
                zeta[chains],
                np.random.default_rng(seed),
                f"chains {chains.tolist()}",
            )
            for chains, seed in zip(batches, seeds, strict=True)
        )
        return Draws(
            alpha=np.concatenate([draws.alpha for draws in results]),
            rates=np.concatenate([draws.rates for draws in results]),
            log_likelihood=np.concatenate([draws.log_likelihood for draws in results]),
            held=np.concatenate([draws.held for draws in results]),
        )

    def run_batch(
        self, alpha: Array, rates: Array, zeta: Array, rng: Generator, name: str = ""
    ) -> Draws:
        """Run one batch of chains from the given state; `name` labels its progress."""
        chains = _Chains(self.sample, self.conditionals, alpha, rates, zeta)
        keep_memory()
        with np.errstate(all="ignore"):
            if self.metropolis:
                chains.paths.use_metropolis(chains.alpha, chains.rates)
            chains.check_start()
            alpha_draws, rate_draws, held = self._sweep(chains, rng, name)
            log_likelihood = self._log_likelihood(alpha_draws, rate_draws, name)
        return Draws(alpha_draws, rate_draws, log_likelihood, held[:, self.n_warmup :])

    def _sweep(
        self, chains: _Chains, rng: Generator, name: str
    ) -> tuple[Array, Array, Array]:
        """Make all sweeps. Return alpha, the rates and `held`, by chain and sweep."""
        n_sweeps = self.n_warmup + self.n_draws
        schedule = _REUSED_PATHS
        if self.metropolis or self.conditionals.tied:
            schedule = _FRESH_PATHS
        elif len(self.sample.seen.survival.x) > 0:
            schedule = _CENSORED_PATHS
        # The sweeps that share their paths are drawn as one block, unless the bound on
        # unseen rows must be tested after each. The last block may run past the end.
        block = 1 if chains.has_entries else schedule.paths_every
        alpha = np.zeros((n_sweeps + block, *chains.alpha.shape))
        rates = np.zeros((n_sweeps + block, *chains.rates.shape))
        held = np.zeros((n_sweeps + block, len(chains.alpha)))

        for start in range(0, n_sweeps, block):
            if start > 0 and start % schedule.hamiltonian_every == 0:
                chains.hamiltonian_move(schedule.leapfrog_steps, rng)
            if start % schedule.paths_every == 0:
                chains.draw_paths(rng, warming_up=start <= self.n_warmup)
            stop = start + block
            alpha[start:stop], rates[start:stop] = chains.draw_parameters(block, rng)
            last = stop - 1
            held[last] = chains.move_to(alpha[last], rates[last])
            # A chain that was held back repeats its state.
            alpha[last] = chains.alpha
            rates[last] = chains.rates
            if _is_time_to_report(start, stop, n_sweeps):
                self.progress(f"{name}: sweep {min(stop, n_sweeps)} of {n_sweeps}")

        return (
            alpha[:n_sweeps].swapaxes(0, 1).copy(),
            rates[:n_sweeps].swapaxes(0, 1).copy(),
            held[:n_sweeps].T,
        )

    def _log_likelihood(self, alpha: Array, rates: Array, name: str) -> Array:
        """The total log-likelihood (chain, draw) of each sweep after the warm-up."""
        likelihood = Likelihood(self.sample, Model(1.0), FINER)
        n_chains, _, p = alpha.shape
        n_rows = min(self.sample.size, _SCORING_ROWS)
        floats_per_draw = p * (n_rows + _SCORING_MATRICES * p)
        block = max(1, _SCORING_FLOATS // floats_per_draw)
        kept_alpha = np.concatenate(alpha[:, self.n_warmup :])
        kept_rates = np.concatenate(rates[:, self.n_warmup :])
        n_laws = len(kept_alpha)
        values = np.empty(n_laws)
        for start in range(0, n_laws, block):
            stop = min(start + block, n_laws)
            laws = Batch.of(kept_alpha[start:stop], kept_rates[start:stop])
            values[start:stop] = likelihood.values(laws)
            if _is_time_to_report(start, stop, n_laws):
                self.progress(f"{name}: scored {stop} of {n_laws} draws")
        return values.reshape(n_chains, self.n_draws)
