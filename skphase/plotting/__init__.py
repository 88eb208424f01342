"""Pictures in scikit-learn's Display style. Drawing them needs matplotlib."""

from skphase.plotting._eigenvalue import EigenvalueDisplay
from skphase.plotting._fit import FitDisplay
from skphase.plotting._posterior import PosteriorDisplay
from skphase.plotting._selection import SelectionDisplay

__all__ = ["EigenvalueDisplay", "FitDisplay", "PosteriorDisplay", "SelectionDisplay"]
