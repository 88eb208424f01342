"""The automatic fit on the reference files: top layers, held-out scores, checks and times.

Usage: python benchmarks/real_claims.py [layers] [scores] [times]
"""

import sys
import warnings

import numpy as np
from common import reference, table, timed
from scipy import optimize, stats
from sklearn.model_selection import KFold

from skphase import (
    AutoPHEstimator,
    CPHEstimator,
    IPHEstimator,
    NPHEstimator,
    PHEstimator,
    bootstrap,
    diagnose,
    observations,
)


class Burr:
    """SciPy's overflows where the law tends to Pareto's, as it does on reported losses."""

    numargs = 2

    def __init__(self, c, d, scale):
        self.c, self.d, self.scale = c, d, scale

    def logsf(self, x):
        return -self.d * np.logaddexp(0, self.c * np.log(x / self.scale))

    def logpdf(self, x):
        hazard = np.log(self.c * self.d / x) - np.logaddexp(
            0, -self.c * np.log(x / self.scale)
        )
        return hazard + self.logsf(x)


LAYERS = {  # the column, and the loc that the single models are given
    "australian_injury": (0, 0),
    "french_fire": (1, 0),
    "french_motor": (0, 0),
    "norwegian_fire": (1, 500),
    "danish_fire": (0, 1),
}
SINGLE = {
    "NPH": NPHEstimator(),
    "CPH": CPHEstimator(),
    "CPH, 5": CPHEstimator(5),
    "IPH": IPHEstimator(),
}
SIMPLE = {
    "lognormal": stats.lognorm,
    "Weibull": stats.weibull_min,
    "gamma": stats.gamma,
    "Burr": Burr,
}


def files():
    columns = {name: column for name, (column, _) in LAYERS.items()}
    columns |= {"soa_medical": 0, "bellcore_interarrivals": 0, "old_faithful": 0}
    found = {name: observations(reference(name, c)) for name, c in columns.items()}
    found["old_faithful, waiting"] = observations(reference("old_faithful", 1))
    found["loss_alae"] = observations(
        reference("loss_alae"), 1 - reference("loss_alae", 3)
    )
    found["canadian_annuitants"] = observations(
        *reference("canadian_annuitants", (1, 2, 0)).T
    )
    return found


def layers():
    print(
        "The price of the layer from the 99.5% quantile to the maximum, over its cost."
    )
    print("A star marks a fit that diagnose rejects for its tail.")
    row = table("data", "automatic", *SINGLE, "CPH, tail_weight=3")
    for name, (column, loc) in LAYERS.items():
        x = reference(name, column)
        start = np.quantile(x, 0.995)
        single = [*SINGLE.values(), CPHEstimator(tail_weight=3)]
        cells = []
        for model in [AutoPHEstimator(), *(m.set_params(loc=loc) for m in single)]:
            price = (
                model.set_params(random_state=0)
                .fit(x)
                .distribution_.layer(start, x.max() - start)
            )
            rejected = any(
                "tail is" in finding for finding in diagnose(model, x).findings
            )
            cells.append(
                f"{price / np.maximum(x - start, 0).mean():.2f}" + "*" * rejected
            )
        row(name, *cells)
    X = files()["canadian_annuitants"]
    for model in (AutoPHEstimator(random_state=0), PHEstimator(random_state=0)):
        years = model.fit(X).distribution_.mean_excess(65)
        print(
            f"Life expectancy at 65, {type(model).__name__}: {years:.2f}.",
            *diagnose(model, X).findings,
        )


def simple_score(family, train, test):
    unit = np.median(train["lower"])

    def score(logs, X):
        law, exact = (
            family(*np.exp(logs[1:]), scale=unit * np.exp(logs[0])),
            X["lower"] == X["upper"],
        )
        total = (
            law.logpdf(X["lower"][exact]).sum() + law.logsf(X["lower"][~exact]).sum()
        )
        return (total - law.logsf(X["entry"][X["entry"] > 0]).sum()) / len(X)

    starts = [
        np.array([0.0, *shapes[: family.numargs]])
        for shapes in ((0.0, 0.0), (2.0, -1.0))
    ]
    fits = [
        optimize.minimize(lambda logs: -score(logs, train), start, method="Nelder-Mead")
        for start in starts
    ]
    return score(min(fits, key=lambda fit: np.nan_to_num(fit.fun, nan=np.inf)).x, test)


def scores():
    print("The held-out mean log-likelihood, over three folds.")
    row = table("data", "automatic", "best simple law", "its score", "difference")
    for name, X in files().items():
        folds = [
            (X[a], X[b]) for a, b in KFold(3, shuffle=True, random_state=0).split(X)
        ]
        # A score with point masses could not be compared with those of the simple laws.
        model = AutoPHEstimator(point_masses=None, random_state=0)
        ours = np.mean([model.fit(a).score(b) for a, b in folds])
        theirs = {
            k: np.mean([simple_score(f, *fold) for fold in folds])
            for k, f in SIMPLE.items()
        }
        best = max(theirs, key=theirs.get)
        row(
            name,
            f"{ours:.4f}",
            best,
            f"{theirs[best]:.4f}",
            f"{ours - theirs[best]:+.4f}",
        )


def times():
    x, row = reference("danish_fire"), table("task, Danish losses", "time")
    model, seconds = timed(AutoPHEstimator(random_state=0).fit, x)
    row("the automatic fit", f"{seconds:.1f} s")
    draws, seconds = timed(bootstrap, model, x, random_state=0)
    row("200 replicates", f"{seconds:.1f} s")
    for task in ("a first interval, of a layer", "another"):
        row(task, f"{timed(draws.interval, lambda law: law.layer(50, 50))[1]:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("layers", "scores", "times"):
        {"layers": layers, "scores": scores, "times": times}[part]()
