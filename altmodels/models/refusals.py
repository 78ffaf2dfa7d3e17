"""Members of `ALTResults` that some kinds of results cannot offer."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from typing import Any, NoReturn


def _refusing(member: Any, message: str) -> Any:
    is_method = inspect.isfunction(member)

    def refused(self: Any, *_: Any, **__: Any) -> NoReturn:
        raise (ValueError if is_method else AttributeError)(message)

    refused.__doc__ = f"Not offered: {message}"
    return refused if is_method else property(refused)


def refuse(kind: type, names: Iterable[str], why: str) -> None:
    """Replace inherited members by errors. In `why`, {name} stands for the member's name."""
    for name in names:
        setattr(kind, name, _refusing(inspect.getattr_static(kind, name), why.format(name=name)))
