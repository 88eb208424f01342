"""Find the skphase estimator inside searches and pipelines."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skphase._data.features import RowInputs
from skphase._inspection.protocol import Inspectable
from skphase._utils.saving import Versioned

# The methods of a regressor whose first argument is the features start with one of these.
_TAKE_FEATURES = ("predict", "score", "sample", "aic", "bic")


def last_step(estimator: Any) -> Any:
    """What a search or a pipeline would fit in the end. It need not be fitted."""
    if isinstance(estimator, Pipeline):
        return last_step(estimator[-1])
    if isinstance(estimator, Inspectable) or not hasattr(estimator, "estimator"):
        return estimator
    return last_step(estimator.estimator)


def fitted_steps(estimator: Any) -> tuple[list[Any], Any]:
    """The transformers in any fitted searches and pipelines, and the step that they feed."""
    if hasattr(estimator, "best_estimator_"):
        return fitted_steps(estimator.best_estimator_)
    if isinstance(estimator, FrozenEstimator):
        return fitted_steps(estimator.estimator)
    if not isinstance(estimator, Pipeline):
        return [], estimator
    transformers, last = fitted_steps(estimator[-1])
    if len(estimator) > 1:
        transformers = [estimator[:-1], *transformers]
    return transformers, last


def _transformed(transformers: list[Any], X: Any) -> Any:
    for transformer in transformers:
        X = transformer.transform(X)
    return X


def unwrap(
    estimator: Any, X: Any, wanted: type[Inspectable] = Inspectable
) -> tuple[Any, Any]:
    """The fitted estimator inside any searches and pipelines, and `X` as it reaches that.

    An `X` of None stays None. A `TypeError` is raised unless the estimator is a `wanted`.
    """
    transformers, estimator = fitted_steps(estimator)
    if X is not None:
        X = _transformed(transformers, X)
    if not isinstance(estimator, wanted):
        name = "skphase estimator" if wanted is Inspectable else wanted.__name__
        raise TypeError(
            f"estimator must be a fitted {name}, or a fitted search or pipeline that "
            f"ends in one; got {type(estimator).__name__}."
        )
    check_is_fitted(estimator)
    return estimator, X


def with_row_inputs(estimator: Inspectable, X: Any, **inputs: Any) -> Any:
    """`X`, together with the `inputs` about its rows that only a regressor takes."""
    if estimator._has_features:
        return RowInputs(X, **inputs)
    for name, value in inputs.items():
        if value is not None:
            raise TypeError(
                f"{name} was given, but {type(estimator).__name__} has no features for it to "
                f"go with. Leave {name} out, or fit a PHRegressor."
            )
    return X


class RegressorInPipeline(Versioned):
    """A fitted `regressor` whose methods take the features as its pipeline does.

    They first go through the fitted `transformers`. A `Pipeline` would offer neither
    ``coef_`` nor any prediction but the mean.
    """

    def __init__(self, transformers: list[Any], regressor: Any) -> None:
        self.transformers = transformers
        self.regressor = regressor

    def __repr__(self) -> str:
        return f"<{self.regressor!r} in a pipeline>"

    def __getitem__(self, step: Any) -> Any:
        raise TypeError(
            "A draw of a pipeline has no steps to index. It has the regressor's fitted "
            "attributes, predictions and scores itself, so write draw.coef_ for "
            "draw[-1].coef_."
        )

    def __getattr__(self, name: str) -> Any:
        if name.endswith("_") and not name.startswith("_"):  # a fitted attribute
            if not hasattr(self.regressor, name):
                raise AttributeError(
                    f"A draw of a pipeline has no {name!r}. It has the regressor's fitted "
                    "attributes, except log_likelihood_, converged_ and n_iter_, which "
                    "describe the fit's own ascent. For a draw's likelihood, use score(X, y)."
                )
            return getattr(self.regressor, name)
        if not name.startswith(_TAKE_FEATURES):
            raise AttributeError(
                f"A draw of a pipeline has no {name!r}. It has the regressor's fitted "
                "attributes, predictions and scores."
            )
        method = getattr(self.regressor, name)

        def on_transformed(X: Any, *args: Any, **kwargs: Any) -> Any:
            return method(_transformed(self.transformers, X), *args, **kwargs)

        return on_transformed
