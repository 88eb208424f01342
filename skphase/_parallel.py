"""Adapt our loops to the joblib backend that they find themselves under."""

from joblib.parallel import get_active_backend


def inner_jobs(n_jobs: int | None) -> int | None:
    """`n_jobs`, or 1 inside a local joblib worker, whose siblings use the other cores.

    Under Dask, nested work goes back to the cluster's scheduler, so it is left alone.
    """
    return 1 if get_active_backend()[0].nesting_level else n_jobs


def streaming() -> str:
    """The ``return_as`` that hands back results as they come, if the backend can."""
    return "generator" if get_active_backend()[0].supports_return_generator else "list"
