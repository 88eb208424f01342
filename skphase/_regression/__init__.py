"""Regression on features: the likelihood on a lattice, its search, and standard errors."""
