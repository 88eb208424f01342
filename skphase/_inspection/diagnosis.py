"""The result of checking a fit, and the warning for a result that trusts a rejected model."""

from dataclasses import dataclass
from typing import Any

from skphase._inspection.dates import DATES
from skphase._inspection.information import TOO_LITTLE
from skphase._utils.saving import Versioned
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn

_TAIL_CAUSES = ("heavy tail", "light tail")
# These findings are about the data, and are no misfit of the model.
_DATA_CAUSES = (TOO_LITTLE, DATES)


@dataclass(frozen=True, eq=False)
class Diagnosis(Versioned):
    """What `skphase.diagnose` returns. Print it to see a table and the findings.

    Parameters
    ----------
    causes : dict of str to str
        Each finding under a short key: "heavy tail", "light tail", "mass below", "narrow",
        "body", "mean", "tie" for a heavy one, "share" for that of a point mass, or for
        a regressor "features", "baseline" and "predictions". Two are
        about the data, whatever the model: "information" if they hold too little, and
        "dates" if intervals look like differences of two dates.
    exceedances : structured ndarray of shape (n_thresholds,)
        The columns ``threshold``, ``expected`` and ``observed``. A censored row counts as
        observed with its probability of lying above the threshold.
    distance : float
        The largest gap between the fitted and the empirical survival function. The fit may
        pass anywhere through a step of the empirical one, so this is less than
        Kolmogorov's statistic by up to the height of a step.
    _caveat : str, optional
        Not public. With few events, the advice that is printed if there is no finding.
    _heading : str, optional
        Not public. A line that is printed first, to name a model that was chosen.

    See Also
    --------
    diagnose : Make one. The parameters above are its attributes.
    """

    causes: dict[str, str]
    exceedances: Array
    distance: float
    _caveat: str = ""
    _heading: str = ""

    def _later_attributes(self) -> dict[str, Any]:
        return {"_caveat": "", "_heading": ""}

    @property
    def findings(self) -> list[str]:
        """Sentences, each of which names a cause and its remedy."""
        return list(self.causes.values())

    @property
    def ok(self) -> bool:
        """Whether there is no finding."""
        return not self.findings

    def __repr__(self) -> str:
        lines = [self._heading] if self._heading else []
        lines += [f"{'threshold':>12}{'expected':>12}{'observed':>12}"]
        for threshold, expected, observed in self.exceedances.tolist():
            lines.append(f"{threshold:12.5g}{expected:12.1f}{observed:12.1f}")
        lines.append(f"Distance to the empirical curve: {self.distance:.3f}")
        if self.ok:
            lines.append(f"No sign of misfit. {self._caveat}".rstrip())
        lines += [f"- {finding}" for finding in self.findings]
        return "\n".join(lines)


def warn_if_rejected(
    diagnosis: Diagnosis, result: str, tail_only: bool = False
) -> None:
    """Warn that a `result`, such as "the bootstrap", rests on a model that does not fit.

    A finding about the data themselves gets a warning of its own. With `tail_only`, only a
    misfit of the tail is a reason to warn.
    """
    causes = diagnosis.causes
    if tail_only:
        misfits = [causes[cause] for cause in causes if cause in _TAIL_CAUSES]
    else:
        for cause in _DATA_CAUSES:
            if cause in causes:
                warn(FitWarning(f"{causes[cause]} As it is, do not rely on {result}."))
        # An undetermined mean is a limit of the data too, but other results may be sound.
        no_misfit = (*_DATA_CAUSES, "mean")
        misfits = [causes[cause] for cause in causes if cause not in no_misfit]
    if misfits:
        findings = " ".join(misfits)
        message = f"diagnose rejects the model, and {result} assumes it. {findings}"
        warn(FitWarning(message))
