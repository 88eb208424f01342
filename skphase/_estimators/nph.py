"""The estimator of discrete scale mixtures."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from skphase._estimators.shared_text import SHARED_TEXT
from skphase._estimators.with_family import WithFamily
from skphase._fitting.models.base import Model
from skphase._fitting.models.scalings import DiscreteModel
from skphase._utils.arguments import check_real
from skphase._utils.docstrings import fill_docstring
from skphase._utils.typing import Array, Seed
from skphase.distributions import DiscreteScaledPhaseType, Distribution
from skphase.families._base import resolve
from skphase.families._discrete import DISCRETE_SCALINGS, STEP_LIMITS, DiscreteScaling


@fill_docstring(SHARED_TEXT)
class NPHEstimator(WithFamily):
    """Fit a phase-type law times a discrete random scale, for heavy tails.

    This is the NPH class of Bladt and Rojas-Nandayapa (2018): the law of N * Y, where Y
    is phase-type, and the scale N is independent of it and takes countably many values.

    Parameters
    ----------
    n_phases : int, default=3
        The number of phases, from 1 to 200.
    scaling : str or skphase.families.DiscreteScaling, default="pareto"
        "pareto" (theta), "zipf" (theta), "weibull" (rate, shape) or "lognormal" (mu,
        sigma); see `skphase.distributions.DiscreteScaledPhaseType`.
    step : float, default=1.0
        The log ratio of neighbouring scales (the paper's c), from 0.01 to 10.
    {fixed}
    {likelihood_parameters}

    Attributes
    ----------
    distribution_ : skphase.distributions.DiscreteScaledPhaseType
        The fitted law.
    family_params_ : dict
        The family's parameters by name.
    {likelihood_attributes}

    See Also
    --------
    PHEstimator : A plain phase-type law, whose tail is exponential.
    CPHEstimator : A phase-type law over a continuous random factor.
    IPHEstimator : A phase-type law on a changed clock.
    AutoPHEstimator : Choose the family and the number of phases from the data.

    References
    ----------
    Bladt, M. and Rojas-Nandayapa, L. (2018). Fitting phase-type scale mixtures to
    heavy-tailed data and distributions. *Extremes* 21, 285-313.

    Examples
    --------
    >>> from skphase import NPHEstimator
    >>> from skphase.datasets import load_danish_fire
    >>> model = NPHEstimator(2, loc=1.0, random_state=0).fit(load_danish_fire())
    >>> round(model.tail_index_, 1)
    1.5
    """

    def __init__(
        self,
        n_phases: int = 3,
        *,
        scaling: str | DiscreteScaling = "pareto",
        step: float = 1.0,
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
        self.scaling = scaling
        self.step = step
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

    def _model(self, unit: float) -> Model:
        family = resolve(self.scaling, "scaling", DISCRETE_SCALINGS, DiscreteScaling)
        step = check_real(self.step, "step", *STEP_LIMITS, "[]")
        return DiscreteModel(unit, family, self._fixed(family), self.n_phases, step)

    def _law(self, alpha: Array, T: Array, params: dict[str, float]) -> Distribution:
        return DiscreteScaledPhaseType(
            alpha, T, self.scaling, self.step, loc=self.loc, **params
        )
