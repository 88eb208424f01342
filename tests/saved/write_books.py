"""Write the fixtures of fits with masses, categories, offsets and shares. They never change.

Usage, from the top folder: python -m tests.saved.write_books
"""

import pickle
from pathlib import Path

import numpy as np

from skphase import AutoPHEstimator, PHEstimator, PHRegressor

FILE = Path(__file__).parent / "contracts" / "books.pickle"
POINTS = [0.0, 200.0, 900.0]
NEW = np.array([[0, 0.5], [7, -1.0]])  # a known level and a new one


def book():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.integers(4, size=600), rng.normal(size=600)])
    exposure = rng.uniform(0.2, 1, 600)
    has_claim = rng.poisson(exposure * (1 + X[:, 0]) / 2) > 0
    return X, has_claim * rng.gamma(2, 200 * (1 + X[:, 0])), exposure


def survival(saved):
    """What a saved object says of the `POINTS`."""
    if isinstance(saved, PHRegressor):
        return saved.predict_survival(NEW, POINTS, offset=0.1, exposure=0.5)
    law = getattr(saved, "distribution_", saved)
    return law.sf([POINTS])


def main():
    X, y, exposure = book()
    baseline = PHEstimator(2, structure="erlang", random_state=0)
    saved = {
        "masses": PHEstimator(2, point_masses=[0], random_state=0).fit(y),
        "automatic": AutoPHEstimator(candidates=[baseline], random_state=0).fit(y),
    }
    for name, pooling in (("pooled", True), ("unpooled", False)):
        model = PHRegressor(
            baseline, share_effect=True, categorical_features=[0], pooling=pooling
        )
        saved[name] = model.fit(X, y, offset=X[:, 1] / 10, exposure=exposure)
    saved["predicted"] = saved["pooled"].predict_distribution(NEW, offset=0, exposure=2)
    saved["payments"] = saved["predicted"].payment(100, 1000)
    with FILE.open("xb") as file:
        pickle.dump(
            {name: (one, survival(one).tolist()) for name, one in saved.items()},
            file,
            4,
        )


if __name__ == "__main__":
    main()
