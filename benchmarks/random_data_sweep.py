"""Send random data sets of every kind of row through every estimator.

Usage, from the top folder: python benchmarks/random_data_sweep.py [data sets] [first seed]

With `slowest [folder that holds another copy] [seed:estimator ...]` as its arguments, it times
the slowest fits alone, or those named, beside that copy. A slow copy takes some minutes.
"""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from common import in_copy, table, timed
from joblib import Parallel, delayed

sys.path.append(str(Path(__file__).parents[1]))
from tests.support.sweep import (
    AUTO,
    MOST_REFUSED,
    N_ESTIMATORS,
    check_fit,
    check_regression,
    random_case,
)

# Without these a few sets would take most of the time. The test suite's sweep has neither.
MAX_ITER, MOST_ROWS = 200, 5000
AUTO_EVERY = 25  # data sets: an automatic fit is 30 fits
REGRESSOR, REGRESSOR_EVERY = N_ESTIMATORS, 3
# As seed:estimator. All have far outliers, and rows with entries and cutoffs of their own.
SLOWEST = ("1161:3", "1220:3", "1550:2", "1550:-1")


def attempt(seed, turn):
    try:
        if turn == REGRESSOR:
            return (*timed(check_regression, seed, MAX_ITER, MOST_ROWS), seed, turn)
        return (*timed(check_fit, seed, turn, MAX_ITER, MOST_ROWS), seed, turn)
    except Exception as error:
        print(f"seed {seed}, estimator {turn}: {error!r:.300}", flush=True)
        return "FAILED", 0.0, seed, turn


def main(count=1000, first=1000):
    results = Parallel(n_jobs=-1)(
        delayed(attempt)(seed, turn)
        for seed in range(first, first + count)
        for turn in [
            *range(N_ESTIMATORS),
            *[REGRESSOR] * (seed % REGRESSOR_EVERY == 0),
            *[AUTO] * (seed % AUTO_EVERY == 0),
        ]
    )
    row = table("outcome", "fits")
    outcomes = Counter(result[0] for result in results)
    for outcome, number in outcomes.most_common():
        row(outcome, number)
    for _, seconds, seed, turn in sorted(results, key=lambda r: -r[1])[:5]:
        print(f"Slow: {seed}:{turn}, {seconds:.1f} s")
    refused = 1 - (outcomes["fitted"] + outcomes["FAILED"]) / len(results)
    print(f"Refused: {refused:.1%}, where the bound is {MOST_REFUSED:.0%}")
    sys.exit(outcomes["FAILED"] > 0 or refused > MOST_REFUSED)


def measure(folder, case):
    """The CPU seconds and the log-likelihood of one fit, which is not a regression."""
    seed, turn = map(int, case.split(":"))
    estimator, X = random_case(seed, turn, MAX_ITER, MOST_ROWS)
    # Only those that were set, since an older copy lacks some of the others.
    defaults = type(estimator)().get_params()
    given = estimator.get_params(deep=False).items()
    params = json.dumps(
        {name: value for name, value in given if value != defaults[name]}
    )
    script = Path(__file__).with_name("one_fit.py")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "rows.npy")
        np.save(path, X)
        return in_copy(folder, script, type(estimator).__name__, params, path)


def slowest(other=None, *cases):
    row = table("case", "copy", "time", "over this copy", "log-likelihood")
    for case in cases or SLOWEST:
        own_seconds, total = measure(None, case)
        row(case, "this", f"{own_seconds:.1f} s", "1.0", f"{total:.2f}")
        if other:
            seconds, total = measure(other, case)
            ratio = seconds / own_seconds
            row(case, "other", f"{seconds:.1f} s", f"{ratio:.1f}", f"{total:.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["slowest"]:
        slowest(*sys.argv[2:])
    else:
        main(*map(int, sys.argv[1:]))
