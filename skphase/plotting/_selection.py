"""Cross-validated scores against the number of phases."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from skphase._estimators.base import PhaseTypeDensity
from skphase._typing import Array
from skphase.plotting._base import Display


def _describe(params: Mapping[str, Any], default: Any) -> tuple[str, int | None]:
    """A candidate's family, with what else was varied, and its number of phases."""
    models = [v for v in params.values() if isinstance(v, PhaseTypeDensity)]
    model = models[-1] if models else default
    varied = {
        name.rpartition("__")[2]: value
        for name, value in params.items()
        if not isinstance(value, PhaseTypeDensity)
    }
    n_phases = varied.pop("n_phases", getattr(model, "n_phases", None))
    words = [] if model is None else [type(model).__name__.removesuffix("Estimator")]
    for name in ("scaling", "time_change"):
        words.append(varied.pop(name, getattr(model, name, "")))
    words += [f"{name}={value}" for name, value in varied.items()]
    return " ".join(str(word) for word in words if word) or "model", n_phases


class SelectionDisplay(Display):
    """The cross-validated score against the number of phases, one line for each family.

    The bars are one standard error. Folds that are hard for all candidates say nothing
    about the choice, so each fold's median over the candidates is taken out first.

    Parameters
    ----------
    families : array-like of str
        The label of each candidate.
    n_phases : array-like of int
        The number of phases of each.
    scores : array-like of shape (n_candidates, n_folds)
        The test scores.

    Attributes
    ----------
    figure_ : matplotlib Figure
    ax_ : matplotlib Axes
    """

    def __init__(self, families: Any, n_phases: Any, scores: Any) -> None:
        self.families: Array = np.asarray(families)
        self.n_phases: Array = np.asarray(n_phases)
        self.scores: Array = np.asarray(scores, dtype=float)

    @classmethod
    def from_estimator(cls, search: Any, *, ax: Any = None) -> Self:
        """Draw a fitted ``GridSearchCV`` or ``RandomizedSearchCV``.

        A halving search gets a line for each round, named with its resources.
        """
        cls._pyplot()
        if not hasattr(search, "cv_results_"):
            raise TypeError(
                "search must be a fitted GridSearchCV or RandomizedSearchCV; got "
                f"{type(search).__name__} without cv_results_. Call its fit first."
            )
        results = search.cv_results_
        default = getattr(search.estimator, "_final_estimator", search.estimator)
        families, n_phases = zip(
            *(_describe(p, default) for p in results["params"]), strict=True
        )
        if "n_resources" in results:  # scores from different rounds are not comparable
            rounds = zip(families, results["iter"], results["n_resources"], strict=True)
            families = tuple(f"{name}, round {i + 1} ({n})" for name, i, n in rounds)
        folds = [
            v for k, v in results.items() if re.fullmatch(r"split\d+_test_score", k)
        ]
        if None in n_phases or not folds:
            raise ValueError(
                "search must vary skphase estimators, and use a single score. Leave "
                "scoring at its default."
            )
        return cls(families, n_phases, np.column_stack(folds)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw into the axes `ax`, or a new figure."""
        (self.ax_,) = (axes,) = self._panels(ax, (1, 1), (6.4, 4.2))
        finite = np.isfinite(self.scores).all(axis=1)
        if not finite.any():
            raise ValueError(
                "No candidate has finite scores. See why their fits failed."
            )
        if not finite.all():
            message = (
                f"{(~finite).sum()} candidates lack a finite score, and are left out."
            )
            warnings.warn(message, stacklevel=2)
        scores, families = self.scores[finite], self.families[finite]
        n_phases, n_folds = self.n_phases[finite], scores.shape[1]
        means = scores.mean(axis=1)
        residuals = scores - means[:, None]
        if len(scores) > 2:
            residuals -= np.median(residuals, axis=0)
        errors = residuals.std(axis=1) / np.sqrt(max(n_folds - 1, 1))

        labels = list(dict.fromkeys(families))
        for i, label in enumerate(labels):
            rows = np.flatnonzero(families == label)
            rows = rows[np.argsort(n_phases[rows])]
            at = n_phases[rows] + 0.04 * (i - (len(labels) - 1) / 2)
            axes.errorbar(
                at, means[rows], errors[rows], marker="o", capsize=2, label=label
            )
        axes.set(xlabel="number of phases", ylabel="held-out mean log-likelihood")
        axes.set_xticks(np.unique(n_phases))
        axes.legend(frameon=False)
        return self
