"""Saved laws with masses, payments and totals must keep opening."""

import json
import pickle

import pytest
from numpy.testing import assert_allclose

from skphase.distributions import from_json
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
