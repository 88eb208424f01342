"""The errors of the automatic fit's far quantiles, from 10 values to 10,000.

Usage: python benchmarks/point_accuracy.py [samples of each law] [tuning]
"""

import sys

import numpy as np
from common import table
from interval_laws import HELD_OUT, TUNING
from joblib import Parallel, delayed
from quantile_accuracy import LEVELS, fit, gpd_quantiles

SIZES = (10, 30, 100, 1000, 10_000)
# The top tenth of fewer values is too short for a generalised Pareto law (GPD).
LEAST_SIZE_FOR_GPD = 100


def errors(law, size, seed):
    """The errors of the log quantiles, ours and a GPD's; and how often our first is passed."""
    x, model = fit(law, size, seed)
    quantiles = model.distribution_.isf(LEVELS)
    gpd = gpd_quantiles(x) if size >= LEAST_SIZE_FOR_GPD else np.full(2, np.nan)
    log_errors = np.log([quantiles, gpd] / law.isf(LEVELS))
    return *log_errors.ravel(), law.sf(quantiles[0]) / LEVELS[0]


def main(repeats=8, which="held-out"):
    laws = TUNING if which == "tuning" else HELD_OUT
    print(
        "The root mean square error of the log quantile and its bias, as means over laws."
    )
    columns = "99.5%", "99.99%", "GPD at 99.5%", "at 99.99%"
    row = table("values", *columns, "bias at 99.5%", "at 99.99%", "1 in 200 is passed")
    for size in SIZES:
        lines = []
        for number, law in enumerate(laws.values()):
            seeds = [(len(which), number, i) for i in range(int(repeats))]
            runs = np.array(
                Parallel(-1)(delayed(errors)(law, size, seed) for seed in seeds)
            )
            root_mean_squares = np.sqrt(np.mean(runs[:, :4] ** 2, axis=0))
            lines.append([*root_mean_squares, *runs[:, [0, 1, 4]].mean(axis=0)])
        row(f"{size:,}", *(f"{value:.3f}" for value in np.mean(lines, axis=0)))


if __name__ == "__main__":
    main(*sys.argv[1:])
