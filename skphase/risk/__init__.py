"""A period's total loss, ruin probabilities, waiting times and renewal densities."""

from skphase.risk._aggregate import AggregateLoss, aggregate_loss
from skphase.risk._functionals import renewal_density, ruin_probability, waiting_time_sf

__all__ = [
    "AggregateLoss",
    "aggregate_loss",
    "renewal_density",
    "ruin_probability",
    "waiting_time_sf",
]
