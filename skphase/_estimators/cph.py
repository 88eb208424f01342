"""The estimator of continuous scale mixtures."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from skphase._estimators.shared_text import SHARED_TEXT
from skphase._estimators.with_family import WithFamily
from skphase._fitting.models.base import Model
from skphase._fitting.models.scalings import ContinuousModel
from skphase._fitting.models.stable import StableModel
from skphase._utils.docstrings import fill_docstring
from skphase._utils.typing import Array, Seed
from skphase.distributions import ContinuousScaledPhaseType, Distribution
from skphase.families._base import resolve
from skphase.families._continuous import CONTINUOUS_SCALINGS, ContinuousScaling, Stable


@fill_docstring(SHARED_TEXT)
class CPHEstimator(WithFamily):
    """Fit a phase-type law over a continuous random factor, for heavy tails.

    This is the CPH class of Albrecher, Bladt, Bladt and Yslas (2021): the law of
    Y / Theta, where Y is phase-type, and Theta is positive and independent of it.

    Parameters
    ----------
    n_phases : int, default=3
        The number of phases, from 1 to 200.
    scaling : str or skphase.families.ContinuousScaling, default="gamma"
        "gamma" (shape), "stable" (index), "inverse_gaussian" (shape) or "lognormal"
        (sigma); see `skphase.distributions.ContinuousScaledPhaseType`.
    {fixed}
    {likelihood_parameters}

    Attributes
    ----------
    distribution_ : skphase.distributions.ContinuousScaledPhaseType
        The fitted law.
    family_params_ : dict
        The family's parameters by name.
    {likelihood_attributes}

    See Also
    --------
    PHEstimator : A plain phase-type law, whose tail is exponential.
    NPHEstimator : A phase-type law times a discrete random scale.
    IPHEstimator : A phase-type law on a changed clock.
    AutoPHEstimator : Choose the family and the number of phases from the data.

    References
    ----------
    Albrecher, H., Bladt, M., Bladt, M. and Yslas, J. (2021). Continuous scaled
    phase-type distributions. Preprint.

    Examples
    --------
    >>> from skphase import CPHEstimator
    >>> from skphase.datasets import load_danish_fire
    >>> model = CPHEstimator(1, loc=1.0, random_state=0).fit(load_danish_fire())
    >>> round(model.tail_index_, 1)
    1.6
    """

    def __init__(
        self,
        n_phases: int = 3,
        *,
        scaling: str | ContinuousScaling = "gamma",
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
        family = resolve(
            self.scaling, "scaling", CONTINUOUS_SCALINGS, ContinuousScaling
        )
        if isinstance(family, Stable):
            # A stable scaling gives a matrix-Weibull law, which needs no quadrature.
            return StableModel(unit, family, self._fixed(family))
        return ContinuousModel(unit, family, self._fixed(family), self.n_phases)

    def _law(self, alpha: Array, T: Array, params: dict[str, float]) -> Distribution:
        return ContinuousScaledPhaseType(alpha, T, self.scaling, loc=self.loc, **params)
