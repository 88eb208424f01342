"""The display of a search: cross-validated scores against the number of phases.

A *candidate* is one setting of the search's parameters. Its *family* is a label for all of
that setting but the number of phases, and the candidates of a family are joined by a line.
"""

import re
import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from skphase._inspection.comparable import refuse_unlike_masses
from skphase._inspection.protocol import Inspectable
from skphase._utils.typing import Array
from skphase.plotting._base import Display

# The width and height of the plot, in inches.
_PANEL_SIZE = (6.4, 4.2)
# The vertical range holds the candidates that trail by at most this many of the leaders'
# standard errors, and the better half in any case.
_CONTENDING_ERRORS = 8.0
# The margin above and below them, as a share of their range.
_MARGIN = 0.12
# The margin where that range is empty.
_LEAST_MARGIN = 1e-3
# A triangle for a candidate below the range stands this far down the margin.
_TRIANGLE_DEPTH = 0.8
# The families spread over this share of the distance between two numbers of phases, so that
# their bars do not cover each other.
_SPREAD = 0.5
# The parameters that the horizontal axis or an estimator's own name shows.
_SHOWN_ELSEWHERE = ("n_phases", "scaling", "time_change", "effect")


def _final_estimator(params: Mapping[str, Any], estimator: Any) -> Any:
    """A copy of `estimator` with a candidate's `params`; of a pipeline, its last step."""
    model = clone(estimator).set_params(**clone(dict(params), safe=False))
    while hasattr(model, "steps"):
        model = model[-1]
    return model


def _family(params: Mapping[str, Any], model: Any) -> str:
    """The name of a candidate's `model`, with those `params` that it does not show."""
    model_name = model._name if isinstance(model, Inspectable) else "model"
    words = [model_name]
    for path, value in params.items():
        name = path.rpartition("__")[2]
        is_shown = name in _SHOWN_ELSEWHERE or f" {value}" in model_name
        if not is_shown and not isinstance(value, Inspectable):
            words.append(f"{name}={value}")
    return " ".join(words)


def _number_of_phases(params: Mapping[str, Any], model: Any) -> int | None:
    """The number in a candidate's `params`, or else that of its `model`, if it has one."""
    varied = [value for path, value in params.items() if path.endswith("n_phases")]
    if varied:
        return varied[-1]
    return getattr(model, "_n_phases", None)


def _standard_errors(scores: Array) -> Array:
    """The error of each candidate's mean, from `scores` of shape (n_candidates, n_folds)."""
    n_candidates, n_folds = scores.shape
    residuals = scores - scores.mean(axis=1)[:, None]
    if n_candidates > 2:  # take out what a fold does to all candidates alike
        residuals -= np.median(residuals, axis=0)
    return residuals.std(axis=1) / np.sqrt(max(n_folds - 1, 1))


def _range_of_contenders(means: Array, errors: Array) -> tuple[float, float]:
    """The lowest and highest ends of the bars of the candidates that are near the best."""
    better_half = means >= np.median(means)
    within_reach = means.max() - _CONTENDING_ERRORS * np.median(errors[better_half])
    contending = means >= min(within_reach, means[better_half].min())
    return (means - errors)[contending].min(), (means + errors)[contending].max()


def _positions(n_phases: Array, families: Array, labels: list[str]) -> Array:
    """Each candidate's number of phases, moved aside by its family's place in `labels`."""
    gaps = np.diff(np.unique(n_phases))
    least_gap = gaps.min() if len(gaps) else 1
    places = np.array([labels.index(family) for family in families])
    offsets = (places + 0.5) / len(labels) - 0.5
    return n_phases + _SPREAD * least_gap * offsets


class SelectionDisplay(Display):
    """The cross-validated score against the number of phases, one line for each family.

    The bars are one standard error. Folds that are hard for all candidates say nothing
    about the choice, so each fold's median over the candidates is taken out first. A star
    marks the winner. The range is that of the contenders, and a triangle points to each
    candidate below it.

    Parameters
    ----------
    families : array-like of str, of shape (n_candidates,)
        The label of each candidate.
    n_phases : array-like of int, of shape (n_candidates,)
        The number of phases of each.
    scores : array-like of shape (n_candidates, n_folds)
        The test scores.
    winner : int, optional
        The candidate to mark; by default, that with the best mean score.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure, once the display is drawn.
    ax_ : matplotlib Axes
        The axes of the plot.

    See Also
    --------
    sklearn.model_selection.GridSearchCV : A search that `from_estimator` can draw.
    FitDisplay : Draws the winner against the data.
    """

    def __init__(
        self, families: Any, n_phases: Any, scores: Any, *, winner: int | None = None
    ) -> None:
        self.winner = winner
        self.families: Array = np.asarray(families)
        self.n_phases: Array = np.asarray(n_phases)
        self.scores: Array = np.asarray(scores, dtype=float)

    def _later_attributes(self) -> dict[str, Any]:
        return {"winner": None}

    @classmethod
    def from_estimator(cls, search: Any, *, ax: Any = None) -> Self:
        """Draw a fitted ``GridSearchCV`` or ``RandomizedSearchCV``.

        A halving search gets a line for each round, named with its resources.

        Parameters
        ----------
        search : estimator
            A fitted search over skphase estimators, or over pipelines that end in one.
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure is made.

        Returns
        -------
        SelectionDisplay
            The drawn display.

        Raises
        ------
        TypeError
            If `search` is not a fitted search.
        ValueError
            If its candidates have no number of phases or differ in their point masses,
            or it has several scores.
        """
        cls._pyplot()
        if not hasattr(search, "cv_results_"):
            raise TypeError(
                "search must be a fitted GridSearchCV or RandomizedSearchCV; got "
                f"{type(search).__name__} without cv_results_. Call its fit first."
            )
        results = search.cv_results_
        models = [
            _final_estimator(params, search.estimator) for params in results["params"]
        ]
        refuse_unlike_masses(models, "The candidates of the search")
        families = []
        n_phases = []
        for candidate, params in enumerate(results["params"]):
            model = models[candidate]
            family = _family(params, model)
            if (
                "n_resources" in results
            ):  # scores from different rounds are not comparable
                round_number = results["iter"][candidate] + 1
                family += (
                    f", round {round_number} ({results['n_resources'][candidate]})"
                )
            families.append(family)
            n_phases.append(_number_of_phases(params, model))

        folds = [
            scores
            for key, scores in results.items()
            if re.fullmatch(r"split\d+_test_score", key)
        ]
        if None in n_phases or not folds:
            raise ValueError(
                "search must vary skphase estimators, and use a single score. Leave "
                "scoring at its default."
            )
        winner = getattr(search, "best_index_", None)
        return cls(families, n_phases, np.column_stack(folds), winner=winner).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the scores.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure is made.

        Returns
        -------
        SelectionDisplay
            This display, with ``figure_`` and ``ax_`` set.

        Raises
        ------
        ValueError
            If no candidate has a finite score in every fold.

        Warns
        -----
        UserWarning
            If some have none. They are left out.
        """
        axes = self._set_axes(ax, 1, max_columns=1, panel_size=_PANEL_SIZE)[0]
        self.ax_ = axes
        finite = self._finite_candidates()
        families = self.families[finite]
        n_phases = self.n_phases[finite]
        means = self.scores[finite].mean(axis=1)
        errors = _standard_errors(self.scores[finite])

        low, high = _range_of_contenders(means, errors)
        margin = _MARGIN * (high - low) if high > low else _LEAST_MARGIN
        labels = list(dict.fromkeys(families))  # distinct, in their first order
        x = _positions(n_phases, families, labels)
        for label in labels:
            members = np.flatnonzero(families == label)
            members = members[np.argsort(n_phases[members])]
            bars = axes.errorbar(
                x[members],
                means[members],
                errors[members],
                marker="o",
                capsize=2,
                label=label,
            )
            out_of_range = members[means[members] < low - margin]
            heights = np.full(len(out_of_range), low - _TRIANGLE_DEPTH * margin)
            axes.scatter(
                x[out_of_range], heights, marker="v", color=bars[0].get_color()
            )

        if self.winner is not None and finite[self.winner]:
            winner = int(np.count_nonzero(finite[: self.winner]))  # among those drawn
        else:
            winner = int(means.argmax())
        axes.scatter(
            x[winner],
            means[winner],
            s=260,
            c="gold",
            marker="*",
            edgecolor="k",
            zorder=3,
            label="winner",
        )
        axes.set_ylim(low - margin, high + margin)
        axes.set(xlabel="number of phases", ylabel="held-out mean log-likelihood")
        axes.set_xticks(np.unique(n_phases))
        axes.legend(frameon=False)
        return self

    def _finite_candidates(self) -> Array:
        """A mask of the candidates whose scores are all finite, with a warning of the rest."""
        finite = np.asarray(np.isfinite(self.scores).all(axis=1))
        if not finite.any():
            raise ValueError(
                "No candidate has finite scores. See why their fits failed."
            )
        if not finite.all():
            message = (
                f"{(~finite).sum()} candidates lack a finite score, and are left out."
            )
            warnings.warn(message, stacklevel=3)  # at the caller of `plot`
        return finite
