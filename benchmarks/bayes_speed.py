"""Effective draws a second beside R's PhaseType, and time against the sample size.

Usage: python benchmarks/bayes_speed.py [folder that holds another copy of skphase]
With a folder, the sampler is compared with that copy's alone, in CPU time.
"""

import json
import os
import subprocess
import sys
import time
import warnings

import numpy as np
from common import reference, run_r, table, timed
from scipy import stats

from skphase import BayesPHEstimator, Posterior, observations
from skphase.distributions import PhaseType
from skphase.risk import ruin_probability

SAMPLE_COUNTS = {"exact": 30, "censored": 30}

# Its exact sampler, with unit gamma priors on all rates; paths start in the first phase.
PHASETYPE = """
    names <- matrix(paste0("r", 1:25), 5); diag(names) <- "0"; names[5, ] <- "0"
    ones <- as.list(setNames(rep(1, 16), names[names != "0"]))
    seconds <- system.time(f <- phtMCMC2(
        x, names, c(1, 0, 0, 0), ones, ones, 4800, method = "ECS", silent = TRUE))
    rates <- t(as.matrix(f$samples)[801:4800, t(names)[t(names) != "0"]])
    result <- matrix(c(seconds[["elapsed"]], rates), nrow = 1)"""


def ruin(law):
    return ruin_probability(law, 1, arrival_rate=0.3)


def ours(x, seed):
    model, seconds = timed(BayesPHEstimator(4, random_state=seed).fit, x)
    result, more = timed(model.posterior, ruin)
    return result, seconds + more


def theirs(x):
    run = run_r("PhaseType", PHASETYPE, x, 300)
    if isinstance(run, str):
        return run
    rates = np.zeros((4000, 4, 5))
    rates[:, ~np.eye(4, 5, dtype=bool)] = run[1:].reshape(4000, 16)
    laws = (PhaseType([1, 0, 0, 0], r[:, :4] - np.diag(r.sum(axis=1))) for r in rates)
    return Posterior([[ruin(law) for law in laws]]), run[0]


def figures(result, seconds):
    tails = (Posterior(result.chains <= q).ess for q in result.quantile([0.05, 0.95]))
    return result.mean, seconds, result.ess / seconds, min(tails) / seconds


def beside_the_peer():
    print("250 lognormal claims, 4 phases, 4,000 draws; the median over five samples.")
    print(
        "Our time includes the starts, the warm-up and the ruin probability of each draw."
    )
    samples = [
        np.random.default_rng(seed).lognormal(-0.32, 0.8, 250) for seed in range(5)
    ]
    row = table(
        "sampler", "mean", "time", "effective draws a second", "in the 5% tails"
    )
    for name, runs in (
        ("skphase", [ours(x, seed) for seed, x in enumerate(samples)]),
        ("PhaseType", [theirs(x) for x in samples]),
    ):
        if done := [figures(*run) for run in runs if not isinstance(run, str)]:
            mean, seconds, bulk, tail = np.median(done, axis=0)
            row(name, f"{mean:.3f}", f"{seconds:.1f} s", f"{bulk:.0f}", f"{tail:.0f}")
        else:
            row(name, runs[0], "-", "-", "-")

    row = table("default fit", "time", "R-hat")
    data = {"Danish losses less 1": reference("danish_fire") - 1}
    for n in (500, 2000, 8000):
        data[f"{n} lognormal values"] = np.random.default_rng(0).lognormal(size=n)
    for name, x in data.items():
        model, seconds = timed(BayesPHEstimator(random_state=0).fit, x)
        row(name, f"{seconds:.1f} s", f"{max(model.r_hat_.values()):.2f}")


def measure(censored, n_samples):
    """For each sample, the seconds and the effective draws of several quantities."""
    runs = []
    for seed in range(n_samples):
        rng = np.random.default_rng(seed)
        x = rng.lognormal(-0.32, 0.8, 250)
        if censored:
            ends = rng.exponential(1.5, 250)
            x = observations(np.minimum(x, ends), x < ends)
        start = time.process_time()
        model = BayesPHEstimator(4, random_state=seed).fit(x)
        result = model.posterior(ruin)
        seconds = time.process_time() - start
        _, _, bulk, tail = figures(result, seconds)
        slowest = Posterior(model.log_likelihood_draws_).ess / seconds
        runs.append([seconds, bulk, tail, slowest])
    return runs


def beside_another_copy(folder):
    print("250 lognormal claims, 4 phases, 4,000 draws: effective draws a CPU second.")
    print("One sample's figure is noisy, so these are geometric means over many.")
    row = table("claims", "copy", "time", "bulk", "5% tails", "log-likelihood")
    copies = {"this": {}, "other": {"PYTHONPATH": folder}}
    for claims in SAMPLE_COUNTS:
        for name, variables in copies.items():
            command = [sys.executable, __file__, "--measure", claims]
            output = subprocess.check_output(command, env=os.environ | variables)
            seconds, *rates = stats.gmean(json.loads(output))
            row(claims, name, f"{seconds:.2f} s", *(f"{rate:.0f}" for rate in rates))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    match sys.argv[1:]:
        case ["--measure", claims]:
            print(json.dumps(measure(claims == "censored", SAMPLE_COUNTS[claims])))
        case [folder]:
            beside_another_copy(folder)
        case _:
            beside_the_peer()
