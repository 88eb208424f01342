"""Draw the four displays. Usage: python docs/examples/pictures.py [folder]"""

import sys
from pathlib import Path

import numpy as np
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline

from skphase import (
    BayesPHEstimator,
    CPHEstimator,
    LogPHTailEstimator,
    NPHEstimator,
    PHEstimator,
    plotting,
)
from skphase.datasets import load_danish_fire
from skphase.risk import ruin_probability

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
losses = load_danish_fire()

model = CPHEstimator(4, loc=1, random_state=0).fit(losses)
displays = {"fit": plotting.FitDisplay.from_estimator(model, losses)}

tail = LogPHTailEstimator(random_state=0).fit(losses)
displays["eigenvalue"] = plotting.EigenvalueDisplay.from_estimator(tail, losses)

models = [
    cls(loc=1, random_state=0) for cls in (PHEstimator, NPHEstimator, CPHEstimator)
]
search = GridSearchCV(
    Pipeline([("model", models[0])]),
    {"model": models, "model__n_phases": [2, 3, 4, 5]},
    cv=KFold(5, shuffle=True, random_state=0),
).fit(losses)
displays["selection"] = plotting.SelectionDisplay.from_estimator(search)

claims = np.random.default_rng(0).lognormal(-0.32, 0.8, 250)
displays["posterior"] = plotting.PosteriorDisplay.from_estimator(
    BayesPHEstimator(4, random_state=0).fit(claims),
    lambda law: ruin_probability(law, 1, arrival_rate=0.3),
    name="ruin probability",
)

for name, display in displays.items():
    display.figure_.savefig(folder / f"{name}.png", dpi=90)
