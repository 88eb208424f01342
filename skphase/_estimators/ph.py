"""The plain phase-type estimator."""

from typing import Any

from numpy.typing import ArrayLike

from skphase._estimators.shared_text import SHARED_TEXT
from skphase._estimators.with_masses import WithMasses
from skphase._fitting.models.base import Model
from skphase._utils.docstrings import fill_docstring
from skphase._utils.typing import Array, Seed
from skphase.distributions import PhaseType


@fill_docstring(SHARED_TEXT)
class PHEstimator(WithMasses):
    """Fit a phase-type distribution by maximum likelihood.

    The law is that of the time until a Markov chain leaves its transient states, the
    phases. It starts in them with the probabilities alpha, and moves with the rates T.

    Parameters
    ----------
    n_phases : int, default=3
        The number of phases, from 1 to 200.
    {likelihood_parameters}

    Attributes
    ----------
    distribution_ : skphase.distributions.PhaseType
        The fitted law.
    {likelihood_attributes}

    See Also
    --------
    NPHEstimator : A phase-type law times a discrete random scale.
    CPHEstimator : A phase-type law over a continuous random factor.
    IPHEstimator : A phase-type law on a changed clock.
    AutoPHEstimator : Choose the family and the number of phases from the data.

    References
    ----------
    {em_paper}

    Examples
    --------
    >>> from skphase import PHEstimator
    >>> from skphase.datasets import load_danish_fire
    >>> model = PHEstimator(loc=1.0, random_state=0).fit(load_danish_fire())
    >>> round(model.distribution_.mean(), 1)
    3.4
    """

    def __init__(
        self,
        n_phases: int = 3,
        *,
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
        return Model(unit)

    def _law(self, alpha: Array, T: Array, params: dict[str, float]) -> PhaseType:
        return PhaseType(alpha, T, self.loc)
