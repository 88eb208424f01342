"""How closely an objective follows the exact likelihood: every setting, by level."""

from typing import NamedTuple

from skphase._numerics.kernel import CLOSE, COARSE, FULL


class Precision(NamedTuple):
    """The settings of one level. Lengths are in logs."""

    accuracy: int  # of the kernel's series
    # Compression: the divisor of a panel's width, and the multiple of the cuts at quantiles.
    panel_divisor: float
    rank_multiple: int
    # A scale mixture's lattice: the divisor of its spacing, the points of a stencil, how far
    # its levels go beyond the data, and the log density of a level that is left out.
    lattice_divisor: float
    stencil: int
    levels_beyond: int
    log_negligible: float
    # Stable mixing's integral of resolvents: its spacing, and its reach past the spectrum.
    resolvent_spacing: float
    resolvent_margin: float
    spline_divisor: float  # of the spacing of a regression's table


def _refined(level: int) -> Precision:
    return Precision(
        accuracy=CLOSE if level == 1 else FULL,
        panel_divisor=3 ** (level - 1),
        rank_multiple=level,
        lattice_divisor=1.5**level,
        stencil=10,
        levels_beyond=4 + 5 * level,
        log_negligible=-10.0 - 7 * level,
        resolvent_spacing=0.8 / level,
        resolvent_margin=8.0 + 6 * level,
        spline_divisor=2 ** (level - 1),
    )


#: Enough to rank the starts of a search. Its sample is `Sample.rough`.
ROUGH = Precision(
    accuracy=COARSE,
    panel_divisor=0.5,
    rank_multiple=1,
    lattice_divisor=1.0,
    stencil=6,
    levels_beyond=4,
    log_negligible=-10.0,
    resolvent_spacing=1.6,
    resolvent_margin=4.0,
    spline_divisor=0.5,
)
#: A final ascent tries these in turn, until one agrees with the raw data.
REFINED = tuple(map(_refined, range(1, 6)))
#: Nearly always enough for that; and the first at which a plain law is exact to rounding.
FINE, FINER = REFINED[:2]
