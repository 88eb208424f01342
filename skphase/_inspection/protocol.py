"""What the tools that take an estimator may ask of it, beyond its public methods.

A plain method would be public for good, so these begin with an underscore. They are the only
underscored members of an estimator that another package may use, and a test holds it to that.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

from numpy.random import Generator
from numpy.typing import ArrayLike

from skphase._data.masses import MassRows
from skphase._data.resampling import Plan
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.tail_rows import Copies
from skphase._data.terms import Resolution
from skphase._data.training import TrainingData
from skphase._fitting.batch import Batch
from skphase._fitting.problem import Problem
from skphase._fitting.replicates import Refits
from skphase._inspection.diagnosis import Diagnosis
from skphase._inspection.masses import MassCounts
from skphase._utils.typing import Array
from skphase.distributions import Distribution


class Comparison(NamedTuple):
    """A fitted `law`, and `rows` that should follow it, measured from its left end.

    For a regressor they are the baseline and the residuals, which have no `resolution`.
    With point masses they are the continuous part and its rows. Then `masses` counts the rows
    on each, and the mask `kept` says which of all rows are here.
    """

    law: Distribution
    rows: Rows
    resolution: Resolution | None
    masses: MassCounts | None = None
    kept: Array | None = None


class Scorable(NamedTuple):
    """`rows` from the left end, and the `total` log-likelihood of any copies of them."""

    rows: Rows
    resolution: Resolution
    total: Callable[[Copies], float]


class Inspectable:
    """The base of every skphase estimator, as the tools see it.

    The methods take the data as ``fit`` does: one variable in `X`, or features in `X` and
    their values in `y`.
    """

    #: Whether `X` holds features.
    _has_features: ClassVar[bool] = False

    @property
    def _name(self) -> str:
        """Short, for tables and legends: the class, its family and a special structure."""
        raise NotImplementedError

    @property
    def _n_phases(self) -> int | None:
        """The number of phases, if there is one such number."""
        raise NotImplementedError

    @property
    def _label(self) -> str:
        """The name and the phases."""
        if self._n_phases is None:
            return self._name
        word = "phase" if self._n_phases == 1 else "phases"
        return f"{self._name}, {self._n_phases} {word}"

    def _check_params(self) -> None:
        """Raise what a fit would for its parameters, whatever the data."""
        raise NotImplementedError

    def _comparison(
        self, X: Any, y: Any, sample_weight: ArrayLike | None
    ) -> Comparison:
        """The fit beside some data, for a picture."""
        raise NotImplementedError

    def _training_comparison(self) -> Comparison | None:
        """The fit beside the rows that were fitted, if it has kept them."""
        return None

    def _has_enough_information(self, rows: Rows) -> bool:
        """Whether ``fit`` finds enough information in the `rows` of a comparison."""
        raise NotImplementedError

    def _scorable(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Scorable:
        """The rows of some data, each under its own fitted law."""
        raise NotImplementedError

    def _diagnosis(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Diagnosis:
        """What `skphase.diagnose` returns."""
        raise NotImplementedError

    def _bootstrap(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, plan: Plan
    ) -> list[Any]:
        """The law of each draw of `plan`, or a regressor's model; None where it failed."""
        raise NotImplementedError


class Candidate(Protocol):
    """What the automatic fit also asks of a maximum-likelihood estimator."""

    @property
    def _resolution(self) -> Resolution:
        """The widths that its fit gave to events at the start of their windows."""

    def _fit_shared(self, data: TrainingData) -> Self:
        """Fit to `data` that other candidates fit too."""

    def _fit_with_masses(self, split: MassRows, sample: Sample) -> dict[str, Any]:
        """The attributes of its fit to `split`, whose continuous rows are in `sample`."""

    def _problem(self, sample: Sample) -> Problem:
        """Its fit to `sample`, posed and not yet solved."""

    def _given_start(self, problem: Problem) -> Batch | None:
        """The start that its ``init`` gives, if there is one."""

    def _refits(self, rows: Rows, rng: Generator, rivals: bool) -> Refits:
        """What a bootstrap of `rows` starts from: the fit, and perhaps its `rivals`."""


@runtime_checkable
class BaselineChooser(Protocol):
    """What a regressor asks of the automatic estimator, which it cannot import.

    A baseline is an unfitted maximum-likelihood estimator.
    """

    def _baselines(self) -> list[Any]:
        """New baselines, each with this estimator's ``loc``, ``column`` and other options."""

    def _mass_values(self, rows: Rows, sample_weight: ArrayLike | None) -> Array:
        """The ascending values that get a mass, for `rows` in the user's coordinates."""

    def _check_masses(self, split: MassRows) -> None:
        """Warn of any mass of `split` that it has found, and that may be something else."""

    def _baseline_loc(self, split: MassRows) -> float:
        """The ``loc`` of the baselines: that of `split`, or a mass at which the rest begins."""

    def _rounding_of(self, rows: Rows) -> float:
        """The step to which the exact values of `rows` were rounded; 0 if they were not."""

    def _choose_baseline(
        self, baselines: list[Any], regression: Any, report: Callable[[str], None]
    ) -> Any:
        """The best of `baselines`, with a cured share if it needs one.

        `regression` is a `skphase._regression.choice.Regression`, and `report` takes lines
        of progress.
        """
