"""How well the automatic fit's 95% intervals hold, by the size of the sample and its rows.

Usage: python benchmarks/interval_coverage.py run FILE ROWS SIZES SAMPLES [DRAWS] [tuning]
       python benchmarks/interval_coverage.py report FILE [FILE OF ANOTHER VERSION]
       python benchmarks/interval_coverage.py picture FILE [FILE_OF_VERSION_0.2] IMAGE

ROWS is complete, censored, deductibles or cured, and SIZES a list such as 10,30. `run` adds to
FILE what that lacks, so it can be stopped and started again. To run another version, put its
folder first on PYTHONPATH. Versions are compared on the samples that both files have.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from common import table
from interval_laws import HELD_OUT, TUNING
from scipy import integrate

from skphase import AutoPHEstimator, bootstrap, observations

#: The survival probabilities of the quantiles. The layer comes after them.
LEVELS = np.array([0.9, 0.5, 0.005, 0.0001])
FIGURES = ["10% life", "median", "99.5%", "99.99%", "layer"]
CENSORED_SHARE = 0.7
CURED_SHARE = 0.3


def complete(law, n, rng, _):
    return law.rvs(n, random_state=rng)


def censored(law, n, rng, number):
    """Every other sample ends at one time, as a test does. The rest have random dropouts."""
    lives = law.rvs(n, random_state=rng)
    if number % 2:
        ends = np.full(n, law.isf([CENSORED_SHARE])[0])
    else:  # the least of two or three more lives comes first 70% of the time
        others = law.rvs(3 * n, random_state=rng).reshape(3, n)
        others[2, rng.random(n) < 0.6] = np.inf
        ends = others.min(axis=0)
    return observations(np.minimum(lives, ends), event=lives <= ends)


def deductibles(law, n, rng, _):
    """Deductibles lie evenly between 0 and the median, and n losses pass theirs."""
    losses = law.rvs(10 * n, random_state=rng)
    entries = rng.uniform(0, law.isf([0.5])[0], 10 * n)
    seen = np.flatnonzero(losses > entries)[:n]
    return observations(losses[seen], entry=entries[seen])


def cured(law, n, rng, _):
    """The follow-up lasts from a half to twice the time by which 95% of the events come."""
    lives = np.where(rng.random(n) < CURED_SHARE, np.inf, law.rvs(n, random_state=rng))
    ends = law.isf([0.05])[0] * rng.uniform(0.5, 2, n)
    return observations(np.minimum(lives, ends), event=lives <= ends)


ROWS = {make.__name__: make for make in (complete, censored, deductibles, cured)}


def truths(law, n, rows):
    """The true figures, with NaN for those that are not asked of such rows; and the layer.

    That reaches from a level that is passed once in 2 n to one that is passed once in 20 n.
    """
    start, end = law.isf(np.array([0.5, 0.05]) / n)
    true = np.full(len(FIGURES), np.nan)
    if rows == "complete":
        true[1:] = *law.isf(LEVELS[1:]), integrate.quad(law.sf, start, end)[0]
    else:
        cured_share = CURED_SHARE if rows == "cured" else 0.0
        true[:2] = law.isf((LEVELS[:2] - cured_share) / (1 - cured_share))
    return true, (start, end - start)


def one_sample(law, rows, n, seed, n_draws):
    X = ROWS[rows](law, n, np.random.default_rng(seed), seed[-1])
    true, layer = truths(law, n, rows)

    def figures(fitted):
        if rows == "complete":
            return [0, *fitted.isf(LEVELS[1:]), fitted.layer(*layer)]
        return [*fitted.isf(LEVELS[:2]), 0, 0, 0]

    try:
        model = AutoPHEstimator(random_state=0).fit(X)
    except ValueError as error:  # a small censored sample may have no event
        return {"refused": str(error)}
    draws = bootstrap(model, X, n_draws=n_draws, random_state=seed[-1])
    low, high = draws.interval(figures)
    result = {"true": true, "low": low, "high": high}
    laws = {"passed by the fit": model.distribution_}
    if rows == "complete" and hasattr(draws, "predictive"):
        laws["passed"] = draws.predictive
    for name, fitted in laws.items():
        result[name] = law.sf(fitted.isf(0.005)) / 0.005
    return {name: np.asarray(value).tolist() for name, value in result.items()}


def read(file):
    """The results by their rows, size, law and number."""
    lines = Path(file).read_text().splitlines() if Path(file).exists() else []
    return {tuple(key): result for key, result in map(json.loads, lines)}


def run(file, rows, sizes, n_samples, n_draws=200, which="held-out"):
    warnings.simplefilter("ignore")
    laws = TUNING if which == "tuning" else HELD_OUT
    done = read(file)
    for number in range(int(n_samples)):
        for n in map(int, sizes.split(",")):
            for place, (name, law) in enumerate(laws.items()):
                key = rows, n, name, number
                if key not in done:
                    seed = [len(which), place, n, number]
                    result = one_sample(law, rows, n, seed, int(n_draws))
                    with Path(file).open("a") as stream:
                        stream.write(json.dumps([key, result]) + "\n")


def by_law(results, rows, n, figure):
    """The mean of `figure(result)` for each law."""
    values = {}
    for (its_rows, size, name, _), result in results.items():
        if (its_rows, size) == (rows, n) and "refused" not in result:
            values.setdefault(name, []).append(figure(result))
    return np.array([np.mean(own, axis=0) for own in values.values()])


def covers(result):
    true = np.array(result["true"])
    inside = (np.array(result["low"]) <= true) & (true <= result["high"])
    return np.where(np.isnan(true), np.nan, inside)


def interval_score(result):
    """That of Gneiting and Raftery (2007), on the logs of the quantiles."""
    low, true, high = np.log([result[name][1:4] for name in ("low", "true", "high")])
    return high - low + 40 * (np.maximum(low - true, 0) + np.maximum(true - high, 0))


def cases(results):
    return sorted({key[:2] for key in results})


def report(file, other_file=None):
    results = read(file)
    print("Coverage: the mean over the laws, and in brackets that of the worst law.")
    row = table("rows", "size", "samples", *FIGURES, "1-in-200 passed", "by the fit")
    for rows, n in cases(results):
        own = [result for key, result in results.items() if key[:2] == (rows, n)]
        coverage = by_law(results, rows, n, covers)
        cells = [
            "" if np.isnan(c).all() else f"{c.mean():.3f} ({c.min():.2f})"
            for c in coverage.T
        ]
        for name in ("passed", "passed by the fit"):
            passed = by_law(results, rows, n, lambda r, name=name: r.get(name, np.nan))
            cells.append(f"{passed.mean():.2f}" if rows == "complete" else "")
        row(rows, n, sum("refused" not in result for result in own), *cells)
    if other_file is None:
        return

    others = read(other_file)
    shared = [key for key in results if key in others]
    print("\nThe interval score, and that of the other version on the same samples.")
    row = table("size", "samples", *FIGURES[1:4], "coverage of the other")
    for rows, n in cases(shared):
        ours, theirs = (
            by_law({key: side[key] for key in shared}, rows, n, interval_score).mean(0)
            for side in (results, others)
        )
        cells = [f"{a:.3g} against {b:.3g}" for a, b in zip(ours, theirs, strict=True)]
        coverage = by_law(others, rows, n, covers).mean(axis=0)
        count = sum(key[:2] == (rows, n) for key in shared)
        row(n, count, *cells, ", ".join(f"{share:.2f}" for share in coverage[1:4]))


def picture(*paths):
    import matplotlib.pyplot as plt

    *files, image = paths
    figure, axes = plt.subplots(1, 3, figsize=(9, 3), sharey=True, layout="constrained")
    labels = "mean over the laws", "refits alone (version 0.2)"
    for file, label in zip(files, labels, strict=False):
        results = read(file)
        sizes = [n for rows, n in cases(results) if rows == "complete"]
        coverage = 100 * np.array(
            [by_law(results, "complete", n, covers) for n in sizes]
        )
        for place, ax in enumerate(axes, start=1):
            shares = coverage[:, :, place]
            ax.plot(sizes, shares.mean(axis=1), "o-", label=label)
            if file == files[0]:
                worst = shares.min(axis=1)
                ax.plot(sizes, worst, ".--", color="C0", label="worst law")
    titles = "Median", "99.5% quantile", "99.99% quantile"
    for ax, title in zip(axes, titles, strict=True):
        ax.axhline(95, color="0.5", linestyle=":")
        ax.set(xscale="log", xlabel="Number of values", title=title, ylim=(0, 101))
    axes[0].set_ylabel("95% intervals that hold the truth (%)")
    axes[0].legend(loc="lower right", frameon=False)
    figure.savefig(image, dpi=110)


if __name__ == "__main__":
    {"run": run, "report": report, "picture": picture}[sys.argv[1]](*sys.argv[2:])
