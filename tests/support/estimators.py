"""One quick instance of each estimator."""

from skphase import (
    AutoPHEstimator,
    BayesPHEstimator,
    CPHEstimator,
    IPHEstimator,
    LogPHTailEstimator,
    NPHEstimator,
    PHEstimator,
)

QUICK = {"n_phases": 2, "random_state": 0}
ESTIMATORS = {
    "ph": PHEstimator(**QUICK, n_init=4),
    "nph": NPHEstimator(**QUICK, n_init=4),
    "cph": CPHEstimator(**QUICK, n_init=4),
    "iph": IPHEstimator(**QUICK, n_init=4),
    "tail": LogPHTailEstimator(**QUICK, body=PHEstimator(2, n_init=4)),
    "bayes": BayesPHEstimator(**QUICK, n_draws=10, n_warmup=5, n_chains=2),
}
QUICK_AUTO = AutoPHEstimator(
    candidates=[PHEstimator(2, n_init=4), IPHEstimator(1, n_init=4, tail_weight=3)],
    random_state=0,
)
# Ten draws are too few to agree.
IGNORE_SHORT_CHAINS = "ignore:BayesPHEstimator's chains disagree"
# For the warning of `fit`, and for that of `fit_groups`, which quotes it.
IGNORE_FEW_ROWS = "ignore:(.* doubtful fits.*)?Too little information"
