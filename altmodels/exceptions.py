"""The package's warning, and the one way to give it."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep
_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())


class ALTWarning(UserWarning):
    """The class of every warning that altmodels gives.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", alt.ALTWarning)  # stop at any doubt
    """


def warn(message: str) -> None:
    """Give an `ALTWarning` that points at the user's line, however deep the call."""
    for record in _RECORDS.get():
        record.append(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ALTWarning, stacklevel=level)


@contextmanager
def recording() -> Iterator[list[str]]:
    """A list of the warnings that are given meanwhile, even those that the user has silenced."""
    record: list[str] = []
    token = _RECORDS.set((*_RECORDS.get(), record))
    try:
        yield record
    finally:
        _RECORDS.reset(token)


@contextmanager
def collecting(said: list[str]) -> Iterator[None]:
    """Keep the package's warnings in `said` in place of giving them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ALTWarning)
        try:
            yield
        finally:
            said += [str(item.message) for item in caught]
