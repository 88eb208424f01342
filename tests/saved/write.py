"""Write the fixtures of a new format version. Those of earlier versions never change.

Usage, from the top folder: python -m tests.saved.write VERSION
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats
from sklearn.base import clone

from skphase import (
    AutoPHEstimator,
    PHEstimator,
    PHRegressor,
    bootstrap,
    diagnose,
    fit_groups,
)
from skphase._inspection.wrappers import RegressorInPipeline
from skphase.datasets import load_veteran_survival
from skphase.distributions import PhaseType
from skphase.metrics import tail_scorer
from skphase.priors import HierarchicalPrior
from skphase.risk import aggregate_loss
from tests.saved.objects import public_objects
from tests.support.estimators import ESTIMATORS, QUICK_AUTO
from tests.support.laws import family_laws
from tests.support.regressions import EFFECTS, quick, simulated

POINTS = [0.5, 30.0, 900.0]


def write_regressors(folder):
    X, y = simulated()
    saved = {}
    for effect in EFFECTS:
        model = quick(effect, "iph-pareto").fit(X, y)
        saved[effect] = model, model.predict_survival(X[:2], POINTS).tolist()
    (folder / "regressors.pickle").write_bytes(pickle.dumps(saved, 4))


def write_predictions(folder):
    X, y = simulated()
    saved = {}
    for effect in EFFECTS:
        laws = quick(effect, "iph-pareto").fit(X, y).predict_distribution(X[:2])
        saved[effect] = laws, laws.sf([POINTS]).tolist()
    (folder / "predictions.pickle").write_bytes(pickle.dumps(saved, 4))


def write_totals_and_warnings(folder):
    total = aggregate_loss(PhaseType([1], [[-1]]), stats.poisson(2))
    total.cdf(POINTS)  # so that it holds a grid
    capped = np.minimum(np.arange(1.0, 101.0), 60)
    fits = fit_groups(PHEstimator(1, random_state=0), capped, np.zeros(100, dtype=int))
    saved = {"total": total, "warned": fits}
    (folder / "totals_and_warnings.pickle").write_bytes(pickle.dumps(saved, 4))


def write_draws(folder):
    """Draws of each class that `bootstrap` gives, each with the values of one function."""
    lives = load_veteran_survival()
    cured = clone(QUICK_AUTO).set_params(cure=True).fit(lives)
    of_laws = bootstrap(cured, lives, n_draws=3, random_state=0)
    X, y = simulated()
    clusters = np.arange(len(y)) % 20
    chosen = PHRegressor(AutoPHEstimator(), random_state=0).fit(X, y, clusters=clusters)
    of_models = bootstrap(chosen, X, y, clusters=clusters, n_draws=3, random_state=0)
    # scikit-learn's own pickles need not open in its other versions, so this has no steps.
    of_models.laws[0] = RegressorInPipeline([], of_models.laws[0])
    saved = {
        "laws": (of_laws, of_laws.values(lambda law: law.sf(POINTS)).tolist()),
        "models": (of_models, of_models.values(lambda m: m.predict(X[:2])).tolist()),
        "chosen": (chosen, chosen.standard_errors_.tolist()),
    }
    (folder / "draws.pickle").write_bytes(pickle.dumps(saved, 4))
    return of_laws.predictive


def main(version):
    folder = Path(__file__).parent / f"v{version}"
    folder.mkdir()
    write_regressors(folder)
    write_predictions(folder)
    X = load_veteran_survival()
    fitted = {name: clone(estimator) for name, estimator in ESTIMATORS.items()}
    fitted["bayes"].set_params(prior=HierarchicalPrior(shape=1.0))
    fitted["cured"] = clone(fitted["ph"]).set_params(cure=True)
    fitted["auto"] = clone(QUICK_AUTO)
    laws = family_laws(loc=0.25) | {"logph": fitted["tail"].fit(X).distribution_.tail}
    for name, estimator in fitted.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(estimator.fit(X), 4))
        laws[name] = estimator.distribution_
    groups = fit_groups(fitted["ph"], X, [0] + [1] * 136)
    (folder / "groups.pickle").write_bytes(pickle.dumps(groups, 4))
    laws |= {"scaled": 2 * laws["cph"], "excess": laws["cph"].excess(10)}
    laws["predictive"] = write_draws(folder)
    objects = public_objects(laws) | {
        "bootstrap": bootstrap(fitted["auto"], X, n_draws=3, random_state=0),
        "diagnosis": diagnose(fitted["ph"], X),
        "scorer": tail_scorer(0.8),
    }
    write_totals_and_warnings(folder)
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects, 4))
    expected = {
        name: {"json": law.to_json(), "sf": law.sf(POINTS).tolist()}
        for name, law in laws.items()
    }
    (folder / "laws.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]))
