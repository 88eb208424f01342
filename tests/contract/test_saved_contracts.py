"""Saved laws with masses, payments and totals, and saved fits of books, must keep opening."""

import json
import pickle
import warnings

import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import InconsistentVersionWarning

from skphase import bootstrap
from skphase.distributions import from_json
from tests.saved import write_books
from tests.saved.write_contracts import FOLDER, POINTS

SAVED = json.loads((FOLDER / "laws.json").read_text())


@pytest.mark.parametrize("name", SAVED)
def test_saved_json_opens(name):
    law = from_json(SAVED[name]["json"])
    assert_allclose(law.sf(POINTS), SAVED[name]["sf"], atol=2e-6)


@pytest.mark.parametrize("file", ["laws.pickle", "totals.pickle"])
def test_saved_pickles_open(file):
    if file == "totals.pickle":
        # A law of counts holds a random state of NumPy 2, which NumPy 1 cannot read.
        pytest.importorskip("numpy", minversion="2")
    for name, law in pickle.loads((FOLDER / file).read_bytes()).items():
        assert law.to_json() == from_json(SAVED[name]["json"]).to_json()
        with pytest.raises(ValueError, match=r"newer format version 99.*Upgrade"):
            law.__setstate__(law.__getstate__() | {"_skphase_format": 99})


def test_saved_fits_of_a_book_open():
    pytest.importorskip("numpy", minversion="2")  # whose arrays NumPy 1 cannot read
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        saved = pickle.loads(write_books.FILE.read_bytes())
    for one, expected in saved.values():
        assert_allclose(write_books.survival(one), expected, atol=1e-8)

    model, _ = saved["pooled"]
    X, y, exposure = write_books.book()
    inputs = {"offset": X[:, 1] / 10, "exposure": exposure}
    draws = bootstrap(model, X, y, n_draws=20, random_state=0, **inputs)
    low, high = draws.interval(lambda fitted: fitted.coef_[-1], 0.8)
    assert (high - low) / model.standard_errors_[-1] == pytest.approx(2.56, rel=0.4)
