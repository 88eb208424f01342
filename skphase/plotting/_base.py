"""What the displays share: finding their axes."""

from itertools import count
from typing import Any

import numpy as np

from skphase._optional import require
from skphase._saving import Versioned

DATA_COLOR, MODEL_COLOR = "0.45", "C0"


class Display(Versioned):
    """A picture of some panels, with ``figure_`` and ``axes_`` once it is drawn."""

    figure_: Any
    axes_: Any

    @classmethod
    def _pyplot(cls) -> Any:
        return require("matplotlib.pyplot", "plot", cls.__name__)

    def _panels(
        self, ax: Any, shape: tuple[int, int], size: tuple[float, float], **options: Any
    ) -> Any:
        """The flat array of axes: those given, or those of a new figure."""
        pyplot, needed = self._pyplot(), shape[0] * shape[1]
        if ax is None:
            ax = pyplot.subplots(*shape, figsize=size, layout="constrained", **options)[
                1
            ]
        self.axes_ = np.ravel(ax)
        if len(self.axes_) != needed:
            raise ValueError(
                f"ax must hold {needed} axes for {type(self).__name__}; got "
                f"{len(self.axes_)}. Use matplotlib.pyplot.subplots{shape}."
            )
        self.figure_ = self.axes_[0].figure
        return self.axes_


def next_color(axes: Any) -> str:
    """The first colour of matplotlib's cycle that no line on `axes` has."""
    used = [line.get_color() for line in axes.lines]
    return next(color for i in count() if (color := f"C{i}") not in used)
