"""The estimator of time-changed phase-type laws."""

import math
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from skphase._data.resampling import Plan
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._estimators.shared_text import SHARED_TEXT
from skphase._estimators.with_family import WithFamily
from skphase._fitting.models.base import Model
from skphase._fitting.models.spread import log_spread
from skphase._fitting.models.time_change import TimeChangeModel
from skphase._inspection.bounds import warn_if_draws_at_bound
from skphase._utils.docstrings import fill_docstring
from skphase._utils.typing import Array, Seed
from skphase.distributions import Distribution, InhomogeneousPhaseType
from skphase.families._base import resolve
from skphase.families._time_change import TIME_CHANGES, TimeChange


@fill_docstring(SHARED_TEXT)
class IPHEstimator(WithFamily):
    """Fit an inhomogeneous phase-type law: a chain that runs on a changed clock.

    The variable is an increasing function of a phase-type variable. That function, the
    time change, sets the kind of tail, and the phases shape the body.

    Parameters
    ----------
    n_phases : int, default=3
        The number of phases, from 1 to 200.
    time_change : str or skphase.families.TimeChange, default="pareto"
        "pareto" (scale), "weibull" (shape), "lognormal" (shape), "loglogistic" (scale,
        shape), "log_power" (scale, shape) or "gompertz" (rate); see
        `skphase.distributions.InhomogeneousPhaseType`. The lognormal one has no scale, so
        its fit depends on the data's units; "log_power" is the same with a scale.
    {fixed}
    {likelihood_parameters}

    Attributes
    ----------
    distribution_ : skphase.distributions.InhomogeneousPhaseType
        The fitted law.
    family_params_ : dict
        The family's parameters by name.
    {likelihood_attributes}

    See Also
    --------
    PHEstimator : A plain phase-type law, whose tail is exponential.
    NPHEstimator : A phase-type law times a discrete random scale.
    CPHEstimator : A phase-type law over a continuous random factor.
    AutoPHEstimator : Choose the family and the number of phases from the data.

    References
    ----------
    Albrecher, H. and Bladt, M. (2019). Inhomogeneous phase-type distributions and heavy
    tails. *Journal of Applied Probability* 56(4), 1044-1064.

    Examples
    --------
    >>> from skphase import IPHEstimator
    >>> from skphase.datasets import load_danish_fire
    >>> model = IPHEstimator(1, loc=1.0, random_state=0).fit(load_danish_fire())
    >>> round(model.tail_index_, 1)
    1.6
    """

    # Only a sample whose `log_spread` is at most this may raise the family's bounds.
    _spread_for_room = math.inf

    def __init__(
        self,
        n_phases: int = 3,
        *,
        time_change: str | TimeChange = "pareto",
        fixed: Mapping[str, float] | None = None,
        structure: str = "general",
        loc: float = 0.0,
        cure: bool = False,
        point_masses: ArrayLike | None = None,
        tail_weight: float = 0.0,
        n_init: int | str = "auto",
        init: Any = None,
        max_iter: int = 5000,
        tol: float = 1e-7,
        warm_start: bool = False,
        solver: str = "auto",
        compress: str | bool = "auto",
        column: int | str | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.n_phases = n_phases
        self.time_change = time_change
        self.fixed = fixed
        self.structure = structure
        self.loc = loc
        self.cure = cure
        self.point_masses = point_masses
        self.tail_weight = tail_weight
        self.n_init = n_init
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.solver = solver
        self.compress = compress
        self.column = column
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _model(self, unit: float) -> TimeChangeModel:
        family = resolve(self.time_change, "time_change", TIME_CHANGES, TimeChange)
        return TimeChangeModel(unit, family, self._fixed(family))

    def _model_for(self, sample: Sample) -> Model:
        model = self._model(sample.median)
        if model.sharp and sample.shared(log_spread) <= self._spread_for_room:
            model.make_room(sample, self.n_phases == 1 or self.structure == "erlang")
        return model

    def _law(self, alpha: Array, T: Array, params: dict[str, float]) -> Distribution:
        return InhomogeneousPhaseType(
            alpha, T, self.time_change, loc=self.loc, **params
        )

    def _replicates(self, rows: Rows, plan: Plan) -> list[Distribution | None]:
        laws = super()._replicates(rows, plan)
        model = self._model_for(Sample.from_rows(rows, self._resolution))
        warn_if_draws_at_bound(model, self.distribution_, laws)
        return laws
