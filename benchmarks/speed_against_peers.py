"""Plain phase-type fits beside mapfit, matrixdist and phasedist, where installed.

Usage: python benchmarks/speed_against_peers.py [seconds allowed for each peer run]

Times are CPU seconds.
With a folder as its argument, the peer is the copy of skphase in that folder.
"""

import importlib.util
import json
import sys
import time
from pathlib import Path

import numpy as np
from common import danish, in_copy, reference, run_r, table, timed

from skphase import PHEstimator

CASES = {
    "danish": (danish(), 5),
    "bellcore": (reference("bellcore_interarrivals") * 1e3, 8),
    "faithful": (reference("old_faithful"), 20),
    "french": (reference("french_motor") / 1e3, 5),
    "soa": (reference("soa_medical") / 1e4 - 2.5, 5),
}
# Both peers get the distinct values with their counts.
DISTINCT = "u <- sort(unique(x)); w <- tabulate(match(x, u))\n"
MAPFIT = """
    seconds <- system.time(f <- phfit.point(ph = {model}({p}), x = u, weights = w))
    result <- c(f$llf, seconds[["user.self"]] + seconds[["sys.self"]])"""
MATRIXDIST = """
    start <- ph(structure = "general", dimension = {p})
    seconds <- system.time(
        f <- fit(start, y = u, weight = w, stepsEM = 1000, methods = c("PADE", "PADE")))
    result <- c(sum(w * log(dens(f, u))), seconds[["user.self"]] + seconds[["sys.self"]])"""


def peer_runs(x, p, limit):
    for model in ("cf1", "ph", "herlang"):
        yield run_r("mapfit", DISTINCT + MAPFIT.format(model=model, p=p), x, limit)
    yield run_r("matrixdist", DISTINCT + MATRIXDIST.format(p=p), x, limit)


def own_fits(x, p, n_seeds=9):
    """The median CPU seconds, and the median and least log-likelihood."""
    seconds = []
    values = []
    for seed in range(n_seeds):
        start = time.process_time()
        model = PHEstimator(p, random_state=seed).fit(x)
        seconds.append(time.process_time() - start)
        values.append(model.log_likelihood_)
    return [np.median(seconds), np.median(values), min(values)]


def show(run):
    return run if isinstance(run, str) else f"{run[0]:.2f}, {run[1]:.3g} s"


def main(limit):
    peers = "mapfit CF1", "mapfit general", "mapfit hyper-Erlang", "matrixdist"
    row = table("case", "phases", "skphase", "worst seed", *peers, "speed-up")
    ratios = []
    for name, (x, p) in CASES.items():
        x = x[x > 0]
        seconds, median, worst = own_fits(x, p)
        ours = median, seconds
        runs, ratio = list(peer_runs(x, p, limit)), "-"
        if finished := [tuple(run) for run in runs if not isinstance(run, str)]:
            ratios.append(max(finished)[1] / ours[1])
            ratio = f"{ratios[-1]:.0f}"
        row(name, p, show(ours), f"{worst:.2f}", *map(show, runs), ratio)
    if ratios:
        mean = np.exp(np.log(ratios).mean())
        print(f"\nGeometric mean over {len(ratios)} cases: {mean:.1f} times sooner.")
    if importlib.util.find_spec("phasedist"):
        import phasedist

        _, seconds = timed(phasedist.fit, danish(), nphases=5, seed=1, fixediter=10)
        print(f"phasedist takes {seconds / 10:.2f} s for each EM step on danish.")


def measure():
    return {name: own_fits(x[x > 0], p) for name, (x, p) in CASES.items()}


def beside_copy(folder, n_rounds=3):
    rounds = [
        [list(in_copy(copy, __file__).values()) for copy in (None, folder)]
        for _ in range(n_rounds)
    ]
    ours, theirs = np.median(rounds, axis=0)
    ratios = theirs[:, 0] / ours[:, 0]
    row = table("case", "this copy: time, median, worst", "other copy", "speed-up")
    for name, ratio, *runs in zip(CASES, ratios, ours, theirs, strict=True):
        cells = [f"{1e3 * run[0]:.0f} ms, {run[1]:.2f}, {run[2]:.2f}" for run in runs]
        row(name, *cells, f"{ratio:.2f}")
    print(f"\nGeometric mean: {np.exp(np.log(ratios).mean()):.2f} times sooner.")


if __name__ == "__main__":
    argument = sys.argv[1] if len(sys.argv) > 1 else "100"
    if argument == "--measure":
        print(json.dumps(measure()))
    elif Path(argument).is_dir():
        beside_copy(argument)
    else:
        main(float(argument))
