"""A log-likelihood as one table of terms, which the compiled core can evaluate by itself.

That is possible for a plain phase-type law, and for one under a time change in closed form.
In shapes, M counts the nodes, I the intervals, and L the sets of weights: one, or one for each
`Batch.label`.
"""

from typing import NamedTuple

import numpy as np

from skphase._fitting.pieces import NodeTerms, Piece
from skphase._numerics.clocks import ClosedForm
from skphase._numerics.kernel import DENSITY, SURVIVAL
from skphase._utils.typing import Array


class TermTable(NamedTuple):
    """The sum of a constant, and of weighted logs of a law's values and intervals.

    The terms of the truncation windows have negative weights. The compiled core reads these
    fields by name.

    Attributes
    ----------
    nodes : ndarray of shape (M,)
        Where the law is evaluated.
    weights : ndarray of shape (L, 3, M)
        The weights of the logs of its density, survival function and cdf there.
    lower, upper : ndarray of shape (I,)
        The indices of the nodes at the ends of each interval.
    mass : ndarray of shape (L, I)
        The weights of the intervals' log probabilities.
    only_cdf : ndarray of shape (M,)
        Marks the nodes at which neither the density nor the survival function counts.
    constant : float
        What is added to the terms.
    clock : ClosedForm or None
        The time change, if there is one.
    accuracy : int
        That of the kernel.
    shuns_lost_windows : bool
        Whether a member is ranked last if the probability of a window underflows.
    """

    nodes: Array
    weights: Array
    lower: Array
    upper: Array
    mass: Array
    only_cdf: Array
    constant: float
    clock: ClosedForm | None
    accuracy: int
    shuns_lost_windows: bool = False

    @classmethod
    def of(
        cls,
        pieces: list[Piece],
        constant: float,
        clock: ClosedForm | None,
        accuracy: int,
    ) -> "TermTable":
        """Join `pieces`, one after the other."""
        parts = [_signed(piece) for piece in pieces]
        lower = []
        upper = []
        first_node = 0
        for piece, part in zip(pieces, parts, strict=True):
            lower.append(first_node + part.lower)
            upper.append(first_node + part.upper)
            first_node += len(piece.x)
        used = np.concatenate([piece.used() for piece in pieces], axis=1)
        return cls(
            nodes=np.concatenate([piece.x for piece in pieces]),
            weights=np.concatenate([part.weights for part in parts], axis=2),
            lower=np.concatenate(lower, dtype=np.intp),
            upper=np.concatenate(upper, dtype=np.intp),
            mass=np.ascontiguousarray(np.hstack([part.mass for part in parts])),
            only_cdf=~(used[DENSITY] | used[SURVIVAL]),
            constant=constant,
            clock=clock,
            accuracy=accuracy,
        )

    @property
    def has_intervals(self) -> bool:
        """Whether any term is an interval."""
        return len(self.lower) > 0

    def of_members(self, label: Array) -> "TermTable":
        """Pick for each member of a batch the weights that its `label` (B,) names."""
        if len(self.weights) == 1:
            return self
        return self._replace(weights=self.weights[label], mass=self.mass[label])


def _signed(piece: Piece) -> NodeTerms:
    """The terms of what was seen, less those of the windows, with a first axis of length L."""
    weights, lower, upper, mass, _ = piece.seen
    if piece.window is not None:
        weights = weights - piece.window.weights
        lower = np.append(lower, piece.window.lower)
        upper = np.append(upper, piece.window.upper)
        mass = np.concatenate([mass, -piece.window.mass], axis=-1)
    weights = weights.reshape(-1, *weights.shape[-2:])
    return NodeTerms(weights, lower, upper, mass.reshape(len(weights), len(lower)))
