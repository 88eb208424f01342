"""Ruin probabilities, waiting times and renewal densities."""

from skphase.risk._functionals import renewal_density, ruin_probability, waiting_time_sf

__all__ = ["renewal_density", "ruin_probability", "waiting_time_sf"]
