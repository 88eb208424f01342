"""Base classes for scaling laws and time changes of your own.

Subclass one, and pass an instance where a family's name would go.
"""

from skphase.families._base import Parameter
from skphase.families._continuous import ContinuousScaling
from skphase.families._discrete import DiscreteScaling
from skphase.families._sequence import ScaleSequence
from skphase.families._time_change import TimeChange

__all__ = [
    "ContinuousScaling",
    "DiscreteScaling",
    "Parameter",
    "ScaleSequence",
    "TimeChange",
]
