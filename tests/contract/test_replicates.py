"""A bootstrap's shortcut against the long way: plain fits, and the spread of new samples."""

import numpy as np
import pytest
from sklearn.base import clone

from skphase import bootstrap
from skphase._data.reading import read
from skphase._data.resampling import Plan, Resampling
from skphase._utils.parallel import Runner
from tests.contract.coverage import CASES, covers
from tests.contract.estimators import fitted
from tests.contract.rows import KINDS
from tests.contract.sampling import crossed

N_REPLICATES = 4


@pytest.mark.parametrize(
    ("name", "kind"),
    crossed(["ph", "nph", "cph", "iph", "weibull", "tail_weight"], KINDS, share=0.15),
)
@pytest.mark.usefixtures("only_replicates")
def test_a_replicate_is_a_plain_fit_with_its_weights(name, kind):
    case, model = fitted(name, kind)
    laws = bootstrap(model, case.rows, n_draws=N_REPLICATES, random_state=1).laws
    rng = np.random.default_rng(1)
    _, cell, factors = Resampling.draw(
        read(case.rows)[0], Plan(N_REPLICATES, rng, Runner(None, None))
    )

    def figure(law):
        return law.sf(2.5) / law.sf(1)

    plain = clone(model)
    expected = [
        figure(plain.fit(case.rows, sample_weight=own[cell]).distribution_)
        for own in factors
    ]
    errors = np.array(list(map(figure, laws))) - expected
    assert np.sqrt(np.mean(errors**2)) < 0.1 * np.std(expected)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.usefixtures("only_replicates")
def test_a_right_models_interval_covers(case, monkeypatch):
    """So few samples find only a gross error. A benchmark takes many more."""
    # The check of the model takes a third of the time, and changes no interval.
    for name in ("diagnosis_for", "warn_if_rejected"):
        monkeypatch.setattr(f"skphase._inspection.bootstrap.{name}", lambda *_: None)
    covered = [covers(case, seed, n_draws=19, confidence=0.9) for seed in range(80)]
    assert 0.8 <= np.mean(covered) <= 0.98
