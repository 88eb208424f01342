"""A regression on a million censored rows of 20 features, beside lifelines' Weibull AFT.

Usage: python benchmarks/regression_million_rows.py [folder that holds another copy of skphase]
Times are CPU seconds. The last two columns are the largest gaps from lifelines' results.
Its errors assume the Weibull law, which is wrong here, and ours are robust unless they say so.
"""

import json
import os
import subprocess
import sys
import time

import numpy as np
from common import table

N_ROWS = 10**6
MODEL_ERRORS = "Weibull, the model's errors"


def draw():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N_ROWS, 20))
    life = np.exp(X @ np.linspace(-0.3, 0.3, 20)) * rng.lognormal(0, 1, N_ROWS)
    end = rng.exponential(10, N_ROWS)
    return X, np.minimum(life, end), life < end


def ours(baseline):
    """The seconds, log-likelihood, coefficients and errors, by whichever skphase is found."""
    from skphase import IPHEstimator, PHRegressor, observations

    X, times, events = draw()
    weibull = IPHEstimator(1, time_change="weibull")
    model = PHRegressor(None if baseline == "default" else weibull, random_state=0)
    if baseline == MODEL_ERRORS and "covariance" in model.get_params():
        model.set_params(covariance="model")
    start = time.process_time()
    model.fit(X, observations(times, events))
    seconds = time.process_time() - start
    errors = model.standard_errors_.tolist()
    return seconds, model.log_likelihood_, model.coef_.tolist(), errors


def theirs():
    import pandas as pd
    from lifelines import WeibullAFTFitter

    X, times, events = draw()
    features = pd.DataFrame(X).add_prefix("x")
    frame = features.assign(time=times, event=events)
    start = time.process_time()
    model = WeibullAFTFitter().fit(frame, "time", "event")
    seconds = time.process_time() - start
    coefficients = model.params_["lambda_"][features.columns].to_numpy()
    errors = model.standard_errors_["lambda_"][features.columns].to_numpy()
    return seconds, model.log_likelihood_, coefficients, errors


def main(other=None):
    copies = {"this copy": {}}
    if other:
        copies["other copy"] = {"PYTHONPATH": other}
    row = table("fit", "time", "log-likelihood", "coefficients", "errors, relative")
    seconds, value, their_coefficients, their_errors = theirs()
    row("lifelines", f"{seconds:.1f} s", f"{value:.4f}", "-", "-")
    for baseline in ("Weibull", MODEL_ERRORS, "default"):
        for name, variables in copies.items():
            command = [sys.executable, __file__, "--measure", baseline]
            output = subprocess.check_output(command, env=os.environ | variables)
            seconds, value, coefficients, errors = json.loads(output)
            gaps = ["-", "-"]
            if baseline != "default":
                gaps[0] = f"{np.abs(coefficients - their_coefficients).max():.0e}"
                gaps[1] = f"{np.abs(errors / their_errors - 1).max():.0e}"
            row(f"{baseline}, {name}", f"{seconds:.1f} s", f"{value:.4f}", *gaps)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(ours(sys.argv[2])))
    else:
        main(*sys.argv[1:])
