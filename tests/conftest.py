import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25)
settings.load_profile("quick")

# For the workers, which start after this: their own threads would fight over the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture
def rng():
    return np.random.default_rng(20240)


@pytest.fixture
def reference():
    """Read one column of a reference data set, or skip the test."""

    def read(name, column=0, dtype=float):
        if not DATA.is_dir():
            pytest.skip("the reference data folder ../shared/data is absent")
        return np.genfromtxt(
            DATA / f"{name}.csv",
            delimiter=",",
            skip_header=1,
            usecols=column,
            dtype=dtype,
        )

    return read


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("Agg")
    from matplotlib import pyplot

    yield pyplot
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


@pytest.fixture
def only_replicates(monkeypatch):
    """Let the bootstrap of a law take no draws from a posterior, whatever the size."""
    name = "skphase._estimators.maximum_likelihood.posterior_share"
    monkeypatch.setattr(name, lambda n_events, n_parameters: 0.0)
    name = "skphase._auto.estimator.draws"
    monkeypatch.setattr(name, lambda fitted, plan: fitted.replicates(plan))
