"""A period's total loss, the price of a layer, ruin, waiting times and renewal densities."""

from skphase.risk._aggregate import AggregateLoss, aggregate_loss
from skphase.risk._functionals import renewal_density, ruin_probability, waiting_time_sf
from skphase.risk._reinstatements import layer_premium

__all__ = [
    "AggregateLoss",
    "aggregate_loss",
    "layer_premium",
    "renewal_density",
    "ruin_probability",
    "waiting_time_sf",
]
