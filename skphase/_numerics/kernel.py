"""``alpha exp(Q u)`` at many nodes for a batch of chains, and its reverse pass.

A chain has ``p`` phases and one absorbing state, ``s = p + 1`` states in all. It is
given by ``alpha`` (B, p) and ``rates`` (B, p, s): the jump rates with a zero diagonal,
and the exit rates in the last column.

With ``q`` the largest total rate and ``P = I + Q / q``, a node ``u`` is a whole number
of steps of length ``radius / q`` and a rest. The rest takes the uniformisation series
in ``P``. The whole number takes its binary digits against repeated squares of the
one-step matrix. Every term is non-negative, and the cost grows with ``log(q u)``.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from skphase._numerics.rings import PLAIN, Ring
from skphase._typing import Array

DENSITY, SURVIVAL, CDF = range(3)

# By radius: series terms beyond the p of the longest path, for an error under 1e-14.
_EXTRA_TERMS = {2.0: 20, 4.0: 27}
# Each squaring doubles the error of a row sum. Restoring the sums to one stops that,
# so slow rates keep their relative accuracy however stiff the chain is.
_NORMALISE_EVERY = 6


@lru_cache(maxsize=256)
def _series(n_terms: int, radius: float) -> tuple[Array, Array, list[tuple[int, int]]]:
    """Constants of a series with powers 0 to `n_terms`.

    These are the coefficients of a log Poisson weight in ``(log r, r, 1)``, the log
    weights of one full step, and the stages ``(k, n)`` that multiply powers 1 to n by
    power k.
    """
    k = np.arange(n_terms + 1.0)
    coefficients = np.stack([k, -np.ones_like(k), -gammaln(k + 1)], axis=1)
    doublings = (2**i for i in range((n_terms - 1).bit_length()))
    stages = [(known, min(known, n_terms - known)) for known in doublings]
    return coefficients, coefficients @ [math.log(radius), radius, 1.0], stages


def diagonal(matrices: Array) -> Array:
    """A writable view of the diagonals of contiguous (B, m, n) matrices, m <= n."""
    batch, _, n = matrices.shape
    return matrices.reshape(batch, -1)[:, :: n + 1]


class Flow:
    """One forward pass, with what the reverse pass and the path sampler need of it.

    `u` is (1, M) or (B, M). `values` (B, 3, M) holds the density, the survival function
    and the cdf, in `ring`. A `detail` of 0 or 1 cuts the series early, at an absolute
    error of about 1e-6 or 1e-14. The caller silences floating-point warnings.
    """

    def __init__(
        self,
        alpha: Array,
        rates: Array,
        u: Array,
        ring: Ring = PLAIN,
        radius: float = 4.0,
        detail: int = 2,
    ) -> None:
        batch, p, s = rates.shape
        self.ring, self.u, self.radius = ring, u, radius
        self._row = np.dtype((np.void, 8 * s * (batch // len(u))))
        self.total_rates = rates.sum(axis=2)
        self.q = self.total_rates.reshape(len(u), -1).max(axis=1, keepdims=True)
        n_terms = p + _EXTRA_TERMS[radius]
        # With few ways in and out, even the shortest path may need every term.
        ways = np.count_nonzero(alpha) + np.count_nonzero(rates[:, :, p])
        if ring is PLAIN and detail < 2 and (p <= 16 or 2 * ways > batch * p):
            n_terms = min(n_terms, 40) if detail else min(max(16, p + 8), 24)
        coefficients, log_weights, self._stages = _series(n_terms, radius)
        self.step_weights = ring.from_log(log_weights)
        self._raise_powers(alpha, rates)

        steps = np.minimum(u * (self.q / radius), 1e305)
        whole = np.floor(steps)
        self.rest = np.maximum((steps - whole) * radius, 1e-305)
        basis = np.ones((len(u), 3, u.shape[1]))
        basis[:, 0], basis[:, 1] = np.log(self.rest), self.rest
        # (1 or B, M, K)
        self.poisson = ring.from_log(basis.swapaxes(1, 2) @ coefficients.T)
        # Nodes lead, so that picking some copies whole rows. The last one is a dummy.
        self._padded = np.full((u.shape[1] + 1, batch, s), ring.zero)
        self.state = self._padded[:-1].swapaxes(0, 1)  # (B, M, s)
        ring.matmul(self.poisson, self.powers[:, :, s], out=self.state)

        self._square(math.frexp(float(whole.max()))[1])
        most = math.floor(math.nextafter(2.0 ** len(self.squares), 0.0))
        self._take_steps(np.minimum(whole, float(most)))

        readout = np.zeros((batch, 3, s))
        readout[:, DENSITY, :p] = rates[:, :, p]
        readout[:, SURVIVAL, :p] = readout[:, CDF, p] = 1.0
        self.readout = ring.lift(readout)
        self.values = ring.matmul(self.readout, self.state.swapaxes(1, 2))

    def _raise_powers(self, alpha: Array, rates: Array) -> None:
        """`powers` (B, K, s + 1, s): ``P^k``, and ``alpha P^k`` as a last row."""
        batch, p, s = rates.shape
        ring = self.ring
        first = np.zeros((batch, 2, s + 1, s))
        flat = first.reshape(batch, 2, -1)
        first[:, 0, s, :p] = alpha
        first[:, 1, :p] = rates / self.q[:, :, None]
        flat[:, :, : s * s : s + 1] = 1.0
        flat[:, 1, : p * s : s + 1] = (self.q - self.total_rates) / self.q
        self.powers = powers = np.empty((batch, len(self.step_weights), s + 1, s))
        powers[:, :2] = ring.lift(first)
        ring.matmul(powers[:, 0, s:], powers[:, 1, :s], out=powers[:, 1, s:])
        rows, h = powers.reshape(batch, -1, s), s + 1
        for k, n in self._stages:
            ring.matmul(
                rows[:, h : h * (n + 1)],
                powers[:, k, :s],
                out=rows[:, h * (k + 1) : h * (k + n + 1)],
            )

    def _square(self, n_levels: int) -> None:
        """`squares` (L, B, s, s): the transition matrices over 1, 2, 4, ... steps."""
        batch, n_terms, _, s = self.powers.shape
        ring = self.ring
        self.squares = np.empty((n_levels, batch, s, s))
        flat = self.powers.reshape(batch, n_terms, -1)[:, :, : s * s]
        last = ring.matmul(self.step_weights[None], flat).reshape(batch, s, s)
        for level, square in enumerate(self.squares):
            if level:
                last = ring.matmul(last, last, out=square)
            if level % _NORMALISE_EVERY == 0:
                last = ring.div(last, ring.sum(last, -1, keepdims=True), out=square)
                if level > 8 and last[:, :-1, :-1].max() == ring.zero:
                    self.squares = self.squares[: level + 1]  # all is absorbed by now
                    break

    def _take_steps(self, whole: Array) -> None:
        """Advance `state` by `whole` steps, one binary digit at a time."""
        batch, n_nodes, s = self.state.shape
        n_levels = len(self.squares)
        shifted = np.floor(whole * 0.5 ** np.arange(n_levels + 1)[:, None, None])
        self.digits = shifted[:-1] > 2 * shifted[1:]  # (L, 1 or B, M)
        counts = self.digits.sum(axis=2).max(axis=1).tolist()
        # For each level, the rows of the padded state whose digit is 1.
        places = np.argsort(~self.digits, axis=2, kind="stable")
        if len(whole) > 1:
            places[np.arange(n_nodes) >= self.digits.sum(2, keepdims=True)] = n_nodes
            places = places * batch + np.arange(batch)[:, None]
        self._places = [a[:, :n].T for a, n in zip(places, counts, strict=True)]

        rows, matmul = self._rows(self._padded), self.ring.matmul
        # inputs[level] (n, B, s): the states that the level's square was applied to.
        store = np.empty((sum(counts) + n_nodes, batch, s))
        scratch, self.inputs = store[sum(counts) :], []
        for index, square in zip(self._places, self.squares, strict=True):
            n = len(index)
            before, after, store = store[:n], scratch[:n], store[n:]
            self.inputs.append(before)
            if n:
                rows.take(index, out=self._rows(before).reshape(n, -1), mode="clip")
                matmul(before.swapaxes(0, 1), square, out=after.swapaxes(0, 1))
                rows.put(index, self._rows(after))

    def _rows(self, states: Array) -> Array:
        """View (n, B, s) as opaque rows: whole nodes, if the batch shares them."""
        return states.reshape(-1).view(self._row)

    def slopes(self) -> Array:
        """Derivatives of ``log(values)`` in ``log(u)``, (B, 3, M)."""
        ring, s = self.ring, self.state.shape[2]
        ahead = ring.matmul(self.readout[:, :1], self.powers[:, 1, :s].swapaxes(1, 2))
        tops = np.repeat(self.values[:, :1], 3, axis=1)
        tops[:, :1] = ring.matmul(ahead, self.state.swapaxes(1, 2))
        floor = 1e-300 if ring is PLAIN else -1e300
        ratios = ring.lower(ring.div(tops, np.maximum(self.values, floor)))
        ratios[:, DENSITY] = self.q * (ratios[:, DENSITY] - 1)
        ratios[:, SURVIVAL] *= -1
        return ratios * self.u[:, None]

    def pullback(self, weights: Array) -> list[Array]:
        """The gradient of ``sum(weights * log(values))`` in alpha and in Q (B, p, s).

        Every entry of Q counts as free, so this is the E-step: the diagonal is the
        expected occupation, and a parameter times its derivative is its expected count.
        """
        return self.ring.pull(self._reverse, weights, self.values)

    def _reverse(self, d_values: Array) -> list[Array]:
        batch, _, s = self.state.shape
        ring, p = self.ring, s - 1
        add, matmul = ring.add, ring.matmul
        d_exits = matmul(d_values[:, :1], self.state)[:, 0, :p]
        padded = np.full_like(self._padded, ring.zero)
        d_state = padded[:-1].swapaxes(0, 1)
        matmul(d_values.swapaxes(1, 2), self.readout, out=d_state)

        d_nodes, scratch = self._rows(padded), np.empty_like(padded)
        flipped = self.squares.swapaxes(2, 3).copy()
        d_square = np.full((batch, s, s), ring.zero)
        for level in reversed(range(len(flipped))):
            index, square = self._places[level], flipped[level]
            d_square = add(matmul(d_square, square), matmul(square, d_square))
            if not len(index):
                continue
            d_after = d_nodes.take(index).view(float).reshape(-1, batch, s)
            d_after, d_before = d_after.swapaxes(0, 1), scratch[: len(index)]
            here = matmul(self.inputs[level].transpose(1, 2, 0), d_after)
            add(d_square, here, out=d_square)
            matmul(d_after, square, out=d_before.swapaxes(0, 1))
            d_nodes.put(index, self._rows(d_before))

        seed = np.full((batch, 1, s + 1, s), ring.zero)
        seed[:, 0, :s] = d_square
        d_powers = ring.mul(seed, self.step_weights[:, None, None])
        matmul(self.poisson.swapaxes(1, 2), d_state, out=d_powers[:, :, s])
        rows, h = self.powers.reshape(batch, -1, s), s + 1
        d_rows = d_powers.reshape(batch, -1, s)
        for k, n in reversed(self._stages):
            d_product = d_rows[:, h * (k + 1) : h * (k + n + 1)]
            d_left, d_right = d_rows[:, h : h * (n + 1)], d_powers[:, k, :s]
            left, right = rows[:, h : h * (n + 1)], self.powers[:, k, :s]
            add(d_right, matmul(left.swapaxes(1, 2), d_product), out=d_right)
            add(d_left, matmul(d_product, right.swapaxes(1, 2).copy()), out=d_left)

        start, d_next = self.powers[:, 0, s, :, None], d_powers[:, 1, s:]
        onward = matmul(d_next, self.powers[:, 1, :s].swapaxes(1, 2))
        d_alpha = ring.lower(add(d_powers[:, 0, s], onward[:, 0]))[:, :p]
        d_jump = add(d_powers[:, 1, :s], ring.mul(start, d_next))
        d_generator = ring.lower(d_jump[:, :p]) / self.q[:, :, None]
        d_generator[:, :, p] += ring.lower(d_exits)
        return [d_alpha, d_generator]


def keep_memory() -> None:
    """Have glibc keep freed memory between passes, by freeing one large block.

    Otherwise it hands their temporaries back to the system each time, and page faults
    double the cost.
    """
    np.empty(3 * 2**20)
