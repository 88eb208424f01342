"""Report a fit that did not converge."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn.exceptions import ConvergenceWarning

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn_not_converged(message: str) -> None:
    """Warn from an estimator's ``_fit``, unless such messages are being collected."""
    messages = _collected.get()
    if messages is None:
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    else:
        messages.append(message)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather the messages in a list. Unlike ``catch_warnings`` this is thread-safe."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
