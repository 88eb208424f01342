"""The eigenvalue plot, and the classical estimators of a tail index."""

from skphase.tail._classical import hill, moment, pickands, rank_size
from skphase.tail._path import EigenvaluePath, eigenvalue_path

__all__ = [
    "EigenvaluePath",
    "eigenvalue_path",
    "hill",
    "moment",
    "pickands",
    "rank_size",
]
