"""What any released version saved must open whole; what is damaged must be refused."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

from skphase import PHEstimator, observations
from skphase._utils.saving import PICKLE_VERSION
from skphase.datasets import load_veteran_survival
from skphase.distributions import PhaseType, from_json
from skphase.families import Parameter
from skphase.priors import ConjugatePrior, HierarchicalPrior
from tests.saved.write import POINTS
from tests.support.estimators import ESTIMATORS, IGNORE_SHORT_CHAINS
from tests.support.regressions import simulated

SAVED = Path(__file__).parents[1] / "saved"
TEXT = PhaseType([0.25, 0.75], [[-2, 1], [0, -3]]).to_json()


@pytest.fixture(params=range(1, PICKLE_VERSION + 1))
def folder(request):
    return SAVED / f"v{request.param}"


@pytest.fixture(params=range(2, PICKLE_VERSION + 1))
def later_folder(request):
    """That of a version with the classes that version 1 lacks."""
    return SAVED / f"v{request.param}"


def test_saved_json_opens(folder):
    for name, saved in json.loads((folder / "laws.json").read_text()).items():
        assert_allclose(
            from_json(saved["json"]).sf(POINTS), saved["sf"], 1e-9, err_msg=name
        )


@pytest.mark.filterwarnings(IGNORE_SHORT_CHAINS)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_saved_estimators_open_whole(folder, name):
    model, X = (
        pickle.loads((folder / f"{name}.pickle").read_bytes()),
        load_veteran_survival(),
    )
    saved = json.loads((folder / "laws.json").read_text())[name]
    assert model.distribution_ == from_json(saved["json"])
    again = clone(model).fit(X)
    assert repr(model) == repr(again)
    assert vars(model).keys() >= vars(again).keys()
    assert model.score(X) == pytest.approx(again.score(X), abs=0.02)


def test_a_saved_cure_fit_opens(later_folder):
    model = pickle.loads((later_folder / "cured.pickle").read_bytes())
    assert model.distribution_.sf(1e9) == pytest.approx(model.cure_fraction_)


def test_saved_tools_for_pricing_open(later_folder):
    saved, X = saved_objects(later_folder), load_veteran_survival()
    model = pickle.loads((later_folder / "auto.pickle").read_bytes())
    assert model.distribution_ == saved["laws"]["auto"]
    assert len(model.summary(as_frame=False)) == 2
    assert model.score(X) == pytest.approx(clone(model).fit(X).score(X), abs=0.02)
    assert saved["scorer"](model, X) < 0
    medians = saved["bootstrap"].values(lambda law: law.median())
    assert_allclose(medians, [model.distribution_.median()] * 3, rtol=0.6)
    lower, upper = saved["bootstrap"].interval(lambda law: law.median(), 0.5)
    assert lower < saved["bootstrap"].predictive.median() < upper
    assert saved["diagnosis"].ok
    assert str(saved["diagnosis"]).endswith("No sign of misfit.")


@pytest.mark.filterwarnings("ignore:The features choose the starting phase")
def test_saved_regressors_open(later_folder):
    X, y = simulated()
    for model, survival in pickle.loads(
        (later_folder / "regressors.pickle").read_bytes()
    ).values():
        assert_allclose(model.predict_survival(X[:2], POINTS), survival, 1e-9)
        again = clone(model).fit(X, y)
        assert vars(model).keys() >= vars(again).keys()
        assert model.score(X, y) == pytest.approx(again.score(X, y), abs=0.02)
        assert len(model.summary(as_frame=False)) == model.coef_.size
        assert model.estimator_._label == again.estimator_._label
        with pytest.raises(ValueError, match="newer format version 99"):
            model.__setstate__(model.__getstate__() | {"_skphase_format": 99})


def test_a_saved_total_and_saved_warnings_open(later_folder):
    # The total's law of counts holds a random state of NumPy 2, which NumPy 1 cannot read.
    pytest.importorskip("numpy", minversion="2")
    saved = pickle.loads((later_folder / "totals_and_warnings.pickle").read_bytes())
    # A Poisson sum of exponential claims is a noncentral chi-square of no degrees of freedom.
    assert saved["total"].cdf(1.5) == pytest.approx(stats.ncx2.sf(4, 2, 3), abs=1e-6)
    ((warning,),) = saved["warned"].warnings.values()
    assert "41 rows tie at the maximum" in str(warning)


@pytest.mark.parametrize("version", range(3, PICKLE_VERSION + 1))
def test_saved_predictions_open(version):
    saved = pickle.loads((SAVED / f"v{version}" / "predictions.pickle").read_bytes())
    for laws, survival in saved.values():
        assert_allclose(laws.sf([POINTS]), survival, 1e-9)
        assert_allclose([law.sf(POINTS) for law in laws], survival, 1e-6)


@pytest.mark.parametrize("version", range(4, PICKLE_VERSION + 1))
def test_saved_draws_open(version):
    saved = pickle.loads((SAVED / f"v{version}" / "draws.pickle").read_bytes())
    X, _ = simulated()
    draws, survival = saved["laws"]
    assert_allclose(draws.values(lambda law: law.sf(POINTS)), survival, 1e-9)
    assert_allclose(draws.predictive.sf(POINTS), np.mean(survival, axis=0), 1e-9)
    draws, means = saved["models"]
    assert_allclose(draws.values(lambda model: model.predict(X[:2])), means, 1e-9)
    chosen, errors = saved["chosen"]
    assert_allclose(chosen.summary(as_frame=False)["standard_error"], errors)


def test_an_old_fit_scores_an_event_at_its_entry_as_it_did():
    model = pickle.loads((SAVED / "v1" / "ph.pickle").read_bytes())
    score = model.score(observations([30], entry=30))
    assert score == pytest.approx(np.log(model.distribution_.hazard(30)))


def test_saved_groups_open(folder):
    fits = pickle.loads((folder / "groups.pickle").read_bytes())
    assert fits.summary(as_frame=False)["size"].tolist() == [1, 136]
    has_event_counts = int(folder.name[1:]) >= 4
    summary = fits.summary(as_frame=False)
    assert np.isfinite(summary["n_events"]).tolist() == [has_event_counts] * 2
    assert summary["doubtful"].tolist() == [has_event_counts, False]
    assert list(fits.warnings) == ([0] if has_event_counts else [])


def saved_objects(folder):
    return pickle.loads((folder / "objects.pickle").read_bytes())


def test_saved_laws_open(folder):
    laws = saved_objects(folder)["laws"]
    for name, saved in json.loads((folder / "laws.json").read_text()).items():
        assert laws[name] == from_json(saved["json"])


def test_other_saved_objects_open(folder):
    saved = saved_objects(folder)
    assert saved["posterior"].mean == 3.5
    assert saved["path"].n_exceedances[0] == 3
    assert saved["priors"] == [ConjugatePrior(shape=2.0), HierarchicalPrior(unit=3.0)]
    assert saved["parameter"] == Parameter(bounds=(1, 2))
    for estimator, today in zip(saved["unfitted"], ESTIMATORS.values(), strict=False):
        assert repr(clone(estimator)) == repr(today)


def test_saved_displays_can_be_drawn(folder, pyplot):
    for display in saved_objects(folder)["displays"]:
        assert display.plot().axes_[0].lines


def test_an_old_pickle_gets_the_defaults_of_later_parameters():
    state = PHEstimator(2, tol=0.5).__getstate__() | {"_skphase_format": 1}
    del state["tol"]
    model = PHEstimator.__new__(PHEstimator)
    model.__setstate__(state)
    assert model.get_params() == PHEstimator(2).get_params()


def test_a_pickle_from_a_newer_format_is_refused(folder):
    saved = saved_objects(folder)
    items = [pickle.loads((folder / "groups.pickle").read_bytes())]
    items += saved.pop("laws").values()
    for item in saved.values():
        items += item if isinstance(item, list) else [item]
    for item in items:
        state = item.__getstate__()
        assert state["_skphase_format"] == PICKLE_VERSION
        with pytest.raises(ValueError, match=r"newer format version 99.*Upgrade"):
            item.__setstate__(state | {"_skphase_format": 99})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_as_an_editor_saves_it(encoding):
    pretty = json.dumps(json.loads(TEXT), indent=2).replace("\n", "\r\n")
    assert (
        from_json(pretty.encode(encoding))
        == from_json("\ufeff" + pretty)
        == from_json(TEXT)
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("}}", "", "not valid JSON"),
        (TEXT, "[" * 100_000, "not valid JSON"),
        (TEXT, "[]", "does not have the format"),
        ('"version": 1', '"version": 2', "newer format version 2.*Upgrade"),
        ('"version": 1', '"version": "1"', "no valid format version"),
        ('"PhaseType"', '"os.system"', "damaged.*not one of PhaseType"),
        ('"arguments"', '"argument"', "damaged.*arguments"),
        (', "loc": 0.0', "", "damaged.*lacks loc"),
        ('"loc"', '"lot"', "damaged.*lot"),
        ("0.25", "0.5", "damaged.*alpha sums to"),
        ("-3.0", "NaN", "damaged.*NaN"),
    ],
    ids=range(11),
)
def test_damaged_json(old, new, message):
    with pytest.raises(ValueError, match=message):
        from_json(TEXT.replace(old, new))


@given(st.integers(0, len(TEXT) - 1), st.sampled_from(["", "9", '"', "[", "null", "-"]))
def test_any_edit_gives_a_valid_law_or_a_value_error(place, insert):
    try:
        law = from_json(TEXT[:place] + insert + TEXT[place + 1 :])
    except ValueError as error:
        message = str(error)
    else:
        message = "text" if 0 < law.cdf(law.mean()) < 1 else ""
    assert message.startswith("text")
